// Package telemetry turns what a node does into Prometheus metrics and
// OpenTelemetry traces.
//
// Its invariants:
//
//   - Nothing here holds up a trigger. Spans that cannot be sent are dropped.
//   - A label never has a value that a peer has chosen, so the number of series follows from the config.
//   - Gauges are read from the store at each scrape, so they are right after a restart.
package telemetry

import (
	"context"
	"net/http"
	"time"

	"go.uber.org/zap"

	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/store"
)

// Telemetry is one node's. It implements cascade.Observer.
type Telemetry struct {
	*metrics
	tracer  *tracer
	history history
}

// New sends spans by transport, if the config asks for them. Close must follow.
func New(c *config.Config, transport http.RoundTripper, log *zap.Logger) (*Telemetry, error) {
	t, err := newTracer(c, transport, log)
	if err != nil {
		return nil, err
	}
	return &Telemetry{metrics: newMetrics(), tracer: t}, nil
}

// Close gives the spans that are waiting a moment to be sent.
func (t *Telemetry) Close() {
	if t.tracer.provider != nil {
		ctx, cancel := context.WithTimeout(context.Background(), 2*time.Second)
		defer cancel()
		_ = t.tracer.provider.Shutdown(ctx) // The exporter has logged why.
	}
}

// Accepted implements cascade.Observer.
func (t *Telemetry) Accepted(r *store.Record) { t.countAccepted(r) }

// LegFinished implements cascade.Observer.
func (t *Telemetry) LegFinished(r *store.Record, leg int) {
	if l := &r.Legs[leg]; !l.Parted { // Its parts are counted in its place.
		t.countLeg(l)
		t.history.countLeg(l)
	}
	t.tracer.endLeg(r, leg)
}

// Finished implements cascade.Observer.
func (t *Telemetry) Finished(r *store.Record) {
	t.countFinished(r)
	t.tracer.endTrigger(r)
}

// Working implements cascade.Observer.
func (t *Telemetry) Working(ctx context.Context, r *store.Record, leg int) context.Context {
	return t.tracer.within(ctx, r, leg)
}
