package lane

import (
	"cmp"
	"context"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
	"golang.org/x/sync/errgroup"

	"github.com/tcdn/tcdn/cascade/internal/machine"
	"github.com/tcdn/tcdn/store"
)

const (
	// sample is how many legs a sweep polls though they are listed as open,
	// because a collection does not show errors or progress.
	sample = 4
	// blindSample is how many it polls while the collections cannot be read. To poll them
	// all would add to the trouble of a downstream that is struggling.
	blindSample = 32
	// sweepPage is how many legs are read from the store at a time.
	sweepPage = 1024
)

// sweep asks the downstream's collections which legs are open, and polls only
// the others. It reports whether any has ended, and how long the asking took.
func (w *watcher) sweep(ctx context.Context) (ended bool, cost time.Duration) {
	if !w.outwaitPauses(ctx) || w.settings().gate.shutForAll() {
		return false, 0
	}
	s, began := w.settings(), time.Now()
	var isOpen func(location string) bool
	r := machine.Report{Verdict: machine.Deferred, Cause: "their breaker is open"}
	if p, ok := s.gate.tryPoll(s.gate.collections); ok {
		isOpen, r = w.Open(ctx, w.ID)
		p.report(ctx, r, w.listFailingSince)
	}
	cost = time.Since(began)
	most := sample
	r = r.Checked()
	if r.Verdict == machine.Answered {
		w.listFailingSince = 0
	} else {
		w.listFailingSince = cmp.Or(w.listFailingSince, store.Now())
		w.log().Debug("cannot read the collections", zap.String("cause", r.Cause), zap.Error(r.Err))
		// A downstream that has none must have each leg polled.
		most, isOpen = blindSample, func(string) bool { return r.TryAgain() }
	}
	var polls errgroup.Group
	polls.SetLimit(s.Concurrency)
	var some atomic.Bool
	samples := 0
	for from, more := "", true; more && ctx.Err() == nil && !s.gate.shutForAll(); {
		var locations []string
		locations, from, more = w.unfollowed(from)
		for _, location := range locations {
			if isOpen(location) {
				if samples == most || location <= w.sampled {
					continue
				}
				samples, w.sampled = samples+1, location
			}
			polls.Go(func() error {
				// If anything has been answered in this sweep, a failure is the leg's own.
				if _, open := w.poll(ctx, location, "", 0, store.At(began)-1); !open {
					some.Store(true)
				}
				return nil
			})
		}
	}
	if samples < most {
		w.sampled = ""
	}
	_ = polls.Wait() // No poll returns an error.
	return some.Load() && r.Verdict == machine.Answered, cost
}

// unfollowed returns a page of the locations that have no follower, and where
// the next page starts, if there is one.
func (w *watcher) unfollowed(from string) (locations []string, next string, more bool) {
	w.followedMu.Lock()
	defer w.followedMu.Unlock()
	// adopt reports a store that cannot be read.
	_ = w.Store.View(func(tx *store.Tx) error {
		for location := range tx.Locations(w.ID, from) {
			next, more = location, len(locations) == sweepPage
			if more {
				break
			}
			if w.followed[location] == nil {
				locations = append(locations, location)
			}
		}
		return nil
	})
	return locations, next, more
}
