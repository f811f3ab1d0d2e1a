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
		r.reportRatio("with 1 leg", rates[1], "bare handler", rates[0], 0.8)
		r.reportRatio("with 3 legs", rates[2], "bare handler", rates[0], 0.8)
	}
	return err
}

// through is the rate of a server that is started for it, with three downstreams.
func (r *run) through(start func(downstreams []string) (*server, error), rate func(*server) (float64, error)) func() (float64, error) {
	return func() (float64, error) {
		urls, err := r.sinks(3, nil)
		if err != nil {
			return 0, err
		}
		s, err := start(urls)
		if err != nil {
			return 0, err
		}
		return rate(s)
	}
}

func (r *run) complete() error {
	proxy := func(urls []string) (*server, error) { return r.start("proxy", order{Downstreams: urls}) }
	relay := func(urls []string) (*server, error) {
		return r.start("relay", order{Downstreams: urls, Store: r.path(".db")})
	}
	single := func(urls []string) (*server, error) { return r.tcdn("", urls...) }
	merging := func(urls []string) (*server, error) { return r.tcdn(", merge: true", urls...) }
	waiting := func(s *server) (float64, error) { return r.postRate(s, true) }
	rates, err := r.medians(r.through(relay, r.stormRate), r.through(single, r.stormRate), r.through(merging, r.stormRate),
		r.through(proxy, waiting), r.through(single, waiting), r.through(merging, waiting))
	if err == nil {
		r.reportRatio("a storm", rates[1], "relay", rates[0], 0.8)
		r.reportRatio("a storm with merge", rates[2], "relay", rates[0], 1.7)
		r.note(fmt.Sprintf("to the stateless proxy's %.0f/s: the relay %.2f x, clients that wait %.2f x, and with merge %.2f x",
			rates[3], rates[0]/rates[3], rates[4]/rates[3], rates[5]/rates[3]))
	}
	return err
}

// stormRate has the clients of one upstream post without waiting for the result.
func (r *run) stormRate(s *server) (float64, error) {
	c := r.caller(loud)
	return r.storm(s, []string{loud}, func(n int) error { return c.post(s.rootFor(n), purge(site, n, 1), false) })
}

// storm has the clients make triggers for a round, with some upstreams' tokens. The clock stops when
// the last has finished, and they must then all be complete.
func (r *run) storm(s *server, tokens []string, post func(n int) error) (float64, error) {
	start := time.Now()
	posted, err := load(r.ctx, func(n int) bool { return n <= clients || time.Since(start) < r.Duration }, func(_, n int) error { return post(n) })
	for finished := 0; err == nil; time.Sleep(2 * time.Millisecond) {
		finished, err = s.finished()
		if finished == posted {
			break
		}
		if time.Since(start) > 20*r.Duration+time.Minute {
			err = fmt.Errorf("%d of %d triggers have finished", finished, posted)
		}
	}
	rate := float64(posted) / time.Since(start).Seconds()
	s.triggers = posted
	if err != nil || s.order.Config == "" {
		return rate, err
	}
	complete, transport := 0, r.caller("").transport
	for _, token := range tokens {
		client := cdni.Client{Root: s.root, Dialect: cdni.V2, Token: token, Transport: transport}
		list, _, err := client.List(r.ctx, s.root+"/state/complete", cdni.Options{})
		if err != nil {
			return 0, err
		}
		complete += len(slices.Collect(list.Triggers))
	}
	if complete != posted {
		return 0, fmt.Errorf("%d of %d triggers are complete", complete, posted)
	}
	return rate, nil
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
