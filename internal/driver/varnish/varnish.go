// Package varnish drives Varnish with configs/varnish/tcdn.vcl.
//
// The VCL only labels objects, says what name a request has at its lookup, and purges keys. Which keys stand for
// an item is worked out here. An order is a HEAD, which no handler for PURGE or BAN can take for its own.
package varnish

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/driver/fleet"
	"github.com/tcdn/tcdn/internal/exchange"
)

// Kind is that of a fleet of these caches.
var Kind = fleet.Product{
	Name: "varnish", Specs: []cdni.SpecType{cdni.URLs, cdni.CCIDs, cdni.Pattern, cdni.Regex}, Lacks: "slices", Batch: 100, Streams: 4,
	New: func(config.Downstream, driver.Parts) fleet.Cache { return cache{&hashes{}} },
}.Kind()

type cache struct{ hashes *hashes }

// probeName is the name of no object. It has no dot, since many a VCL refuses dot files, and a capital, which shows whether one folds case.
const probeName = "tcdn-Probe"

// notes are the words of an answer's reason phrase.
type notes []string

// notesOf returns an error for an answer that is not from today's tcdn.vcl.
func notesOf(a *exchange.Answer) (notes, error) {
	said, marked := strings.CutPrefix(a.Reason, "Tcdn-3 ")
	if !marked {
		return nil, fleet.NotDone(a)
	}
	return strings.Split(said, " "), nil
}

func (n notes) value(key string) string {
	for _, word := range n {
		if name, value, _ := strings.Cut(word, "="); name == key {
			return value
		}
	}
	return ""
}

const (
	errUnlabelled = fleet.Unconfirmed("a Varnish has stored objects without tcdn's labels, which a purge may miss; its operator must include tcdn.vcl before any code that returns")
	errJoined     = fleet.Unconfirmed("a Varnish has one object for several URLs or hosts, which a purge of the others may miss; its operator must tidy those in vcl_recv, and not in vcl_hash")
)

// doubt returns what the VCL has noticed that a purge would miss.
func (n notes) doubt() error {
	switch {
	case slices.Contains(n, "unlabelled"):
		return errUnlabelled
	case slices.Contains(n, "joined"):
		return errJoined
	}
	return nil
}

// lookRequest says https unless the view has a scheme, since many a VCL redirects all else. skip is how many restarts to let go by.
func lookRequest(ctx context.Context, n *fleet.Node, work string, v driver.View, skip int) *http.Request {
	req := n.Request(ctx, http.MethodHead, v.Host, v.Target, nil, append([]string{"Tcdn-Do", work, "X-Forwarded-Proto", "https"}, v.Header...)...)
	if v.Scheme != "" {
		req.Header.Set("X-Forwarded-Proto", v.Scheme)
	}
	if skip > 0 {
		req.Header.Set("Tcdn-Skip", strconv.Itoa(skip))
	}
	return req
}

func ask(ctx context.Context, n *fleet.Node, req *http.Request) (notes, error) {
	answers, err := n.Pipeline(ctx, req)
	if err != nil {
		return nil, err
	}
	return notesOf(answers[0])
}

func (cache) Check(item cdni.Spec) error { return fleet.CheckSelector("Varnish", item) }

// Warm asks once, since Varnish serves every encoding from one copy.
func (c cache) Warm(ctx context.Context, n *fleet.Node, v driver.View) error {
	_, err := fleet.Keep(ctx, c, n, v)
	return err
}

func (cache) Get(ctx context.Context, n *fleet.Node, v driver.View) (*exchange.Answer, error) {
	return n.Get(ctx, v)
}

// Look implements fleet.Looker.
func (cache) Look(ctx context.Context, n *fleet.Node, v driver.View) fleet.Holding {
	said, err := ask(ctx, n, lookRequest(ctx, n, "look", v, 0))
	if err == nil {
		said, _, err = lastLookup(ctx, n, v, said)
	}
	if err != nil {
		return fleet.Holding{}
	}
	if age, err := time.ParseDuration(said.value("age") + "s"); err == nil {
		return fleet.Holding{Source: driver.Hit, Age: age}
	}
	return fleet.Holding{Source: driver.Miss}
}

// Probe purges no key, under a host that no object has.
func (c cache) Probe(ctx context.Context, n *fleet.Node, host string) error {
	said, err := confirm(ctx, n, purge{via: host, host: "-"}, nil)
	if err != nil {
		return err
	}
	return cmp.Or(said.doubt(), c.hashes.check(ctx, n, host))
}
