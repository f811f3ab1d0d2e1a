package bench

import (
	"errors"
	"fmt"
	"time"

	bolt "go.etcd.io/bbolt"
)

// times returns how many milliseconds each call took, one at a time with a
// pause between, for the length of a round.
func (r *run) times(do func(n int) error) (all []float64, err error) {
	const pause, warmUp = 2 * time.Millisecond, 3
	for n, begun := 0, time.Now(); err == nil && (n <= warmUp || time.Since(begun) < r.Duration); n++ {
		time.Sleep(pause)
		start := time.Now()
		err = errors.Join(do(n), r.ctx.Err())
		if n >= warmUp {
			all = append(all, milliseconds(time.Since(start)))
		}
	}
	return all, err
}

func (r *run) median(do func(n int) error) (float64, error) {
	all, err := r.times(do)
	if err != nil {
		return 0, err
	}
	return quantile(all, 0.5), nil
}

func (r *run) commitTime() (float64, error) {
	db, err := bolt.Open(r.path(".commit"), 0o600, nil)
	if err != nil {
		return 0, err
	}
	defer func() { _ = db.Close() }()
	return r.median(func(n int) error {
		return db.Update(func(tx *bolt.Tx) error {
			b, err := tx.CreateBucketIfNotExists([]byte("b"))
			if err != nil {
				return err
			}
			return b.Put(fmt.Append(nil, n), purge(site, n, 1))
		})
	})
}

// chain is the time to complete through a number of nodes that would, if they
// polled, do so once a minute.
func (r *run) chain(hops int) func() (float64, error) {
	return func() (float64, error) {
		urls, err := r.sinks(1, nil)
		for i := 0; err == nil && i < hops; i++ {
			var s *server
			if s, err = r.tcdn(", poll: 1m", urls...); err == nil {
				urls[0] = s.root
			}
		}
		if err != nil {
			return 0, err
		}
		c := r.caller(loud)
		return r.median(func(n int) error { return c.post(urls[0], purge(site, n, 1), true) })
	}
}

func (r *run) latency() error {
	ms, err := r.medians(r.commitTime, r.chain(0), r.chain(1), r.chain(3))
	if err != nil {
		return err
	}
	commit, direct := ms[0], ms[1]
	allowed := 3*commit + 2
	target := fmt.Sprintf("at most 3 commits of %.2f ms + 2 ms = %.2f ms", commit, allowed)
	r.report(ms[2]-direct <= allowed, fmt.Sprintf("%.2f ms over the %.2f ms of asking directly", ms[2]-direct, direct), target)
	r.report((ms[3]-direct)/3 <= allowed, fmt.Sprintf("%.2f ms a hop in a chain of 3", (ms[3]-direct)/3), target)
	return nil
}
