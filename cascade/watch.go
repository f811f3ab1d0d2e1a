package cascade

import (
	"cmp"
	"context"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/tcdn/tcdn/store"
)

const (
	// maxFollowed is how many legs are polled each on its own schedule. The
	// rest are swept.
	maxFollowed = 32
	firstPoll   = 5 * time.Millisecond
	pollWait    = 20 * time.Second
)

// watcher is a lane's poller.
type watcher struct {
	*lane
	// news tells run that there is a new leg to watch, or room for one.
	news chan struct{}

	followedMu sync.Mutex
	// followed has a channel for each follower, to make it look now.
	followed map[store.LegID]chan struct{}

	// sampled is where the next sweep's sample starts.
	sampled store.LegID
	// listFailingSince is when the collections began to fail, if they do.
	listFailingSince store.Time
}

// watched is a leg at its downstream.
type watched struct {
	store.LegID
	location string
}

// watch is called when a leg has been sent, or told to stop.
func (w *watcher) watch(id store.LegID) {
	w.followedMu.Lock()
	defer w.followedMu.Unlock()
	if look, ok := w.followed[id]; ok {
		nudge(look)
	} else {
		nudge(w.news)
	}
}

func (w *watcher) run(ctx context.Context) {
	var wg sync.WaitGroup
	defer wg.Wait()
	pause := firstPoll
	for ctx.Err() == nil {
		left, err := w.adopt(ctx, &wg)
		switch {
		case err != nil:
			w.log.Error("cannot read the legs to watch", zap.Error(err))
			sleep(ctx, now().Add(storeRetry), nil)
		case !left:
			pause = firstPoll
			sleep(ctx, 0, w.news)
		default:
			ended, cost := w.sweep(ctx)
			if pause = min(pause*2, w.Poll); ended {
				pause = firstPoll
			}
			// News may shorten the pause, but collections are costly to make:
			// fetching them takes at most a fifth of the time.
			at, least := now(), min(max(4*cost, 10*firstPoll), w.Poll)
			sleep(ctx, at.Add(least), nil)
			sleep(ctx, at.Add(pause), w.news)
		}
	}
}

// adopt starts followers for legs that have none, and reports whether any leg
// is left over.
func (w *watcher) adopt(ctx context.Context, wg *sync.WaitGroup) (left bool, err error) {
	w.followedMu.Lock()
	defer w.followedMu.Unlock()
	err = w.c.store.View(func(tx *store.Tx) error {
		for id, location := range tx.Watched(w.Name, store.LegID{}) {
			if w.followed[id] != nil {
				continue
			}
			if left = len(w.followed) == maxFollowed; left {
				break
			}
			look := make(chan struct{}, 1)
			w.followed[id] = look
			wg.Go(func() { w.follow(ctx, watched{id, location}, look) })
		}
		return nil
	})
	return left, err
}

// follow polls one leg, fast at first, until it is no longer watched.
func (w *watcher) follow(ctx context.Context, leg watched, look chan struct{}) {
	defer func() {
		w.followedMu.Lock()
		delete(w.followed, leg.LegID)
		w.followedMu.Unlock()
		nudge(w.news)
	}()
	var etag string
	var wait time.Duration
	var failingSince store.Time
	for pause := firstPoll; ; pause = min(pause*2, w.Poll) {
		asked := now()
		r, open := w.poll(ctx, leg, etag, wait, failingSince)
		if !open {
			return
		}
		failingSince = cmp.Or(failingSince, now())
		if r.Verdict == Answered {
			// A downstream that holds requests needs no pause after news.
			prompt := r.Waits && (wait == 0 || r.ETag != etag)
			if etag, wait, failingSince = r.ETag, pollWait, 0; prompt {
				continue
			}
		}
		if !sleep(ctx, asked.Add(pause), look) {
			return
		}
		if now() < asked.Add(pause) {
			pause = firstPoll
		}
	}
}

// poll asks after a leg, records any news, and reports whether it is still watched.
func (w *watcher) poll(ctx context.Context, leg watched, etag string, wait time.Duration, failingSince store.Time) (r Report, open bool) {
	p, ok := w.gate.enter(ctx)
	if !ok {
		return r, false
	}
	var note string
	stillOpen := func(r *store.Record) bool {
		l := &r.Legs[leg.Leg]
		note = l.Note
		return l.Watched() && l.Location == leg.location
	}
	err := w.c.store.View(func(tx *store.Tx) error {
		r, err := tx.Get(leg.Trigger)
		open = err == nil && stillOpen(r)
		return err
	})
	if !open {
		p.cancel()
		w.c.unreadable(ctx, leg.LegID, err)
		return r, false
	}
	if w.gate.probing() {
		wait = 0
	}
	r = w.Driver.Poll(ctx, leg.location, etag, wait)
	p.report(ctx, r, failingSince)
	if ctx.Err() != nil {
		return r, false
	}
	if r.Status == nil && r.Cause == note && (r.Verdict == Answered || r.retry()) {
		return r, true
	}
	w.logReport(leg.LegID, r)
	o := w.trace(leg.LegID, r)
	w.c.insist(ctx, leg.Trigger, func(cm *commit) error {
		e, err := cm.edit(leg.Trigger)
		if open = err == nil; open {
			e.polled(&e.Legs[leg.Leg], leg.location, o)
			open = stillOpen(e.Record)
		}
		return err
	})
	return r, open
}
