// Package trafficserver drives Apache Traffic Server with configs/trafficserver/tcdn.lua.
package trafficserver

import (
	"context"
	"crypto/rand"
	"errors"
	"net/http"
	"strings"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/driver/fleet"
	"github.com/tcdn/tcdn/internal/urisign"
	"github.com/tcdn/tcdn/rewrite"
)

// Cache implements fleet.Cache.
type Cache struct {
	// Signer, if it is set, is for the map rules that have the uri_signing plugin.
	Signer *urisign.Signer
}

var (
	schemes     = []string{"https", "http"}
	errUnmapped = &rewrite.Error{Code: cdni.EMeta, Cause: "a cache has no map rule for it, under either scheme"}
)

const errKeyed = fleet.Unconfigured(`it caches an object under each token, where no purge can find it; set "strip_token": true for uri_signing`)

// forbidden reports whether a request was refused before the cache was looked in, and so not by the origin.
func forbidden(a *driver.Answer) bool {
	return a != nil && a.Status == http.StatusForbidden && a.Header.Get("Tcdn-Unmapped") != ""
}

// ask makes a request, and makes it again with a token if a map rule refuses it. A rule
// without the plugin must get none, or it would take the token for a part of the object's name.
func (c Cache) ask(ctx context.Context, origin, target string, do func(target string) (*driver.Answer, error)) (*driver.Answer, error) {
	a, err := do(target)
	if !forbidden(a) {
		return a, err
	}
	if c.Signer == nil {
		return nil, fleet.Unconfigured("HTTP 403: ip_allow.yaml or a map rule refuses tcdn; for a rule with uri_signing, give this downstream signing keys")
	}
	signed, err := c.Signer.Own(ctx, origin+target)
	if err != nil {
		return nil, err
	}
	switch a, err = do(strings.TrimPrefix(signed, origin)); {
	case a != nil && a.Header.Get("Tcdn-Keyed") != "":
		return nil, errKeyed
	case forbidden(a):
		return nil, fleet.Unconfigured("HTTP 403: ip_allow.yaml or a map rule refuses tcdn, even with a token from its signing keys")
	}
	return a, err
}

// Purge implements fleet.Cache. A PURGE takes every variant.
func (c Cache) Purge(ctx context.Context, n *fleet.Node, host, target string) error {
	mapped := false
	for _, scheme := range schemes {
		a, err := c.ask(ctx, scheme+"://"+host, target, func(target string) (*driver.Answer, error) {
			return n.Order(ctx, "url", "PURGE", host, target, "X-Forwarded-Proto", scheme)
		})
		if err == nil && a.Header.Get("Tcdn-Unmapped") != "" && a.Status < 500 {
			continue
		}
		if err := fleet.Confirmed(a, err); err != nil {
			return err
		}
		mapped = true
	}
	if !mapped {
		return errUnmapped
	}
	return nil
}

// Warm implements fleet.Cache. One scheme may have no rule, or only a redirect.
func (c Cache) Warm(ctx context.Context, n *fleet.Node, _, host, target string) error {
	var refusal error
	held := false
	for _, scheme := range schemes {
		for _, encoding := range []string{"gzip", "identity"} {
			a, err := c.ask(ctx, scheme+"://"+host, target, func(target string) (*driver.Answer, error) {
				return n.Get(ctx, host, target, "Tcdn-Do", "warm", "X-Forwarded-Proto", scheme, "Accept-Encoding", encoding)
			})
			switch {
			case a == nil:
				return err
			case a.Header.Get("Tcdn-Unmapped") != "":
			case err != nil:
				refusal = err
			default:
				held = true
			}
			if a.Header.Get("Vary") == "" {
				break
			}
		}
	}
	switch {
	case held:
		return nil
	case refusal != nil:
		return refusal
	}
	return errUnmapped
}

// Probe implements fleet.Cache, with a URL that has never been asked for.
func (c Cache) Probe(ctx context.Context, n *fleet.Node, host string) error {
	// A rule may be for one folder only, so a host without one for this path is no fault.
	if err := c.Purge(ctx, n, host, "/.tcdn/probe-"+rand.Text()); !errors.Is(err, errUnmapped) {
		return err
	}
	return nil
}
