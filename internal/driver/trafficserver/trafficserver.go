// Package trafficserver drives Apache Traffic Server with configs/trafficserver/tcdn.lua.
//
// A URL is purged under both schemes, and under each further key that the plugin says it may have: with
// the default port, and for each slice. A 404 is success only if the plugin says that the cache was
// looked in. An answer without the mark of today's plugin confirms nothing.
package trafficserver

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"net/http"
	"strings"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/driver/fleet"
	"github.com/tcdn/tcdn/internal/exchange"
	"github.com/tcdn/tcdn/internal/transit/signing"
	"github.com/tcdn/tcdn/rewrite"
)

// Kind is that of a fleet of these caches.
var Kind = fleet.Product{
	Name: "trafficserver", Specs: []cdni.SpecType{cdni.URLs}, RegexTokens: true, Persistent: true,
	New: func(d config.Downstream, with driver.Parts) fleet.Cache { return cache{with.Signer, fleet.SlicesOf(d)} },
}.Kind()

type cache struct {
	// signer, if it is set, is for the map rules that have the uri_signing plugin.
	signer *signing.Signer
	slices fleet.Slicing
}

var (
	schemes     = []string{"https", "http"}
	errUnmapped = &rewrite.Error{Code: cdni.EMeta, Cause: "a cache has no map rule for it, under either scheme"}
)

const errTokenInKey = fleet.Unconfigured(`it caches an object under each token, where no purge can find it; set "strip_token": true for uri_signing`)

const errRanged = fleet.Unconfirmed("a Traffic Server keeps each range of it by itself, and tcdn cannot name them all; if they have one size, its operator can set slices")

func hasHeader(a *exchange.Answer, header string) bool { return a.Header.Get(header) != "" }

// forbidden reports whether a request was refused before the cache was looked in, and so not by the origin.
func forbidden(a *exchange.Answer) bool {
	return a != nil && a.Status == http.StatusForbidden && hasHeader(a, "Tcdn-Unmapped")
}

// ask makes a request, and makes it again with a token if a map rule refuses it. A rule
// without the plugin must get none, or it would take the token for a part of the object's name.
func (c cache) ask(ctx context.Context, origin, target string, do func(target string) (*exchange.Answer, error)) (*exchange.Answer, error) {
	a, err := do(target)
	if !forbidden(a) {
		return a, err
	}
	if c.signer == nil {
		return nil, fleet.Unconfigured("HTTP 403: ip_allow.yaml or a map rule refuses tcdn; for a rule with uri_signing, give this downstream signing keys")
	}
	signed, err := c.signer.Own(ctx, origin+target)
	if err != nil {
		return nil, err
	}
	a, err = do(strings.TrimPrefix(signed, origin))
	switch {
	case a != nil && hasHeader(a, "Tcdn-Keyed"):
		return nil, errTokenInKey
	case forbidden(a):
		return nil, fleet.Unconfigured("HTTP 403: ip_allow.yaml or a map rule refuses tcdn, even with a token from its signing keys")
	}
	return a, err
}

func (c cache) order(ctx context.Context, n *fleet.Node, work, method string, v driver.View) (*exchange.Answer, error) {
	if work == "url" { // The slice plugin lets this by. Its own requests would not wait for a slice that is being fetched.
		v = v.With("X-Slicer-Info", "tcdn")
	}
	return c.ask(ctx, v.Scheme+"://"+v.Host, v.Target, func(target string) (*exchange.Answer, error) {
		a, err := n.Do(n.Request(ctx, method, v.Host, target, nil, append(v.Headers(), "Tcdn-Do", work)...))
		if err == nil && a.Header.Get("Tcdn-Config") != "3" {
			return nil, fleet.NotConfirmed(a)
		}
		return a, err
	})
}

func (cache) Check(cdni.Spec) error { return nil }

func (c cache) Purge(ctx context.Context, n *fleet.Node, b *fleet.Batch) error {
	return b.EachSpelling(func(host, target string) error { return c.purgeURL(ctx, n, host, target) })
}

// purgeURL makes a request for each scheme. A PURGE takes every variant.
func (c cache) purgeURL(ctx context.Context, n *fleet.Node, host, target string) error {
	var caveat fleet.Unconfirmed
	mapped := false
	for _, scheme := range schemes {
		err := caveat.Absorb(c.purge(ctx, n, driver.View{Scheme: scheme, Host: host, Target: target}, c.sliced(host, target)))
		if err != nil && !errors.Is(err, errUnmapped) {
			return err
		}
		mapped = mapped || err == nil
	}
	if !mapped { // One scheme may have no rule, or only a redirect.
		return errUnmapped
	}
	return caveat.OrNil()
}

