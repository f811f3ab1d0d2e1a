package purgeapi

import (
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/go-json-experiment/json"
	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/time/rate"

	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/format/text"
)

// Bucket is one of an account's rate limits.
type Bucket int

// The buckets, as in Quotas. The zero value has no limit. The store has them by number, so a new one goes last.
const (
	unlimited Bucket = iota
	Requests
	Broad
	Objects
	Tags
	Exact
	Prefetches
	Codes
	bucketCount
)

func rateOf(q Quotas, which Bucket) Rate { return *q.rates()[which] }

const (
	// maxWaitInMemory is how long a request waits for its tokens. If it needs longer, its legs wait on disk.
	maxWaitInMemory = 2 * time.Second
	// jitterWindow is how long the legs that a bucket has turned away take to come back once it opens.
	jitterWindow = 50 * time.Millisecond
)

// Account is the rate limits that downstreams and replicas share. It outlives a reload.
type Account struct {
	name   string
	ledger driver.Ledger
	// polls keeps a lane's first, fast polls from running into the vendor's throttle.
	polls *rate.Limiter
	// nextPoll has, for an operation, the time before which the vendor has asked not to be polled.
	nextPoll *lru.Cache[string, time.Time]
	// seen is the buckets as of the last take.
	seen atomic.Pointer[buckets]
	// overloaded is when an operation was last found to be Overloaded, if one was.
	overloaded atomic.Pointer[time.Time]
}

type buckets [bucketCount]bucket

// bucket is kept as times, since a rate.Limiter cannot be stored.
type bucket struct {
	// Full is when the bucket has all its tokens again.
	Full time.Time `json:"full,omitzero"`
	// BlockedUntil is when the legs that were turned away come back. Until then nobody gets a
	// token, or a stream of single legs would take each one from the batch that waits.
	BlockedUntil time.Time `json:"shut-until,omitzero"`
}

// newAccount returns the account of a name in a ledger.
func newAccount(name string, ledger driver.Ledger, polls int) *Account {
	const mostOperations = 4096
	a := &Account{name: name, ledger: ledger, polls: rate.NewLimiter(rate.Limit(polls), 2*polls)}
	a.nextPoll, _ = lru.New[string, time.Time](mostOperations) // Only a size below one is an error.
	a.seen.Store(&buckets{})
	return a
}

// recentlyOverloaded reports whether operations have been Overloaded of late.
func (a *Account) recentlyOverloaded() bool {
	const remembered = 10 * time.Minute
	at := a.overloaded.Load()
	return at != nil && time.Since(*at) < remembered
}

func (g Group) buckets() []Bucket {
	return []Bucket{Requests, g.PerRequest, g.PerValue, g.AlsoPerValue}
}

// blockedUntil returns a time before which a take is sure to fail. It does not read the store.
func (a *Account) blockedUntil(g Group) (until time.Time) {
	for _, which := range g.buckets() {
		until = latest(until, a.seen.Load()[which].BlockedUntil)
	}
	return until
}

// jitter returns a random time to wait before a take. When a bucket opens again, all its
// legs come back at once, and in a fixed order the same batch might always lose.
func (a *Account) jitter(g Group) time.Duration {
	for _, which := range g.buckets() {
		if since := time.Since(a.seen.Load()[which].BlockedUntil); 0 <= since && since < jitterWindow {
			return rand.N(jitterWindow)
		}
	}
	return 0
}

// take returns when a request of so many values may be made. If ok is false it
// has taken nothing, and that is when to ask again.
func (a *Account) take(q Quotas, g Group, values int) (at time.Time, ok bool, err error) {
	err = a.ledger.Swap(a.name, func(state []byte) []byte {
		var all buckets
		var stored []bucket
		_ = json.Unmarshal(state, &stored) // At first there is none, and all are full.
		copy(all[:], stored)
		at, ok = all.take(q, map[Bucket]int{Requests: 1, g.PerRequest: 1, g.PerValue: values, g.AlsoPerValue: values}, time.Now().UTC())
		a.seen.Store(&all)
		return text.JSON(all)
	})
	return at, ok, err
}

func (all *buckets) take(q Quotas, costs map[Bucket]int, now time.Time) (at time.Time, ok bool) {
	at, ok = now, true
	after := *all
	for which, cost := range costs {
		b, r := &all[which], rateOf(q, which)
		if r.Count == 0 {
			continue
		}
		each := r.Per/time.Duration(r.Count) + 1
		after[which].Full = latest(b.Full, now).Add(time.Duration(min(cost, r.Burst)) * each)
		ready := after[which].Full.Add(-time.Duration(r.Burst) * each)
		if !b.BlockedUntil.After(now) && ready.Sub(now) > maxWaitInMemory {
			b.BlockedUntil = ready.Truncate(time.Millisecond).Add(time.Millisecond)
		}
		if b.BlockedUntil.After(now) {
			ready, ok = b.BlockedUntil, false
		}
		at = latest(at, ready)
	}
	if ok {
		*all = after
	}
	return at, ok
}

func latest(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
