package verify

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/store"
)

// maxTimeouts is how many an edge may cost one round of a takedown. One would let a single slow URL keep the others from being read.
const maxTimeouts = 3

var errSkipped = errors.New("not read, since the edge had timed out on other URLs")

// prove asks every edge for a URL of a takedown, whatever the others have answered. The age of an answer does not
// matter: an old 404 serves nothing, and a new 200 does. A redirect or a refusal may be for tcdn alone.
func (r *round) prove(ctx context.Context, url string) (found result) {
	for i, edge := range r.edges {
		c, err := r.ask(ctx, i, url)
		reading := store.Reading{URL: url, Edge: edge.Name(), At: store.At(time.Now())}
		answer := "no answer"
		if err != nil {
			reading.Note = err.Error()
		} else {
			reading.Status, answer = c.Status, fmt.Sprint("HTTP ", c.Status)
		}
		found.readings = append(found.readings, reading)
		// A tenant is not shown the address of a cache's node, so the edge has its number too.
		at := fmt.Sprintf("%s (edge %d of %d: %s)", edge.Name(), i+1, len(r.edges), answer)
		switch status := reading.Status; {
		case status == http.StatusNotFound, status == http.StatusGone, status == http.StatusUnavailableForLegalReasons:
			found.Gone++
		case status/100 == 2:
			found.Stale++
			found.staleAt = append(found.staleAt, at)
		default:
			found.Unknown++
			if found.doubt == "" {
				found.doubt = fmt.Sprintf("%s did not answer 404, 410 or 451 at %s", url, at)
			}
		}
	}
	return found
}

func (r *round) ask(ctx context.Context, edge int, url string) (c driver.Copy, _ error) {
	view, err := driver.ViewOf(url)
	if err != nil {
		return c, err
	}
	if r.failures[edge].Load() >= maxTimeouts {
		return c, errSkipped
	}
	c, err = r.edges[edge].Read(ctx, view)
	if errors.Is(err, context.DeadlineExceeded) {
		r.failures[edge].Add(1)
	}
	return c, err
}