// purge is for one scheme. Its first request also finds out whether ranges have keys of their own, and whether the key has the Host in it.
func (c cache) purge(ctx context.Context, n *fleet.Node, v driver.View, sliced bool) error {
	var caveat fleet.Unconfirmed
	a, err := c.order(ctx, n, "url", "PURGE", v.With("Tcdn-Try-Range", "1"))
	if err := caveat.Absorb(purgeResult(a, err)); err != nil {
		return err
	}
	// The key of a range says nothing of that of the whole object.
	if (hasHeader(a, "Tcdn-Hosted") || hasHeader(a, "Tcdn-Ranged")) && !strings.Contains(v.Host, ":") {
		withPort := v
		withPort.Host += ":" + driver.DefaultPort(v.Scheme)
		if err := caveat.Absorb(c.purge(ctx, n, withPort, sliced)); err != nil {
			return err
		}
	}
	if !hasHeader(a, "Tcdn-Ranged") {
		return caveat.OrNil()
	}
	if err := caveat.Absorb(purgeResult(c.order(ctx, n, "url", "PURGE", v))); err != nil {
		return err
	}
	if !sliced {
		return errRanged
	}
	return cmp.Or(c.purgeSlices(ctx, n, v, func(byteRange string) (bool, error) {
		a, err := c.order(ctx, n, "url", "PURGE", v.With("Range", byteRange))
		return err == nil && a.Status == http.StatusOK, caveat.Absorb(purgeResult(a, err))
	}), caveat.OrNil())
}

func purgeResult(a *exchange.Answer, err error) error {
	switch {
	case err != nil:
		return err
	case hasHeader(a, "Tcdn-Unmapped") && (a.Status == http.StatusNotFound || a.Status/100 == 3):
		return errUnmapped
	case hasHeader(a, "Tcdn-Uncached"): // The operator has turned the cache off for it.
		return nil
	case !reachedCache(a) || a.Status != http.StatusOK && a.Status != http.StatusNotFound:
		return fleet.NotConfirmed(a)
	case hasHeader(a, "Tcdn-Doubt"):
		return fleet.Unconfirmed("a Traffic Server may have copies that no PURGE can name: " + a.Header.Get("Tcdn-Doubt"))
	}
	return nil
}

// reachedCache reports whether an answer is the cache's own, or the slice plugin's.
func reachedCache(a *exchange.Answer) bool {
	return hasHeader(a, "Tcdn-Done") || hasHeader(a, "Tcdn-Ranged")
}

// Warm implements fleet.Cache. One scheme may have no rule, or only a redirect.
func (c cache) Warm(ctx context.Context, n *fleet.Node, v driver.View) error {
	refusal, held := error(errUnmapped), false
	for _, v.Scheme = range schemes {
		for _, encoding := range []string{driver.BrowserEncodings, "identity"} {
			a, err := fleet.Preload(ctx, c, n, v.With("Accept-Encoding", encoding))
			switch {
			case a == nil:
				return err
			case hasHeader(a, "Tcdn-Unmapped"):
			case err != nil && a.Status/100 != 3:
				return err
			case err != nil:
				refusal = err
			default:
				held = true
			}
			if !hasHeader(a, "Vary") {
				break
			}
		}
	}
	if held {
		return nil
	}
	return refusal
}

// Get implements fleet.Cache. Tcdn-Do has the scheme taken from X-Forwarded-Proto.
func (c cache) Get(ctx context.Context, n *fleet.Node, v driver.View) (*exchange.Answer, error) {
	return c.ask(ctx, v.Scheme+"://"+v.Host, v.Target, func(target string) (*exchange.Answer, error) {
		signed := v.With("Tcdn-Do", "warm")
		signed.Target = target
		return n.Get(ctx, signed)
	})
}

// Look implements fleet.Looker.
func (c cache) Look(ctx context.Context, n *fleet.Node, v driver.View) fleet.Holding {
	a, err := c.order(ctx, n, "probe", http.MethodHead, v.With("Cache-Control", "only-if-cached"))
	switch {
	case err != nil:
	case a.Status == http.StatusGatewayTimeout || hasHeader(a, "Tcdn-Uncached"):
		return fleet.Holding{Source: driver.Miss}
	case a.Status/100 == 2 && reachedCache(a):
		return fleet.Holding{Source: driver.Hit, Age: driver.CopyOf(a).Age}
	}
	return fleet.Holding{}
}

// Probe implements fleet.Cache, with a URL that has never been asked for.
func (c cache) Probe(ctx context.Context, n *fleet.Node, host string) error {
	var caveat fleet.Unconfirmed
	for _, scheme := range schemes {
		v := driver.View{Scheme: scheme, Host: host, Target: "/.tcdn/probe-" + rand.Text()}
		err := c.purge(ctx, n, v, false)
		// A rule may be for one folder only, so a host without one for this path is no fault.
		if errors.Is(err, errUnmapped) || errors.Is(err, errRanged) && c.sliced(host, v.Target) {
			continue
		}
		if caveat.Absorb(err) != nil {
			return err
		}
	}
	return caveat.OrNil()
}
