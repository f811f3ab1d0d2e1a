package node

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/driver/verify"
)

// canaryPatience is how long the canary waits for one purge. A vendor's may take minutes.
const canaryPatience = 10 * time.Minute

// Canary fills, purges and reads a URL at each downstream whose edges are known.
// It purges nothing but that URL, and only there and at the tiers before them.
func (h Host) Canary(ctx context.Context, c *config.Config, url string) ([]Finding, error) {
	l := h.newLinks(c, newKept(c, c.Listen, &privateLedger{}, zap.NewNop()), nil)
	defer l.close()
	owner, all, err := l.readables(url)
	if err != nil {
		return nil, err
	}
	l.readAdverts(ctx)
	findings := make([][]Finding, len(all))
	var wg sync.WaitGroup
	run := func(i int) {
		d := c.Downstreams[all[i].index]
		for _, f := range l.canary(ctx, owner.Name, d, url, all[i].url) {
			findings[i] = append(findings[i], Finding{d.Name, "canary", f})
		}
	}
	var tiered []int
	for i, r := range all {
		d := c.Downstreams[r.index]
		if d.After != nil || slices.ContainsFunc(c.Downstreams, func(o config.Downstream) bool { return slices.Contains(o.After, d.Name) }) {
			tiered = append(tiered, i)
		} else {
			wg.Go(func() { run(i) })
		}
	}
	// Tiers share their copies, so one's canary would disturb another's.
	for _, i := range tiered {
		run(i)
	}
	wg.Wait()
	return slices.Concat(findings...), nil
}

// canary is for one downstream. asked is the URL under the upstream's names, and there under its own.
func (l *links) canary(ctx context.Context, upstream string, d config.Downstream, asked, there string) []driver.Finding {
	edges, err := l.sights[d.Name](ctx)
	if err != nil {
		return []driver.Finding{{Err: err}}
	}
	purgeBy := func(s cdni.Spec) func(context.Context) (string, error) {
		s.Subject = cdni.Content
		return func(ctx context.Context) (string, error) {
			ctx, cancel := context.WithTimeout(ctx, canaryPatience)
			defer cancel()
			return l.purgeNow(ctx, upstream, d.Name, s)
		}
	}
	byURL := cdni.Spec{Type: cdni.URLs, Values: []string{asked}}
	c := verify.Canary{URL: there, Edges: edges, Purge: purgeBy(byURL)}
	if d.Is.Cache {
		c.Kind = d.Kind
	}
	if own, ok := d.Own.(driver.Varied); ok {
		c.Variants, c.Listed = own.Variants()
		c.CanList = true
	}
	if d.Is.Cache && slices.Contains(d.Can.ContentSpecs, cdni.Pattern) {
		asked, _, _ = strings.Cut(asked, "#")
		exact := cdni.Match{Expr: strings.NewReplacer("$", "$$", "*", "$*", "?", "$?").Replace(asked), CaseSensitive: new(true), MatchQuery: new(true)}
		c.PurgeByPattern = func(ctx context.Context) (string, error) {
			for _, parent := range d.After { // It may take no patterns.
				if _, err := l.purgeNow(ctx, upstream, parent, cdni.Spec{Subject: cdni.Content, Type: cdni.URLs, Values: byURL.Values}); err != nil {
					return "", err
				}
			}
			return purgeBy(cdni.Spec{Type: cdni.Pattern, Match: exact})(ctx)
		}
	}
	return c.Run(ctx)
}

// purgeNow plans a purge as serve would, and carries out one downstream's part with no
// store. A purge by URL goes to the tiers before it first.
func (l *links) purgeNow(ctx context.Context, upstream, downstream string, s cdni.Spec) (caveat string, err error) {
	planned := l.chosen()
	d := planned.Downstreams[slices.IndexFunc(planned.Downstreams, func(d cascade.Downstream) bool { return d.Name == downstream })]
	for i := 0; s.Type == cdni.URLs && i < len(d.After); i++ {
		if _, err := l.purgeNow(ctx, upstream, d.After[i], s); err != nil {
			return "", fmt.Errorf("at %s, which comes first: %w", d.After[i], err)
		}
	}
	run, err := cascade.Explain(ctx, planned, upstream, &cdni.Trigger{Dialect: cdni.V2, Action: cdni.Purge, Specs: []cdni.Spec{s}})
	if err != nil {
		return "", err
	}
	for leg := range run.Share(downstream).Legs {
		switch {
		case leg.Plan == nil:
			return "", errors.New(leg.Faults[0].Description)
		case leg.Widened != nil:
			return "", errors.New("this downstream cannot purge that URL without purging others too; choose one with no query or special characters")
		}
		if caveat, err = deliver(ctx, d, &leg.Plan.Trigger); err == nil && d.Repeat > 0 {
			if err = pause(ctx, d.Repeat); err == nil {
				caveat, err = deliver(ctx, d, &leg.Plan.Trigger)
			}
		}
	}
	return caveat, err
}

// deliver sends a trigger and follows it to its end. Unlike a lane it tries nothing again.
func deliver(ctx context.Context, d cascade.Downstream, t *cdni.Trigger) (caveat string, err error) {
	order := cascade.Order{Trigger: t, Key: "canary-" + rand.Text()}
	r := d.Driver.Send(ctx, order)
	for r.Verdict == cascade.Unfinished && (r.Status == nil || r.Status.Errors == nil) {
		if err := pause(ctx, time.Until(r.Until)); err != nil {
			return "", err
		}
		order.Resume = cmp.Or(r.Resume, order.Resume)
		r = d.Driver.Send(ctx, order)
	}
	for location := r.Location; r.Verdict == cascade.Answered && location != "" && (r.Status == nil || !r.Status.State.Finished()); {
		if err := pause(ctx, cmp.Or(d.Poll, cascade.DefaultPoll)); err != nil {
			return "", fmt.Errorf("the downstream has not finished it: %w", err)
		}
		r = d.Driver.Poll(ctx, location, "", 0)
	}
	s := cmp.Or(r.Status, &cdni.Status{})
	switch {
	case len(s.Errors) > 0:
		return "", fmt.Errorf("%s: %s", s.Errors[0].Code, s.Errors[0].Description)
	case r.Verdict != cascade.Answered:
		return "", errors.New(cmp.Or(r.Cause, "the downstream has lost it"))
	case s.State == cdni.Failed || s.State == cdni.Cancelled:
		return "", fmt.Errorf("the downstream says that it is %s", s.State)
	case s.State == cdni.Processed && s.Reason != "":
		return s.Reason, nil
	case s.State != cdni.Complete: // It has only been taken, so it is given the time that it asks for, and a little more.
		return "", pause(ctx, max(s.Expected.Sub(s.Modified), 0)+2*time.Second)
	}
	return "", nil
}

func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(d):
		return nil
	}
}

// privateLedger keeps vendors' rates for a run that has no store, and remembers nothing.
type privateLedger struct {
	mu     sync.Mutex
	states map[string][]byte
}

func (p *privateLedger) Swap(name string, next func([]byte) []byte) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.states == nil {
		p.states = map[string][]byte{}
	}
	p.states[name] = next(p.states[name])
	return nil
}

func (*privateLedger) Remember(string, []byte) error { return nil }

func (*privateLedger) Recall(string) ([]byte, error) { return nil, nil }
