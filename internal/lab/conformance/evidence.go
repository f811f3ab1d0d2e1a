package conformance

import (
	"net/http"
	"slices"
	"time"

	"github.com/tcdn/tcdn/internal/lab/capture"
)

// trail is what one check has looked at.
type trail struct {
	// made are its own requests, and subject the trigger of an earlier check that it has used.
	made    []*capture.Exchange
	subject *created
	// relayed are requests that the server has made of the downstreams.
	relayed []*capture.Exchange
	// cited, if it is set, has just the exchanges that show a fault.
	cited []*capture.Exchange
}

func (t *trail) cite(answers ...*answer) {
	for _, a := range slices.Compact(answers) {
		t.cited = append(t.cited, a.exchange)
	}
}

// evidence returns the few exchanges that a verdict rests on: the last that changed something, and the last that read something.
func (t trail) evidence() []*capture.Exchange {
	if t.cited != nil {
		return t.cited
	}
	const mostOfEach = 2
	var writes, reads []*capture.Exchange
	for _, x := range slices.Backward(t.made) {
		polled := func(later *capture.Exchange) bool { return later.URL == x.URL }
		switch reading := x.Method == http.MethodGet || x.Method == http.MethodHead; {
		case !reading && len(writes) < mostOfEach:
			writes = append(writes, x)
		case reading && len(reads) < mostOfEach && !slices.ContainsFunc(reads, polled):
			reads = append(reads, x)
		}
	}
	if c := t.subject; c != nil && writes == nil {
		writes = append(writes, c.reply.exchange)
		if c.removal != nil {
			writes = []*capture.Exchange{c.removal.exchange}
		}
		if reads == nil && c.last != c.reply {
			reads = append(reads, c.last.exchange)
		}
	}
	all := slices.DeleteFunc(slices.Concat(writes, t.relayed, reads), func(x *capture.Exchange) bool { return x == nil })
	slices.SortStableFunc(all, func(a, b *capture.Exchange) int { return a.Began.Compare(b.Began) })
	return all
}

// shared returns a function that creates a trigger at its first call, for several checks to look at.
// It creates another well before the server may expire that one.
func (s *session) shared(create func() *created) func() *created {
	var c *created
	var since time.Time
	return func() *created {
		if c == nil || s.keeps > 0 && time.Since(since) > s.keeps/2 {
			c = create()
			since = time.Now()
		}
		s.trail.subject = c
		return c
	}
}
