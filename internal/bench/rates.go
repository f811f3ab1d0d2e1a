package bench

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"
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

// trial is the rate of a server that is started for it.
func (r *run) trial(complete bool, start func() (*server, error)) func() (float64, error) {
	return func() (float64, error) {
		s, err := start()
		if err != nil {
			return 0, err
		}
		return r.postRate(s, complete)
	}
}

func (r *run) accept() error {
	rates, err := r.medians(
		r.trial(false, func() (*server, error) { return r.start("bare", order{Store: r.path(".db")}) }),
		r.trial(false, func() (*server, error) { return r.behindDead(1) }),
		r.trial(false, func() (*server, error) { return r.behindDead(3) }))
	if err == nil {
		r.reportRatio("with 1 leg", rates[1], "bare handler", rates[0], 0.6)
		r.reportRatio("with 3 legs", rates[2], "bare handler", rates[0], 0.6)
	}
	return err
}

func (r *run) complete() error {
	withSinks := func(start func(urls []string) (*server, error)) func() (float64, error) {
		return r.trial(true, func() (*server, error) {
			urls, err := r.sinks(3, nil)
			if err != nil {
				return nil, err
			}
			return start(urls)
		})
	}
	rates, err := r.medians(
		withSinks(func(urls []string) (*server, error) { return r.start("proxy", order{Downstreams: urls}) }),
		withSinks(func(urls []string) (*server, error) { return r.tcdn("", urls...) }),
		withSinks(func(urls []string) (*server, error) { return r.tcdn(", merge: true", urls...) }))
	if err == nil {
		r.reportRatio("tcdn", rates[1], "stateless proxy", rates[0], 0.6)
		r.reportRatio("with merge", rates[2], "stateless proxy", rates[0], 1.25)
	}
	return err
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
