// Package varnish drives Varnish with configs/varnish/tcdn.vcl.
//
// An order is a HEAD with Tcdn-Do, which no handler that an operator has written for
// PURGE or BAN can take for its own. The answer's Tcdn-Config has notes on what the
// VCL has seen. The first release's VCL has no notes, and may need the methods that it had.
package varnish

import (
	"context"
	"errors"
	"net/http"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/driver/fleet"
	"github.com/tcdn/tcdn/internal/exchange"
)

// Kind is that of a fleet of these caches.
var Kind = fleet.Product{
	Name: "varnish", Specs: []cdni.SpecType{cdni.URLs, cdni.CCIDs, cdni.Pattern, cdni.Regex}, Lacks: "slices",
	OldFiles: "a purge may leave copies, and your own VCL's answers may pass for purges",
	New:      func(driver.Parts) fleet.Cache { return Cache{} },
}.Kind()

// Cache implements fleet.Cache and fleet.Selector.
type Cache struct{}

// probeName is the name of no object. It has no dot, since many a VCL refuses dot files.
const probeName = "tcdn-probe"

// notes are the words of an answer's Tcdn-Config.
type notes []string

// has is for "unlabelled", if the cache holds objects without labels; "late", if the
// operator's vcl_recv has returned before tcdn's; and "moved", if it has moved the URL before that.
func (n notes) has(words ...string) bool {
	return slices.ContainsFunc(n, func(word string) bool { return slices.Contains(words, word) })
}

// value is for "name", an object's label, and "age".
func (n notes) value(key string) string {
	for _, word := range n {
		if value, ok := strings.CutPrefix(word, key+"="); ok {
			return value
		}
	}
	return ""
}

func request(ctx context.Context, n *fleet.Node, work, method string, v driver.View) (notes, error) {
	a, err := n.Order(ctx, work, method, v.Host, v.Target, slices.Concat([]string{"X-Forwarded-Proto", v.Scheme}, v.Header)...)
	if err != nil {
		return nil, err
	}
	// The first release's VCL also marks an operator's 404. Its own answer is always 200.
	if a.Status == http.StatusNotFound || a.Status == http.StatusPreconditionFailed {
		return nil, fleet.Unmarked(a.Status)
	}
	return strings.Fields(a.Header.Get("Tcdn-Config")), fleet.Confirmed(a, nil)
}

func unmarked(err error) bool {
	_, is := errors.AsType[fleet.Unmarked](err)
	return is
}

// intercepted reports whether the operator's code may have answered a lookup. Its 403 or 503 is one for viewers.
func intercepted(err error) bool {
	_, forbidden := errors.AsType[fleet.Unconfigured](err)
	_, unavailable := errors.AsType[*cdni.HTTPError](err)
	return forbidden || unavailable || unmarked(err)
}

// order is for all but lookups. With the first release's VCL, an operator's vcl_recv
// may take a HEAD away that lets the other method through.
func order(ctx context.Context, n *fleet.Node, work, other string, v driver.View) (notes, error) {
	said, err := request(ctx, n, work, http.MethodHead, v)
	if unmarked(err) && (work == "probe" || n.Old() || probeFindsOld(ctx, n, v.Host)) {
		return request(ctx, n, work, other, v)
	}
	return said, err
}

func probeFindsOld(ctx context.Context, n *fleet.Node, host string) bool {
	return Cache{}.Probe(ctx, n, host) == nil && n.Old()
}

// Purge implements fleet.Cache. One request takes every copy that has the URL's label.
func (Cache) Purge(ctx context.Context, n *fleet.Node, host, target string) error {
	folder, _, _ := strings.Cut(target, "?")
	folder, _ = path.Split(folder)
	v := driver.View{Host: host, Target: target, Header: []string{"Tcdn-Host", bareHost(host), "Tcdn-Value", folder}}
	said, err := purgeFirst(ctx, n, v)
	if err != nil || !said.has("unlabelled", "late", "moved") {
		return err
	}
	// Without labels, each key that viewers are likely to have is purged by itself.
	for _, other := range [...]struct{ scheme, port string }{{"https", ""}, {"https", ":443"}, {"http", ""}, {"http", ":80"}, {"", ""}, {"", ":80"}, {"", ":443"}} {
		if other.port != "" && strings.Contains(host, ":") {
			continue
		}
		// The operator may answer one by itself, with a redirect to https, say. Then no viewer has a copy under it.
		v.Scheme, v.Host = other.scheme, host+other.port
		if _, err := purge(ctx, n, v); err != nil && !unmarked(err) {
			return err
		}
	}
	return nil
}

// purgeFirst takes a view with no scheme, which the first release's VCL needs, to try
// each by itself. Today's is told https, since many a VCL redirects all else.
func purgeFirst(ctx context.Context, n *fleet.Node, v driver.View) (notes, error) {
	if !n.Old() && !n.Current() {
		said, err := request(ctx, n, "url", http.MethodHead, v.With("Tcdn-Lookup", "1"))
		if !intercepted(err) {
			return said, err
		}
		if err := new(fleet.Unconfirmed).Absorb(Cache{}.Probe(ctx, n, v.Host)); err != nil {
			return nil, err
		}
	}
	if !n.Old() {
		secure := v
		secure.Scheme = "https"
		if said, err := purge(ctx, n, secure); !n.Old() {
			return said, err
		}
	}
	return request(ctx, n, "url", "PURGE", v)
}

// bareHost is the form in which the VCL compares hosts.
func bareHost(host string) string { return strings.TrimPrefix(host, "www.") }

// purge goes the way of a viewer's request. If the operator's code answers that on the way, it purges at once.
func purge(ctx context.Context, n *fleet.Node, v driver.View) (notes, error) {
	said, err := request(ctx, n, "url", http.MethodHead, v.With("Tcdn-Lookup", "1"))
	if !intercepted(err) {
		return said, err
	}
	return request(ctx, n, "url", http.MethodHead, v)
}

// Warm implements fleet.Cache. Varnish serves every encoding from one copy.
func (c Cache) Warm(ctx context.Context, n *fleet.Node, v driver.View) error {
	_, err := fleet.Keep(ctx, c, n, v)
	return err
}

// Get implements fleet.Cache.
func (Cache) Get(ctx context.Context, n *fleet.Node, v driver.View) (*exchange.Answer, error) {
	return n.Get(ctx, v)
}

// Look implements fleet.Cache.
func (Cache) Look(ctx context.Context, n *fleet.Node, v driver.View) fleet.Holding {
	said, err := request(ctx, n, "probe", http.MethodHead, v.With("Tcdn-Lookup", "1"))
	if err != nil || said.value("name") == "" {
		return fleet.Holding{}
	}
	if age, err := time.ParseDuration(said.value("age") + "s"); err == nil {
		return fleet.Holding{Source: driver.Hit, Age: age}
	}
	return fleet.Holding{Source: driver.Miss}
}

// Probe implements fleet.Cache.
func (Cache) Probe(ctx context.Context, n *fleet.Node, host string) error {
	said, err := order(ctx, n, "probe", http.MethodOptions, driver.View{Scheme: "https", Host: host, Target: "/" + probeName})
	if err == nil && said.has("unlabelled", "late") {
		return errUnlabelled
	}
	return err
}
