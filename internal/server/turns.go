package server

import "sync"

// places is how many triggers may be on their way to the disk. That fills a
// commit, and bounds both its length and the memory of small triggers.
const places = 256

// turns shares those places among the upstreams. One that is alone may have them all. A place
// that comes free goes to the waiting upstreams in turn, and one that has none never waits.
type turns struct {
	mu     sync.Mutex
	inside int
	all    map[string]*turn
	// line has the upstreams that are waiting, the next to be served first.
	line []*turn
}

type turn struct {
	inside  int
	waiting []chan struct{}
}

// enter returns once the upstream may go on. leave must be called afterwards.
func (t *turns) enter(upstream string) *turn {
	t.mu.Lock()
	own := t.all[upstream]
	if own == nil {
		if own = new(turn); t.all == nil {
			t.all = map[string]*turn{}
		}
		t.all[upstream] = own
	}
	if t.inside < places || own.inside == 0 && len(own.waiting) == 0 {
		t.inside, own.inside = t.inside+1, own.inside+1
		t.mu.Unlock()
		return own
	}
	admitted := make(chan struct{})
	if own.waiting = append(own.waiting, admitted); len(own.waiting) == 1 {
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
	if t.inside >= places || len(t.line) == 0 {
		return
	}
	next := t.line[0]
	close(next.waiting[0])
	t.line, next.waiting = t.line[1:], next.waiting[1:]
	if t.inside, next.inside = t.inside+1, next.inside+1; len(next.waiting) > 0 {
		t.line = append(t.line, next)
	}
}
