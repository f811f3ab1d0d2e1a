package lane

import (
	"cmp"
	"context"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cascade/internal/machine"
	"github.com/tcdn/tcdn/internal/bell"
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
	*Lane
	// news tells run that there is a new location to watch, or room for one.
	news bell.Bell

	followedMu sync.Mutex
	// followed has a bell for each follower, to make it look now.
	followed map[string]bell.Bell
	// running is set while run is.
	running bool

	// sampled is where the next sweep's sample starts.
	sampled string
	// listFailingSince is when the collections began to fail, if they do.
	listFailingSince store.Time
}

// Watch is called when a leg has been sent to a location, or told to start or stop there. With no location, the lane looks for any.
func (l *Lane) Watch(location string) {
	w := &l.watcher
	w.followedMu.Lock()
	defer w.followedMu.Unlock()
	if look, ok := w.followed[location]; ok {
		look.Ring()
		return
	}
	w.news.Ring()
	w.running = w.running || l.Go(w.run)
}

// leads reports whether it is this lane, at this replica, that polls the downstream.
func (w *watcher) leads() bool { return !w.retired.Load() && w.Store.Leads(w.ID) }

// rest ends a run, and reports so, if nothing is followed and no news has come.
func (w *watcher) rest(ctx context.Context) bool {
	w.followedMu.Lock()
	defer w.followedMu.Unlock()
	w.running = ctx.Err() == nil && len(w.followed)+len(w.news) > 0
	return !w.running
}

// run lasts for as long as there is something to poll.
func (w *watcher) run(ctx context.Context) {
	var wg sync.WaitGroup
	defer wg.Wait()
	pause := firstPoll
	for {
		left, err := w.adopt(ctx, &wg)
		switch poll := w.settings().Poll; {
		case (ctx.Err() != nil || err == nil && !left) && w.rest(ctx):
			return
		case err != nil:
			w.log().Error("cannot read the legs to watch", zap.Error(err))
			bell.Pause(ctx, StoreRetry)
		case !left:
			pause = firstPoll
			w.news.Sleep(ctx, nil)
		default:
			ended, cost := w.sweep(ctx)
			pause = min(pause*2, poll)
			if ended {
				pause = firstPoll
			}
			// News may shorten the pause, but collections are costly to make:
			// fetching them takes at most a fifth of the time.
			at, least := store.Now(), min(max(4*cost, 10*firstPoll), poll)
			sleep(ctx, at.Add(least), nil)
			sleep(ctx, at.Add(pause), w.news)
		}
	}
}

// adopt starts followers for locations that have none, and reports whether any
// is left over.
func (w *watcher) adopt(ctx context.Context, wg *sync.WaitGroup) (left bool, err error) {
	if !w.leads() {
		return false, nil
	}
	w.followedMu.Lock()
	defer w.followedMu.Unlock()
	err = w.Store.View(func(tx *store.Tx) error {
		for location := range tx.Locations(w.ID, "") {
			if w.followed[location] != nil {
				continue
			}
			left = len(w.followed) == maxFollowed
			if left {
				break
			}
			look := bell.New()
			w.followed[location] = look
			wg.Go(func() { w.follow(ctx, location, look) })
		}
		return nil
	})
	return left, err
}

// follow polls one location, fast at first, until no leg is watched there.
func (w *watcher) follow(ctx context.Context, location string, look bell.Bell) {
	defer func() {
		w.followedMu.Lock()
		defer w.followedMu.Unlock()
		delete(w.followed, location)
		w.news.Ring()
	}()
	var etag string
	var wait time.Duration
	var failingSince store.Time
	for pause, unheld := firstPoll, 0; ; pause = min(pause*2, w.settings().Poll) {
		asked := store.Now()
		r, open := w.poll(ctx, location, etag, wait, failingSince)
		if !open || ctx.Err() != nil {
			return
		}
		unheld++
		if store.Now() > asked.Add(10*firstPoll) {
			unheld = 0
		}
		failingSince = cmp.Or(failingSince, store.Now())
		if r.Verdict == machine.Answered {
			// A downstream that holds requests needs no pause after news.
			prompt := r.Waits && (wait == 0 || r.ETag != etag) && unheld <= maxUnheld
			etag, wait, failingSince = r.ETag, pollWait, 0
			if prompt {
				continue
			}
		}
		if !sleep(ctx, asked.Add(pause), look) {
			return
		}
		if store.Now() < asked.Add(pause) {
			pause = firstPoll
		}
	}
}

// Ask makes a poll for a leg of an upstream, within its breaker and the memory that its size needs, and gives
// the report to use while it still has that memory. If the breaker is open, it returns Deferred and calls nothing.
type Ask func(upstream string, size uint32, poll func(etag string, wait time.Duration) machine.Report, use func(machine.Report)) machine.Report

// poll reports whether a location is still watched. wait is how long the downstream may hold the request for news.
func (w *watcher) poll(ctx context.Context, location, etag string, wait time.Duration, failingSince store.Time) (r machine.Report, open bool) {
	if !w.outwaitPauses(ctx) || !w.leads() {
		return r, false
	}
	return w.Poll(ctx, w.ID, location, func(upstream string, size uint32, poll func(string, time.Duration) machine.Report, use func(machine.Report)) machine.Report {
		loan, lent := w.Memory.Borrow(ctx, upstream, loanFor(size)) // The answer quotes the trigger.
		if !lent {
			return machine.Report{Verdict: machine.Deferred}
		}
		if size > 0 {
			defer w.Freed()
			defer loan.Return()
		}
		g := w.settings().gate
		pass, ok := g.tryPoll(g.breakerOf(upstream))
		if !ok {
			return machine.Report{Verdict: machine.Deferred}
		}
		if pass.breaker.probing() || size > 0 {
			wait = 0
		}
		r := poll(etag, wait).Checked()
		pass.report(ctx, r, failingSince)
		if ctx.Err() == nil && w.leads() {
			use(r)
		}
		return r
	})
}
