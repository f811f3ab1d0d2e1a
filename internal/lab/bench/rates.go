package bench

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tcdn/tcdn/cdni"
)

// heldBack keeps a breaker open once it has opened.
const heldBack = ", breaker: {failures: 1, open-for: 1h}"

// behindDead starts a tcdn with dead downstreams.
func (r *run) behindDead(downstreams int) (*server, error) {
	url, err := r.dead()
	if err != nil {
		return nil, err
	}
	return r.tcdn(heldBack, slices.Repeat([]string{url}, downstreams)...)
}

// acceptRate is that of a server that is started for it.
func (r *run) acceptRate(start func() (*server, error)) func() (float64, error) {
	return func() (float64, error) {
		s, err := start()
		if err != nil {
			return 0, err
		}
		return r.postRate(s, false)
	}
}

func (r *run) accept() error {
	rates, err := r.medians(
		r.acceptRate(func() (*server, error) { return r.start("bare", order{Store: r.path(".db")}) }),
		r.acceptRate(func() (*server, error) { return r.behindDead(1) }),
		r.acceptRate(func() (*server, error) { return r.behindDead(3) }))
	if err == nil {
		r.reportRatio("with 1 leg", rates[1], "bare handler", rates[0], 0.6)
		r.reportRatio("with 3 legs", rates[2], "bare handler", rates[0], 0.6)
	}
	return err
}

func (r *run) complete() error {
	through := func(options string, rate func(*server) (float64, error)) func() (float64, error) {
		return func() (float64, error) {
			urls, err := r.sinks(3, nil)
			if err != nil {
				return 0, err
			}
			var s *server
			if options == "proxy" {
				s, err = r.start("proxy", order{Downstreams: urls})
			} else {
				s, err = r.tcdn(options, urls...)
			}
			if err != nil {
				return 0, err
			}
			return rate(s)
		}
	}
	const merge = ", merge: true"
	waiting := func(s *server) (float64, error) { return r.postRate(s, true) }
	rates, err := r.medians(through("proxy", waiting), through("", r.stormRate), through(merge, r.stormRate), through("", waiting), through(merge, waiting))
	if err == nil {
		r.reportRatio("a storm", rates[1], "stateless proxy", rates[0], 0.6)
		r.reportRatio("a storm with merge", rates[2], "stateless proxy", rates[0], 1.25)
		r.reportRatio("clients that wait", rates[3], "stateless proxy", rates[0], 0.6)
		r.reportRatio("clients that wait, with merge", rates[4], "stateless proxy", rates[0], 1.25)
	}
	return err
}

// stormRate has the clients post without waiting for the result. The clock
// stops when the last trigger is complete.
func (r *run) stormRate(s *server) (float64, error) {
	c, start := r.caller(loud), time.Now()
	posted, err := load(r.ctx, func(n int) bool { return n <= clients || time.Since(start) < r.Duration },
		func(_, n int) error { return c.post(s.roots[n%len(s.roots)], purge(site, n, 1), false) })
	// Lanes go in order, so little is left once this one is through.
	if err == nil {
		err = c.post(s.root, purge(site, 0, 1), true)
	}
	client := cdni.Client{Root: s.root, Dialect: cdni.V2, Token: loud, Transport: c.transport}
	count := func(state cdni.State) (n int) {
		var list *cdni.Collection
		if err == nil {
			list, _, err = client.List(r.ctx, s.root+"/state/"+string(state), cdni.Options{})
		}
		if err != nil {
			return 0
		}
		return len(slices.Collect(list.Triggers))
	}
	for count(cdni.Pending)+count(cdni.Active) > 0 {
		time.Sleep(time.Millisecond)
	}
	took := time.Since(start)
	if complete := count(cdni.Complete); err == nil && complete != posted+1 {
		err = fmt.Errorf("%d of %d triggers are complete", complete, posted+1)
	}
	return float64(posted+1) / took.Seconds(), err
}

func (r *run) isolation() error {
	healthy := func() (string, error) {
		urls, err := r.sinks(1, nil)
		return strings.Join(urls, ""), err
	}
	hanging := func() (string, error) {
		return r.listen(http.HandlerFunc(func(_ http.ResponseWriter, req *http.Request) {
			_, _ = io.Copy(io.Discard, req.Body) // Only then does net/http notice a caller leave.
			<-req.Context().Done()
		}))
	}
	rates, err := r.medians(r.othersRate(healthy), r.othersRate(r.dead), r.othersRate(hanging))
	if err == nil {
		r.reportRatio("with one dead", rates[1], "all healthy", rates[0], 0.9)
		r.reportRatio("with one hanging", rates[2], "all healthy", rates[0], 0.9)
	}
	return err
}

// othersRate is how fast two healthy downstreams are reached, beside a third.
// Each client sends its next trigger when both have had its last.
func (r *run) othersRate(third func() (string, error)) func() (float64, error) {
	return func() (float64, error) {
		var arrived [clients]chan struct{}
		for i := range arrived {
			arrived[i] = make(chan struct{}, 2)
		}
		urls, err := r.sinks(2, func(body []byte) {
			_, number, _ := bytes.Cut(body, []byte("segment-"))
			number, _, _ = bytes.Cut(number, []byte("."))
			if n, err := strconv.Atoi(string(number)); err == nil {
				arrived[n%clients] <- struct{}{}
			}
		})
		last, thirdErr := third()
		if err = errors.Join(err, thirdErr); err != nil {
			return 0, err
		}
		s, err := r.tcdn("", append(urls, last)...)
		if err != nil {
			return 0, err
		}
		c := r.caller(loud)
		return r.rate(func(client, n int) error {
			err := c.post(s.root, purge(site, n*clients+client, 1), false)
			for i := 0; err == nil && i < 2; i++ {
				select {
				case <-arrived[client]:
				case <-time.After(time.Minute):
					err = errors.New("a trigger did not reach a healthy downstream")
				}
			}
			return err
		})
	}
}
