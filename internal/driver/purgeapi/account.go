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
	free Bucket = iota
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
	// patience is how long a request waits for its tokens. If it needs longer, its legs wait on disk.
	patience = 2 * time.Second
	// rush is how long those that were sent away take to come back.
	rush = 50 * time.Millisecond
)

// Account is the rate limits that downstreams and replicas share. It outlives a reload.
type Account struct {
	name   string
	ledger driver.Ledger
	// polls keeps a lane's first, fast polls from running into the vendor's throttle.
	polls *rate.Limiter
	// quiet has, for an operation, the time before which the vendor has asked not to be polled.
	quiet *lru.Cache[string, time.Time]
	// seen is the buckets as of the last take.
	seen atomic.Pointer[buckets]
	// overloaded is when an operation was last found to be Overloaded, if one was.
	overloaded atomic.Pointer[time.Time]
}

type buckets [bucketCount]bucket

// bucket is kept as times, since a rate.Limiter cannot be stored.
type bucket struct {
	// Full is when it has all its tokens again.
	Full time.Time `json:"full,omitzero"`
	// ShutUntil is when those that were sent away come back. Until then nobody gets a
	// token, or a stream of single legs would take each one from the batch that waits.
	ShutUntil time.Time `json:"shut-until,omitzero"`
}

// newAccount returns the account of a name in a ledger.
func newAccount(name string, ledger driver.Ledger, polls int) *Account {
	const mostOperations = 4096
	a := &Account{name: name, ledger: ledger, polls: rate.NewLimiter(rate.Limit(polls), 2*polls)}
	a.quiet, _ = lru.New[string, time.Time](mostOperations) // Only a size below one is an error.
	a.seen.Store(&buckets{})
	return a
}

// strained reports whether operations have been Overloaded of late.
func (a *Account) strained() bool {
	const remembered = 10 * time.Minute
	at := a.overloaded.Load()
	return at != nil && time.Since(*at) < remembered
}

func (g Group) buckets() []Bucket { return []Bucket{Requests, g.Once, g.Each, g.Also} }

// shutUntil returns a time before which a take is sure to fail. It does not read the store.
func (a *Account) shutUntil(g Group) (until time.Time) {
	for _, which := range g.buckets() {
		until = latest(until, a.seen.Load()[which].ShutUntil)
	}
	return until
}

// lot returns how long to wait before a take. When a bucket opens again, all its
// legs come at once, and lots are drawn, or the same batch might always lose.
func (a *Account) lot(g Group) time.Duration {
	for _, which := range g.buckets() {
		if since := time.Since(a.seen.Load()[which].ShutUntil); 0 <= since && since < rush {
			return rand.N(rush)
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
		at, ok = all.take(q, map[Bucket]int{Requests: 1, g.Once: 1, g.Each: values, g.Also: values}, time.Now().UTC())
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
		if !b.ShutUntil.After(now) && ready.Sub(now) > patience {
			b.ShutUntil = ready.Truncate(time.Millisecond).Add(time.Millisecond)
		}
		if b.ShutUntil.After(now) {
			ready, ok = b.ShutUntil, false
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
