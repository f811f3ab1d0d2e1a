package purgeapi

import (
	"math/rand/v2"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/tcdn/tcdn/internal/config"
)

// Bucket is one of an account's rate limits.
type Bucket int

// The buckets, as in config.Quotas. The zero value has no limit.
const (
	free Bucket = iota
	Requests
	Broad
	Objects
	Tags
)

// patience is how long a request waits for its tokens. If it needs longer, its legs wait on disk.
const patience = 2 * time.Second

// Account is the rate limits that downstreams share. It outlives a reload.
type Account struct {
	// polls keeps a lane's first, fast polls from running into the vendor's throttle.
	polls *rate.Limiter

	mu      sync.Mutex
	buckets [Tags + 1]bucket
}

type bucket struct {
	config.Rate
	tokens *rate.Limiter
	// shutUntil is when those that were sent away come back. Until then nobody gets a
	// token, or a stream of single legs would take each one from the batch that waits.
	shutUntil time.Time
}

// NewAccount returns one with full buckets.
func NewAccount() *Account { return &Account{polls: rate.NewLimiter(2, 4)} }

func (a *Account) setRates(q config.Quotas) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for which, r := range map[Bucket]config.Rate{Requests: q.Requests, Broad: q.Broad, Objects: q.Objects, Tags: q.Tags} {
		if b := &a.buckets[which]; b.Rate != r {
			if *b = (bucket{Rate: r}); r.Count > 0 {
				b.tokens = rate.NewLimiter(rate.Limit(float64(r.Count)/r.Per.Seconds()), r.Burst)
			}
		}
	}
}

// burst returns how many tokens a bucket holds, or zero if it has no limit.
func (a *Account) burst(which Bucket) int {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.buckets[which].Burst
}

// rush is how long those that were sent away take to come back.
const rush = 50 * time.Millisecond

// lot returns how long to wait before a take. When a bucket opens again, all its
// legs come at once, and lots are drawn, or the same batch might always lose.
func (a *Account) lot(g Group) time.Duration {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, which := range []Bucket{Requests, g.Once, g.Each} {
		if since := time.Since(a.buckets[which].shutUntil); 0 <= since && since < rush {
			return rand.N(rush)
		}
	}
	return 0
}

// take returns when a request of so many values may be made. If ok is false it
// has taken nothing, and that is when to ask again.
func (a *Account) take(g Group, values int) (at time.Time, ok bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	now := time.Now()
	costs := map[Bucket]int{Requests: 1, g.Once: 1, g.Each: values}
	at, ok = now, true
	for which, cost := range costs {
		b := &a.buckets[which]
		if b.tokens == nil {
			continue
		}
		ready := now.Add(time.Duration((float64(min(cost, b.Burst)) - b.tokens.TokensAt(now)) / float64(b.tokens.Limit()) * float64(time.Second)))
		if !b.shutUntil.After(now) && ready.Sub(now) > patience {
			b.shutUntil = ready.Truncate(time.Millisecond).Add(time.Millisecond)
		}
		if b.shutUntil.After(now) {
			ready, ok = b.shutUntil, false
		}
		if ready.After(at) {
			at = ready
		}
	}
	for which, cost := range costs {
		if b := &a.buckets[which]; ok && b.tokens != nil {
			b.tokens.ReserveN(now, min(cost, b.Burst))
		}
	}
	return at, ok
}
