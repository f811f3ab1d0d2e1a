package bench

import (
	"errors"
	"fmt"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
)

const megabyte = 1e6

// fill posts count one-URL purges.
func (r *run) fill(s *server, count int) error {
	c := r.caller(loud)
	_, err := load(r.ctx, func(n int) bool { return n <= count }, func(_, n int) error { return c.post(s.root, purge(site, n, 1), false) })
	return err
}

func (r *run) backlog() error {
	full, err := r.behindDead(1)
	if err == nil {
		err = r.fill(full, r.Backlog)
	}
	if err != nil {
		return err
	}
	m, err := full.memory()
	if err != nil {
		return err
	}
	r.report(m.Heap < 150*megabyte, fmt.Sprintf("heap %.0f MB with %d open triggers", float64(m.Heap)/megabyte, r.Backlog), "under 150 MB")
	full.stop()
	defer r.keepThroughRounds()() // Its dead downstream keeps its port.

	var ready time.Duration
	rates, err := r.medians(
		r.acceptRate(func() (*server, error) { return r.behindDead(1) }),
		r.acceptRate(func() (*server, error) {
			start := time.Now()
			s, err := r.start("full", full.order)
			if err == nil {
				err = r.fill(s, 1)
			}
			ready = max(ready, time.Since(start))
			return s, err
		}))
	if err == nil {
		r.report(ready <= 2*time.Second, fmt.Sprintf("first 201 at most %.0f ms after a restart", milliseconds(ready)), "within 2 s")
		r.reportRatio("accepts", rates[1], "empty store", rates[0], 0.7)
	}
	return err
}

// polling counts the requests of a downstream that finishes nothing.
func (r *run) polling() error {
	const poll = 250 * time.Millisecond
	edge := &endcdn.Edge{PID: "AS64501:0", Dialect: cdni.V2}
	edge.Misbehave(endcdn.Faults{Hold: cdni.Active})
	url, err := r.listen(edge)
	if err != nil {
		return err
	}
	s, err := r.tcdn(", poll: "+poll.String(), url)
	if err != nil {
		return err
	}
	var perRound []float64
	few, many := r.scaled(1000), r.scaled(10_000)
	for _, legs := range []int{few, many} {
		if err := r.fill(s, legs-len(edge.Jobs())); err != nil {
			return err
		}
		for deadline := time.Now().Add(time.Minute); len(edge.Jobs()) < legs; time.Sleep(poll) {
			if time.Now().After(deadline) {
				return errors.New("the legs did not reach the downstream")
			}
		}
		time.Sleep(4 * poll) // Polls are fast at first.
		before, rounds := len(edge.Requests()), max(r.Duration/poll, 4)
		time.Sleep(rounds * poll)
		perRound = append(perRound, float64(len(edge.Requests())-before)/float64(rounds))
	}
	r.report(perRound[1] <= 1.1*perRound[0], fmt.Sprintf("%.0f requests a round with %d open legs, %.0f with %d", perRound[1], many, perRound[0], few), "no growth")
	return nil
}

func (r *run) size() error {
	allocated := map[int][]float64{}
	trial := func(urls int) func() (float64, error) {
		return func() (float64, error) {
			sinks, err := r.sinks(3, nil)
			if err != nil {
				return 0, err
			}
			s, err := r.tcdn("", sinks...)
			if err != nil {
				return 0, err
			}
			before, memoryErr := s.memory()
			body, start := purge(site, 1_000_000, urls), time.Now()
			err = errors.Join(memoryErr, r.caller(loud).post(s.root, body, true))
			took := milliseconds(time.Since(start))
			after, memoryErr := s.memory()
			allocated[urls] = append(allocated[urls], float64(after.Allocated-before.Allocated)/megabyte)
			return took, errors.Join(err, memoryErr)
		}
	}
	few, many := r.scaled(10_000), r.scaled(100_000)
	ms, err := r.medians(trial(few), trial(many))
	if err != nil {
		return err
	}
	// Ten times the URLs would cost a hundred times as much if growth were quadratic.
	const linear, target = 15, "linear, taken as at most 15 x"
	small, large := quantile(allocated[few], 0.5), quantile(allocated[many], 0.5)
	r.report(ms[1] <= linear*ms[0], fmt.Sprintf("%d URLs complete in %.0f ms, %d in %.0f ms: %.1f x", many, ms[1], few, ms[0], ms[1]/ms[0]), target)
	r.report(large <= linear*small, fmt.Sprintf("%d URLs allocate %.0f MB, %d %.0f MB: %.1f x", many, large, few, small, large/small), target)
	r.report(large < 100, fmt.Sprintf("%d URLs allocate %.0f MB", many, large), "under 100 MB")
	return nil
}

func (r *run) scaled(n int) int {
	if r.Small {
		return n / 20
	}
	return n
}
