package fleet

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/driver"
)

// stub is a Cache that can only purge.
type stub struct {
	Cache
	purge func(node, target string) error
}

func (stub) Check(cdni.Spec) error { return nil }

func (s stub) Purge(_ context.Context, n *Node, b *Batch) error {
	return b.EachSpelling(func(_, target string) error { return s.purge(n.origin, target) })
}

func (s stub) Probe(_ context.Context, n *Node, _ string) error { return s.purge(n.origin, "probe") }

// purgeOf returns a driver for the nodes a and b, and an order for the paths /0, /1 and so on.
func purgeOf(urls int, purge func(node, target string) error) (*Driver, cascade.Order) {
	spec := cdni.Spec{Subject: cdni.Content, Type: cdni.URLs}
	for i := range urls {
		spec.Values = append(spec.Values, fmt.Sprint("https://w.test/", i))
	}
	d := &Driver{cache: stub{purge: purge}, product: Product{Specs: []cdni.SpecType{cdni.URLs}}, roster: &roster{config: settings{keys: &keys{Nodes: []string{"a", "b"}}}}}
	return d, cascade.Order{Trigger: &cdni.Trigger{Action: cdni.Purge, Specs: []cdni.Spec{spec}}}
}

func TestASlowURLHoldsUpOneConnectionOfOneNode(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const rounds, slow = 100, 100 * time.Millisecond
		var asked atomic.Int64
		urls := 1 + rounds*(ItemsInFlight-1)
		d, order := purgeOf(urls, func(node, target string) error {
			if asked.Add(1); node == "a" && target == "/0" {
				time.Sleep(slow)
			} else {
				time.Sleep(slow / rounds)
			}
			return nil
		})
		began := time.Now()
		if r := d.Send(t.Context(), order); r.Verdict != cascade.Answered || time.Since(began) != slow || asked.Load() != int64(2*urls) {
			t.Errorf("%+v after %s and %d requests", r, time.Since(began), asked.Load())
		}
	})
}

func TestANodeGoesOnFromItsFirstTroubleThoughLaterURLsWereDone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var mended atomic.Bool
		var again atomic.Int64
		d, order := purgeOf(100, func(node, target string) error {
			switch {
			case node == "a" && (target == "/3" || target == "/50"):
				return driver.Cannot("no")
			case mended.Load():
				again.Add(1)
			case node == "a" && (target == "/10" || target == "probe"):
				time.Sleep(time.Millisecond)
				return errors.New("reset")
			}
			return nil
		})
		// refused returns the URLs of a report's errors.
		refused := func(r cascade.Report) string {
			return fmt.Sprint(len(r.Status.Errors[0].Specs), r.Status.Errors[0].Specs[0].Values)
		}
		first := d.Send(t.Context(), order)
		mended.Store(true)
		order.Resume = first.Resume
		second := d.Send(t.Context(), order)
		if first.Verdict != cascade.Deferred || refused(first) != "1 [https://w.test/3]" ||
			second.Verdict != cascade.Answered || refused(second) != "1 [https://w.test/50]" || again.Load() != 89 {
			t.Errorf("first %+v, then %+v after %d requests", first, second, again.Load())
		}
	})
}

func TestOneURLThatANodeCannotPurgeFailsAloneAndOpensNoBreaker(t *testing.T) {
	for _, c := range []struct {
		err     error
		verdict cascade.Verdict
		errors  int
	}{{&cdni.HTTPError{Status: 500}, cascade.Answered, 1}, {Unmarked(200), cascade.Answered, 1}, {context.DeadlineExceeded, cascade.Deferred, 0}} {
		var done atomic.Int64
		d, order := purgeOf(100, func(_, target string) error {
			if target == "/3" {
				return c.err
			}
			if target != "probe" {
				done.Add(1)
			}
			return nil
		})
		if r := d.Send(t.Context(), order); r.Verdict != c.verdict || len(r.Status.Errors) != c.errors || done.Load() != 2*99 {
			t.Errorf("%v: %+v, after %d others", c.err, r, done.Load())
		}
		if order.Merged = true; d.Send(t.Context(), order).Verdict != cascade.Refused {
			t.Errorf("%v: the legs that it was merged with are not parted from it", c.err)
		}
	}
}
