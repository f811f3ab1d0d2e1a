package server

import (
	"slices"
	"sync"
	"time"
)

const (
	// mostPlaces is how many triggers may be on their way to the disk. It bounds the length of a commit, and the memory of small triggers.
	mostPlaces = 256
	// While a quiet upstream is about, commits are kept short. There are then just enough places to keep the
	// processors busy during a sync: one for each perPlace that it takes, and at least fewestPlaces.
	fewestPlaces, perPlace = 16, 100 * time.Microsecond
	// recent is how long an upstream counts as being about, or as busy.
	recent = time.Second
)

// turns shares those places among the upstreams. One that is alone may have them all. A place
// that comes free goes to the waiting upstreams in turn, and one that has none never waits.
type turns struct {
	// syncTime is that of the store.
	syncTime func() time.Duration

	mu     sync.Mutex
	inside int
	all    map[string]*turn
	// line has the upstreams that are waiting, the next to be served first.
	line []*turn
	// quietSeen is when an upstream that was not busy last came.
	quietSeen time.Time
}

type turn struct {
	inside  int
	waiting []chan struct{}
	// busy is when it last had several triggers at once.
	busy time.Time
}

func (t *turns) places(now time.Time) int {
	if now.Sub(t.quietSeen) >= recent {
		return mostPlaces
	}
	return min(max(int(t.syncTime()/perPlace), fewestPlaces), mostPlaces)
}

// enter returns once the upstream may go on. leave must be called afterwards.
func (t *turns) enter(upstream string) *turn {
	t.mu.Lock()
	own, now := t.all[upstream], time.Now()
	if own == nil {
		own = new(turn)
		if t.all == nil {
			t.all = map[string]*turn{}
		}
		t.all[upstream] = own
	}
	has := own.inside + len(own.waiting)
	if has >= fewestPlaces/4 {
		own.busy = now
	} else if t.inside > has && now.Sub(own.busy) >= recent {
		t.quietSeen = now
	}
	if has == 0 || t.line == nil && t.inside < t.places(now) {
		t.inside, own.inside = t.inside+1, own.inside+1
		t.mu.Unlock()
		return own
	}
	admitted := make(chan struct{})
	own.waiting = append(own.waiting, admitted)
	if len(own.waiting) == 1 {
		t.line = append(t.line, own)
	}
	t.mu.Unlock()
	<-admitted
	return own
}

func (t *turns) leave(own *turn) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.inside, own.inside = t.inside-1, own.inside-1
	// Give the freed slot to this upstream's own waiter, so that many other upstreams cannot starve it.
	if own.inside == 0 && len(own.waiting) > 0 {
		t.admit(slices.Index(t.line, own))
	}
	for t.line != nil && t.inside < t.places(time.Now()) {
		t.admit(0)
	}
}

// admit lets in the next trigger of the upstream at a position in the line.
func (t *turns) admit(position int) {
	next := t.line[position]
	close(next.waiting[0])
	t.line, next.waiting = slices.Delete(t.line, position, position+1), next.waiting[1:]
	t.inside, next.inside = t.inside+1, next.inside+1
	if len(next.waiting) > 0 {
		t.line = append(t.line, next)
	}
	if len(t.line) == 0 {
		t.line = nil
	}
}
