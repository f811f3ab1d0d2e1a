package signing

import (
	"context"
	"sync"
	"sync/atomic"
	"time"
)

// Ring is a key set that its owner may change. The last good one stands while no other can be read.
// It is safe for concurrent use.
type Ring struct {
	// Load reads the set, which is then used for MaxAge. OnError, if it is set, is told of each new reason why it cannot be read.
	Load    func(context.Context) ([]byte, error)
	MaxAge  time.Duration
	OnError func(error)

	loading sync.Mutex
	latest  atomic.Pointer[loaded]
}

type loaded struct {
	keys *Keys
	err  error
	at   time.Time
}

// minReloadInterval is how often a token with an unknown key can have the set read again.
const minReloadInterval = time.Second

// Fixed returns a ring that never changes.
func Fixed(k *Keys) *Ring { return new(Ring).Start(k) }

// Start gives a ring a set that has been read already.
func (r *Ring) Start(k *Keys) *Ring {
	r.latest.Store(&loaded{keys: k, at: time.Now()})
	return r
}

// Inherit gives a ring the set of another, and its age.
func (r *Ring) Inherit(from *Ring) { r.latest.Store(from.latest.Load()) }

// Keys returns the set in force. It returns an error only if no set has ever been read.
func (r *Ring) Keys(ctx context.Context) (*Keys, error) { return r.newerThan(ctx, r.MaxAge) }

// newerThan reads the set again if it is as old as age.
func (r *Ring) newerThan(ctx context.Context, age time.Duration) (*Keys, error) {
	l := r.latest.Load()
	if l == nil || l.keys == nil {
		age = minReloadInterval
	}
	// One request waits for the set, and the others go on with what there is, if there is any.
	due := r.Load != nil && (l == nil || time.Since(l.at) >= age)
	if due && r.lock(l == nil) {
		if now := r.latest.Load(); now == l {
			r.latest.Store(r.reload(context.WithoutCancel(ctx), l))
		}
		l = r.latest.Load()
		r.loading.Unlock()
	}
	if l.keys == nil {
		return nil, l.err
	}
	return l.keys, nil
}

func (r *Ring) lock(wait bool) bool {
	if wait {
		r.loading.Lock()
	}
	return wait || r.loading.TryLock()
}

func (r *Ring) reload(ctx context.Context, old *loaded) *loaded {
	l := &loaded{}
	data, err := r.Load(ctx)
	if err == nil {
		l.keys, err = ParseKeys(data)
	}
	l.at, l.err = time.Now(), err
	if err == nil {
		return l
	}
	if old != nil {
		l.keys = old.keys
	}
	if r.OnError != nil && (old == nil || old.err == nil || old.err.Error() != err.Error()) {
		r.OnError(err)
	}
	return l
}
