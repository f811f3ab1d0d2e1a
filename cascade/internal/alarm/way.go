package alarm

import (
	"sync"
	"sync/atomic"
	"time"
)

const (
	// crowd is how many triggers the other upstreams must each have on their way to the disk, on average, for one to be let through first.
	crowd = 4
	// longestHold bounds the time that all others stand back for it, in case its commit is slow.
	longestHold = 20 * time.Millisecond
	// restFactor is how many times the length of a hold must pass before the next.
	restFactor = 6
	// quietFor is how long an upstream must have had no trigger on its way.
	quietFor = 20 * time.Millisecond
)

// Way lets a quiet upstream's trigger through a storm. Goroutines have no priorities, so each step of
// it would wait behind all that the storm has made ready to run. Instead, the storm's goroutines stand
// back until that trigger is on disk, for at most a seventh of the time. The zero value is ready.
type Way struct {
	// hold is closed when they may go on. It is nil while they need not wait.
	hold atomic.Pointer[chan struct{}]

	mu sync.Mutex
	// inside counts the triggers on their way, and present their upstreams.
	inside, present int
	users           map[string]*user
	// rested is when the next hold may begin.
	rested time.Time
}

type user struct {
	inside int
	left   time.Time
}

// Passage is one trigger's.
type Passage struct {
	way  *Way
	user *user
	// end is nil unless the others stand back for it.
	end func()
}

// Enter is called before an upstream's trigger is planned, and Leave once it is on disk.
func (w *Way) Enter(upstream string) Passage {
	w.mu.Lock()
	p := Passage{way: w, user: w.users[upstream]}
	if p.user == nil {
		if p.user = new(user); w.users == nil {
			w.users = map[string]*user{}
		}
		w.users[upstream] = p.user
	}
	if p.user.inside == 0 && w.inside >= crowd*max(w.present, 1) && w.hold.Load() == nil {
		if now := time.Now(); now.After(w.rested) && now.Sub(p.user.left) >= quietFor {
			p.end = w.beginHold(now)
		}
	}
	w.count(p.user, +1)
	w.mu.Unlock()
	if p.end == nil {
		w.Yield()
	}
	return p
}

func (w *Way) count(u *user, change int) {
	w.present -= min(u.inside, 1)
	w.inside, u.inside = w.inside+change, u.inside+change
	w.present += min(u.inside, 1)
}

// beginHold is called with mu held.
func (w *Way) beginHold(began time.Time) (end func()) {
	over := make(chan struct{})
	w.hold.Store(&over)
	once := sync.OnceFunc(func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.rested = time.Now().Add(restFactor * time.Since(began))
		w.hold.Store(nil)
		close(over)
	})
	limit := time.AfterFunc(longestHold, once)
	return func() {
		limit.Stop()
		once()
	}
}

// Leave ends a Passage.
func (p Passage) Leave() {
	if p.end != nil {
		p.end()
	} else {
		p.way.Yield()
	}
	p.way.mu.Lock()
	defer p.way.mu.Unlock()
	if p.way.count(p.user, -1); p.user.inside == 0 {
		p.user.left = time.Now()
	}
}

// Yield returns once no trigger is being let through.
func (w *Way) Yield() {
	if over := w.hold.Load(); over != nil {
		<-*over
	}
}
