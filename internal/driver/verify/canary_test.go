package verify

import (
	"context"
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/exchange"
)

// roundingEdge has one copy. It gives a new one the age skew, as a cache does that rounds both the origin's Date and its own wait.
type roundingEdge struct {
	fetched time.Time
	skew    time.Duration
}

func (*roundingEdge) Name() string { return "edge" }

func (e *roundingEdge) Read(context.Context, driver.View) (driver.Copy, error) {
	if e.fetched.IsZero() {
		e.fetched = time.Now()
	}
	c := driver.Copy{Answer: &exchange.Answer{}}
	c.Status, c.At, c.HasAge, c.Age = http.StatusOK, time.Now(), true, time.Since(e.fetched).Truncate(time.Second)+e.skew
	return c, nil
}

func TestTheCanaryTellsANewCopyFromAnOldOneWhateverTheRounding(t *testing.T) {
	for _, c := range []struct {
		purges bool
		skew   time.Duration
	}{{true, 0}, {true, 2 * time.Second}, {false, 0}, {false, -time.Second}} {
		synctest.Test(t, func(t *testing.T) {
			edge := &roundingEdge{}
			canary := Canary{URL: "https://w.test/a", Edges: []driver.Edge{edge}, Purge: func(context.Context) (string, error) {
				if edge.skew = c.skew; c.purges {
					edge.fetched = time.Time{}
				}
				return "", nil
			}}
			if err := canary.Run(t.Context())[0].Err; (err == nil) != c.purges {
				t.Errorf("%+v: %v", c, err)
			}
		})
	}
}
