package server

import (
	"sync"
	"time"
)

const (
	// fairShare is how many triggers a flooding upstream may have on their way to
	// the disk while a quiet one is about.
	fairShare = 2
	// recent is how long an upstream counts as being about, or as flooding.
	recent = time.Second
)

// turns keeps one upstream's flood from filling the queues that all share: the
// processor's, and the store's. It holds the flood back only while an upstream
// that is not flooding would suffer, since large commits are what make tcdn fast.
type turns struct {
	mu  sync.Mutex
	all map[string]*turn
}

type turn struct {
	inside  int
	waiting []chan struct{}
	// seen is when it last came, and flooded when it last wanted more than its share.
	seen, flooded time.Time
}

// enter returns once the upstream may go on. leave must be called afterwards.
func (t *turns) enter(upstream string) (leave func()) {
	t.mu.Lock()
	own, now := t.all[upstream], time.Now()
	if own == nil {
		if own = new(turn); t.all == nil {
			t.all = map[string]*turn{}
		}
		t.all[upstream] = own
	}
	if own.seen = now; own.inside >= fairShare {
		own.flooded = now
	}
	admitted := make(chan struct{})
	own.waiting = append(own.waiting, admitted)
	t.admit(own, now)
	t.mu.Unlock()
	<-admitted
	return func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		own.inside--
		t.admit(own, time.Now())
	}
}

func (t *turns) admit(own *turn, now time.Time) {
	for len(own.waiting) > 0 && (own.inside < fairShare || !t.quietOneAbout(own, now)) {
		close(own.waiting[0])
		own.waiting, own.inside = own.waiting[1:], own.inside+1
	}
}

func (t *turns) quietOneAbout(except *turn, now time.Time) bool {
	for _, other := range t.all {
		if other != except && now.Sub(other.seen) < recent && now.Sub(other.flooded) >= recent {
			return true
		}
	}
	return false
}
