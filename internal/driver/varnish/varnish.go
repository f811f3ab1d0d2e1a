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
	New: func(config.Downstream, driver.Parts) fleet.Cache { return cache{&hashCheck{}} },
}.Kind()

type cache struct{ hashCheck *hashCheck }

// probeName is the name of no object. It has no dot, since many a VCL refuses dot files, and a capital, which shows whether one folds case.
const probeName = "tcdn-Probe"

// reply is the words of an answer's reason phrase, in which the VCL says what it has done and seen.
type reply []string

// replyOf returns an error for an answer that is not from today's tcdn.vcl.
func replyOf(a *exchange.Answer) (reply, error) {
	said, marked := strings.CutPrefix(a.Reason, "Tcdn-3 ")
	if !marked {
		return nil, fleet.NotConfirmed(a)
	}
	return strings.Split(said, " "), nil
}

func (r reply) value(key string) string {
	for _, word := range r {
		if name, value, _ := strings.Cut(word, "="); name == key {
			return value
		}
	}
	return ""
}

const (
	errUnlabelled = fleet.Unconfirmed("a Varnish has stored objects without tcdn's labels, which a purge may miss; its operator must include tcdn.vcl before any code that returns")
	errSharedHash = fleet.Unconfirmed("a Varnish has one object for several URLs or hosts, which a purge of the others may miss; its operator must tidy those in vcl_recv, and not in vcl_hash")
)

// doubt returns what the VCL has noticed that a purge would miss.
func (r reply) doubt() error {
	switch {
	case slices.Contains(r, "unlabelled"):
		return errUnlabelled
	case slices.Contains(r, "joined"):
		return errSharedHash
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

func ask(ctx context.Context, n *fleet.Node, req *http.Request) (reply, error) {
	answers, err := n.Pipeline(ctx, req)
	if err != nil {
		return nil, err
	}
	return replyOf(answers[0])
}

func (cache) Check(item cdni.Spec) error { return fleet.CheckSelector("Varnish", item) }

// Warm asks once, since Varnish serves every encoding from one copy.
func (c cache) Warm(ctx context.Context, n *fleet.Node, v driver.View) error {
	_, err := fleet.Preload(ctx, c, n, v)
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
	return cmp.Or(said.doubt(), c.hashCheck.check(ctx, n, host))
}
