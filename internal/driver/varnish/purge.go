package varnish

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/driver/fleet"
	"github.com/tcdn/tcdn/internal/exchange"
)

// purge is one order to remove objects.
type purge struct {
	// host is that of the objects, or "*", and via the one that the request is for.
	host, via string
	// keys has a space before each.
	keys []byte
	ban  string
}

// purges are the orders of one round.
type purges []purge

// maxKeys is what a header has room for.
const maxKeys = 7500

func (p *purges) addKey(host, key string) {
	i := slices.IndexFunc(*p, func(o purge) bool { return o.host == host && o.ban == "" && len(o.keys)+len(key) < maxKeys })
	if i < 0 {
		i, *p = len(*p), append(*p, purge{host: host, via: host})
	}
	(*p)[i].keys = append(append((*p)[i].keys, ' '), key...)
}

// addName writes a comma as the VCL does, since xkey parts keys there.
func (p *purges) addName(name string) {
	host, _ := split(name)
	p.addKey(host, strings.ReplaceAll(name, ",", "#"))
}

func (p purge) request(ctx context.Context, n *fleet.Node) *http.Request {
	// It asks for a path that is no object's, in case a handler that bans by the path answers.
	return n.Request(ctx, http.MethodHead, cmp.Or(p.via, n.Site), "/"+probeName, nil,
		"Tcdn-Do", "purge", "Tcdn-Host", p.host, "Tcdn-Keys", strings.TrimSpace(string(p.keys)), "Tcdn-Ban", p.ban)
}

// maxBusyTries bounds how often an order finds another at the log, which each holds for microseconds.
const maxBusyTries = 200

// confirm returns the reply of a purge that has been carried out. a is the answer to its first request, if that has been made.
func confirm(ctx context.Context, n *fleet.Node, p purge, a *exchange.Answer) (said reply, err error) {
	if a == nil {
		said, err = ask(ctx, n, p.request(ctx, n))
	} else {
		said, err = replyOf(a)
	}
	for try := 0; err == nil && said[0] == "busy" && try < maxBusyTries; try++ {
		time.Sleep(rand.N(time.Duration(try+1) * 100 * time.Microsecond))
		said, err = ask(ctx, n, p.request(ctx, n))
	}
	if err == nil && said.value("purged") == "" {
		err = exchange.Fault("it has not carried out a purge: " + said[0])
	}
	return said, err
}

// look is a request that shows under which name the operator's code stores something.
type look struct {
	driver.View
	// items are those that it is for.
	items []int
	// follow adds the purges for another name than its own.
	follow func(name string, more *purges) error
}

// round sends looks and purges in one pipeline. It returns the answers to the looks, and the reply of the last purge.
func round(ctx context.Context, n *fleet.Node, looks []look, all purges) (answers []*exchange.Answer, said reply, err error) {
	requests := make([]*http.Request, 0, len(looks)+len(all))
	for _, l := range looks {
		requests = append(requests, lookRequest(ctx, n, "look", l.View, 0))
	}
	for _, p := range all {
		requests = append(requests, p.request(ctx, n))
	}
	answers, err = n.Pipeline(ctx, requests...)
	for i := 0; err == nil && i < len(all); i++ {
		said, err = confirm(ctx, n, all[i], answers[len(looks)+i])
	}
	return answers, said, err
}

// Purge takes each item under its own name at once, and looks whether the operator's code gives it another. If so, a second round takes that.
func (c cache) Purge(ctx context.Context, n *fleet.Node, b *fleet.Batch) error {
	var first, second purges
	looks := slices.Concat(byURL(b, &first), byMatch(b, &first), byTag(b, &first))
	if first == nil {
		return nil
	}
	answers, said, err := round(ctx, n, looks, first)
	if err != nil {
		return err
	}
	doubt := said.doubt()
	if doubt == nil && looks != nil {
		doubt = c.hashCheck.check(ctx, n, looks[0].Host)
		if doubt != nil && !errors.Is(doubt, errSharedHash) {
			return doubt
		}
	}
	for i, l := range looks {
		err := follow(ctx, n, l, answers[i], &second)
		if doubt != nil || errors.Is(err, errRenamed) {
			drop(ctx, n, l.View)
		}
		for _, item := range l.items {
			b.Note(item, err)
		}
	}
	if slices.Contains(said, "xkey") {
		byLateTag(b, &second)
	}
	for i := 0; doubt != nil && i < len(b.Items); i++ {
		b.Note(i, doubt)
	}
	if second != nil {
		_, _, err = round(ctx, n, nil, second)
	}
	return err
}

// follow takes the answer to a look.
func follow(ctx context.Context, n *fleet.Node, l look, a *exchange.Answer, more *purges) error {
	said, err := replyOf(a)
	if err == nil && said.value("hash") == "" {
		err = turnedAway(ctx, n, l.View)
	}
	if err != nil || said.value("name") == nameOf(l.Host, l.Target) {
		return err
	}
	names, err := otherNames(ctx, n, l.View, said)
	for _, name := range names {
		err = cmp.Or(err, l.follow(name, more))
	}
	return err
}

// drop removes what has the hashes that most viewers have, where labels cannot be trusted. The purge is in doubt whatever comes of it.
func drop(ctx context.Context, n *fleet.Node, v driver.View) {
	secure, plain := v, v
	secure.Scheme, plain.Scheme = "https", "http"
	_, _ = n.Pipeline(ctx, lookRequest(ctx, n, "drop", secure, 0), lookRequest(ctx, n, "drop", plain, 0), lookRequest(ctx, n, "drop", v.With("X-Forwarded-Proto", ""), 0))
}

func byURL(b *fleet.Batch, now *purges) (looks []look) {
	addName := func(name string, more *purges) error {
		more.addName(name)
		return nil
	}
	for i, item := range b.OfType(cdni.URLs) {
		for _, target := range driver.Spellings(item.Target) {
			now.addName(nameOf(item.Host, target))
			looks = append(looks, look{driver.View{Host: item.Host, Target: target}, []int{i}, addName})
		}
	}
	return looks
}
