package telemetry

import (
	"context"
	"time"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
)

var outcomes = map[cascade.Verdict]string{
	cascade.Answered: "answered", cascade.Down: "down", cascade.Deferred: "deferred",
	cascade.Refused: "refused", cascade.Gone: "gone", cascade.Unsupported: "unsupported", cascade.Unfinished: "unfinished",
}

// Driver returns d with its requests counted and traced.
func (t *Telemetry) Driver(downstream string, d cascade.Driver) cascade.Driver {
	return &driver{d, t, downstream}
}

type driver struct {
	inner cascade.Driver
	*Telemetry
	name string
}

// measure makes a span only within a leg's, and so none for polls, which would bury the rest.
func (d *driver) measure(ctx context.Context, operation string, request func(context.Context) cascade.Report) cascade.Report {
	traced, end := d.tracer.request(ctx, operation, d.name)
	r := request(traced)
	end(r)
	if ctx.Err() == nil { // A request that a stop cuts short says nothing of the downstream.
		d.requests.WithLabelValues(d.name, operation, outcomes[r.Verdict]).Inc()
	}
	return r
}

func (d *driver) Send(ctx context.Context, o cascade.Order) cascade.Report {
	began := time.Now()
	r := d.measure(ctx, "send", func(ctx context.Context) cascade.Report { return d.inner.Send(ctx, o) })
	d.requestTime.WithLabelValues(d.name).Observe(time.Since(began).Seconds())
	return r
}

func (d *driver) Poll(ctx context.Context, location, etag string, wait time.Duration) cascade.Report {
	return d.measure(ctx, "poll", func(ctx context.Context) cascade.Report { return d.inner.Poll(ctx, location, etag, wait) })
}

func (d *driver) Start(ctx context.Context, location string) cascade.Report {
	return d.measure(ctx, "start", func(ctx context.Context) cascade.Report { return d.inner.Start(ctx, location) })
}

func (d *driver) Cancel(ctx context.Context, location string, path []cdni.PID) cascade.Report {
	return d.measure(ctx, "cancel", func(ctx context.Context) cascade.Report { return d.inner.Cancel(ctx, location, path) })
}

func (d *driver) Delete(ctx context.Context, location string) cascade.Report {
	return d.measure(ctx, "delete", func(ctx context.Context) cascade.Report { return d.inner.Delete(ctx, location) })
}

func (d *driver) Open(ctx context.Context) (isOpen func(string) bool, r cascade.Report) {
	r = d.measure(ctx, "list", func(ctx context.Context) (r cascade.Report) {
		isOpen, r = d.inner.Open(ctx)
		return r
	})
	return isOpen, r
}
