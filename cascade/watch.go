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
	// maxFollowed is how many locations are polled each on its own schedule.
	// The rest are swept.
	maxFollowed = 32
	firstPoll   = 5 * time.Millisecond
	pollWait    = 20 * time.Second
	// maxUnheld is how many answers in a row may come with no time between them
	// before a downstream is doubted to hold requests at all.
	maxUnheld = 8
)

// watcher is a lane's poller. It goes by location, which merged legs share.
type watcher struct {
	*lane
	// news tells run that there is a new location to watch, or room for one.
	news chan struct{}

	followedMu sync.Mutex
	// followed has a channel for each follower, to make it look now.
	followed map[string]chan struct{}

	// sampled is where the next sweep's sample starts.
	sampled string
	// listFailingSince is when the collections began to fail, if they do.
	listFailingSince store.Time
}

// watch is called when a leg has been sent, or told to stop.
func (w *watcher) watch(location string) {
	w.followedMu.Lock()
	defer w.followedMu.Unlock()
	if look, ok := w.followed[location]; ok {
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
		switch poll := w.settings().Poll; {
		case err != nil:
			w.log.Error("cannot read the legs to watch", zap.Error(err))
			sleep(ctx, now().Add(storeRetry), nil)
		case !left:
			pause = firstPoll
			sleep(ctx, w.c.orNextBeat(0), w.news)
		default:
			ended, cost := w.sweep(ctx)
			if pause = min(pause*2, poll); ended {
				pause = firstPoll
			}
			// News may shorten the pause, but collections are costly to make:
			// fetching them takes at most a fifth of the time.
			at, least := now(), min(max(4*cost, 10*firstPoll), poll)
			sleep(ctx, at.Add(least), nil)
			sleep(ctx, at.Add(pause), w.news)
		}
	}
}

// adopt starts followers for locations that have none, and reports whether any
// is left over.
func (w *watcher) adopt(ctx context.Context, wg *sync.WaitGroup) (left bool, err error) {
	if !w.c.store.Leads(w.name) {
		return false, nil
	}
	w.followedMu.Lock()
	defer w.followedMu.Unlock()
	err = w.c.store.View(func(tx *store.Tx) error {
		for location := range tx.Locations(w.name, "") {
			if w.followed[location] != nil {
				continue
			}
			if left = len(w.followed) == maxFollowed; left {
				break
			}
			look := make(chan struct{}, 1)
			w.followed[location] = look
			wg.Go(func() { w.follow(ctx, location, look) })
		}
		return nil
	})
	return left, err
}

// follow polls one location, fast at first, until no leg is watched there.
func (w *watcher) follow(ctx context.Context, location string, look chan struct{}) {
	defer func() {
		w.followedMu.Lock()
		delete(w.followed, location)
		w.followedMu.Unlock()
		nudge(w.news)
	}()
	var etag string
	var wait time.Duration
	var failingSince store.Time
	for pause, unheld := firstPoll, 0; ; pause = min(pause*2, w.settings().Poll) {
		asked := now()
		r, open := w.poll(ctx, location, etag, wait, failingSince)
		if !open {
			return
		}
		if unheld++; now() > asked.Add(10*firstPoll) {
			unheld = 0
		}
		failingSince = cmp.Or(failingSince, now())
		if r.Verdict == Answered {
			// A downstream that holds requests needs no pause after news.
			prompt := r.Waits && (wait == 0 || r.ETag != etag) && unheld <= maxUnheld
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

// poll asks after a location, records any news, and reports whether it is still watched.
func (w *watcher) poll(ctx context.Context, location, etag string, wait time.Duration, failingSince store.Time) (r Report, open bool) {
	if !w.outwaitPauses(ctx) || !w.c.store.Leads(w.name) {
		return r, false
	}
	topo := w.c.topo.Load()
	d := cmp.Or(topo.downstreams[w.name], w.settings().Downstream)
	var ids []store.LegID
	var first store.Leg
	var upstream string
	// strays are not this downstream's, or not at its place. A location may be theirs and another's too.
	var strays []member
	err := w.c.store.View(func(tx *store.Tx) error {
		for _, id := range tx.WatchedAt(w.name, location) {
			record, err := tx.Peek(id.Trigger)
			if err != nil {
				ids = []store.LegID{id}
				return err
			}
			leg := &record.Legs[id.Leg]
			if renamed := topo.laneOf(record, leg) != w.name; renamed || leftBehind(tx, d, leg) {
				strays = append(strays, member{LegID: id, moved: !renamed})
			} else if ids = append(ids, id); len(ids) == 1 {
				first, upstream = *leg, record.Upstream
			}
		}
		return nil
	})
	if err == nil && strays != nil {
		w.record(ctx, strays, Report{}, func(_ *commit, e *edit, m member) {
			if m.moved {
				e.moved(&e.Legs[m.Leg], location)
			}
		})
	}
	if ids == nil || err != nil {
		if ids != nil {
			w.c.unreadable(ctx, ids[0], err)
		}
		return r, false
	}
	// The answer quotes the trigger.
	loan := loanFor(first.Weight)
	if !w.c.memory.Borrow(ctx, loan) {
		return r, false
	}
	defer w.c.memory.Return(loan)
	g := w.settings().gate
	p, ok := g.tryPoll(g.breakerOf(upstream))
	if !ok {
		return Report{Verdict: Deferred}, true
	}
	if p.breaker.probing() || loan > 0 {
		wait = 0
	}
	r = d.Driver.Poll(ctx, location, etag, wait).checked()
	p.report(ctx, r, failingSince)
	if ctx.Err() != nil || !w.c.store.Leads(w.name) {
		return r, false
	}
	if r.Status == nil && r.Cause == first.Note && (r.Verdict == Answered || r.retry()) {
		return r, true
	}
	members, faults := make([]member, len(ids)), map[store.LegID][]store.Fault{}
	for i, id := range ids {
		if members[i].LegID = id; first.Batch == 0 {
			faults[id] = w.trace(id, r)
		}
	}
	watched := w.record(ctx, members, r, func(_ *commit, e *edit, m member) {
		e.polled(&e.Legs[m.Leg], location, outcome{Report: r, faults: faults[m.LegID]})
	})
	return r, watched == location
}
