package bench

import (
	"errors"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"
)

// tenants compares storms that are spread over many upstreams with one upstream's.
func (r *run) tenants() error {
	trial := func(count int) func() (float64, error) {
		start := func(urls []string) (*server, error) { return r.tcdnWith(setup{downstreams: urls, tenants: count}) }
		return r.through(start, func(s *server) (float64, error) {
			tokens, hosts, transport := make([]string, count), make([]string, count), r.caller("").transport
			for i := range count {
				tokens[i], hosts[i] = tenant(i)
			}
			return r.storm(s, tokens, func(n int) error {
				return caller{transport, tokens[n%count]}.post(s.root, purge(hosts[n%count], n, 1), false)
			})
		})
	}
	few, many := r.scaled(200), r.scaled(2000)
	rates, err := r.medians(trial(1), trial(few), trial(many))
	if err == nil {
		r.reportRatio(fmt.Sprint(few, " busy tenants"), rates[1], "one", rates[0], 0.9)
		r.reportRatio(fmt.Sprint(many, " busy tenants"), rates[2], "one", rates[0], 0.9)
	}
	return err
}

// quietPause makes five triggers a second.
const quietPause = 200 * time.Millisecond

// flood compares a busy upstream and a quiet one, side by side, with each of them alone.
func (r *run) flood() error {
	// A round has few of the quiet one's triggers, so those of all rounds are taken together.
	var alone, beside []float64
	single := func(urls []string) (*server, error) { return r.tcdn("", urls...) }
	withQuiet := func(times *[]float64, busy func(*server) (float64, error)) func(*server) (float64, error) {
		return func(s *server) (float64, error) {
			client, err := r.start("quiet", order{Quiet: s.root})
			if err != nil {
				return 0, err
			}
			var quiet errgroup.Group
			quiet.Go(func() error { return r.postQuietly(client, times) })
			rate, err := busy(s)
			return rate, errors.Join(err, quiet.Wait())
		}
	}
	idle := func(*server) (float64, error) { return 0, nil }
	rates, err := r.medians(r.through(single, r.busyRate), r.through(single, withQuiet(&beside, r.busyRate)), r.through(single, withQuiet(&alone, idle)))
	if err != nil {
		return err
	}
	r.reportRatio("a busy tenant beside a quiet one", rates[1], "alone", rates[0], 0.8)
	own, with := quantile(alone, 0.99), quantile(beside, 0.99)
	r.report(with <= 3*own, fmt.Sprintf("the quiet one's p99 to the 201, of %d: %.1f ms, alone %.1f ms: %.2f x; its median %.1f ms, alone %.1f ms",
		len(beside), with, own, with/own, quantile(beside, 0.5), quantile(alone, 0.5)), "at most 3 x")
	return nil
}

// busyRate is how many triggers a second are finished while the clients post as fast as they are answered.
func (r *run) busyRate(s *server) (float64, error) {
	c, start := r.caller(loud), time.Now()
	_, err := load(r.ctx, func(n int) bool { return n <= clients || time.Since(start) < 2*r.Duration },
		func(_, n int) error { return c.post(s.root, purge(site, n, 1), false) })
	finished, unread := s.finished()
	return float64(finished) / time.Since(start).Seconds(), errors.Join(err, unread)
}

// postQuietly adds how many milliseconds each of the quiet upstream's triggers took, but for the first, which
// opens the connection. Its client has a process of its own, or it would wait behind the busy one's.
func (r *run) postQuietly(client *server, times *[]float64) error {
	for n := range max(int(2*r.Duration/quietPause), 2) {
		start, took := time.Now(), 0.0
		_, err := fmt.Fprintln(client.in, askPost)
		if err == nil {
			_, err = fmt.Fscanln(client.out, &took)
		}
		if err != nil {
			return fmt.Errorf("the quiet client has failed: %w", err)
		}
		if n > 0 {
			*times = append(*times, took)
		}
		time.Sleep(min(quietPause, r.Duration) - time.Since(start))
	}
	return nil
}
