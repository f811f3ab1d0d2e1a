// Package cit is the driver for downstreams that speak a dialect of CI/T.
//
// A Send whose request was written and whose answer was lost is reported as Unsure, since the downstream
// may have the trigger. A status carries a fingerprint of the trigger that it quotes, so that the lane can
// tell when a downstream has reused a location. A Driver holds only what it can learn again by asking.
package cit

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/http/httptrace"
	"sync/atomic"
	"time"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/driver"
)

// Driver implements cascade.Driver.
type Driver struct {
	client  *cdni.Client
	timeout time.Duration
	// pid is the downstream's in the config, and own the one that it has given, once it has been asked.
	pid cdni.PID
	own atomic.Pointer[cdni.PID]
	// waits is set once the downstream has honoured Prefer: wait.
	waits       atomic.Bool
	collections collections
}

// New returns a driver whose requests each take at most timeout, beyond any
// time that the downstream has agreed to hold them.
func New(client *cdni.Client, pid cdni.PID, timeout time.Duration) *Driver {
	return &Driver{client: client, pid: pid, timeout: timeout}
}

// withTimeout returns a request's context, and the wait to ask for. Until the
// downstream is known to honour waits, one must fit inside the timeout.
func (d *Driver) withTimeout(ctx context.Context, wait time.Duration) (context.Context, context.CancelFunc, time.Duration) {
	timeout := d.timeout
	if d.waits.Load() {
		timeout += wait
	} else {
		wait = min(wait, timeout/2)
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	return ctx, cancel, wait
}

func (d *Driver) answered(a cdni.Answer) cascade.Report {
	if a.Waits {
		d.waits.Store(true)
	}
	return cascade.Report{Location: a.Location, Status: a.Status, ETag: a.ETag, Waits: d.waits.Load()}
}

// Send implements cascade.Driver.
func (d *Driver) Send(ctx context.Context, o cascade.Order) cascade.Report {
	ctx, cancel, wait := d.withTimeout(ctx, o.Wait)
	defer cancel()
	var written atomic.Bool
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{
		WroteRequest: func(w httptrace.WroteRequestInfo) { written.Store(w.Err == nil) },
	})
	var a cdni.Answer
	body, err := d.client.Dialect.EncodeTrigger(o.Trigger)
	if err == nil {
		a, err = d.client.CreateEncoded(ctx, body, cdni.Options{Key: o.Key, Wait: wait, Loop: o.Mark.String()})
	}
	if err == nil {
		r := d.answered(a)
		if a.Status == nil || !a.Status.State.Finished() {
			r.Identity = cmp.Or(d.fingerprintOf(a), fingerprint(o.Trigger))
		}
		return r
	}
	r := driver.Classify(err)
	if driver.IsMissing(err) {
		return driver.Misconfigured(err, r.Cause+": nothing takes triggers at its URL")
	}
	if e, ok := errors.AsType[*cdni.RejectionError](err); ok && !r.TooLarge && r.Verdict == cascade.Refused {
		// No trigger was created, so the error is about all that was sent, whatever part of it the body quotes.
		r.Status = &cdni.Status{State: cdni.Failed, Errors: []cdni.Error{{Code: e.Code, CDN: e.CDN, Description: r.Cause}}}
		return r
	}
	// A gateway's 504 is a lost answer too. Any other status is a plain no.
	status := statusOf(err)
	r.Unsure = written.Load() && (status == 0 || status == http.StatusGatewayTimeout)
	r.Outage = !written.Load() || status == http.StatusBadGateway || status == http.StatusServiceUnavailable
	return r
}

// Poll implements cascade.Driver.
func (d *Driver) Poll(ctx context.Context, location, etag string, wait time.Duration) cascade.Report {
	ctx, cancel, wait := d.withTimeout(ctx, wait)
	defer cancel()
	a, err := d.client.Get(ctx, location, cdni.Options{ETag: etag, Wait: wait})
	if err != nil {
		return classifyExisting(err)
	}
	return d.statusReport(a)
}

// statusReport is for an answer about a trigger that was sent earlier.
func (d *Driver) statusReport(a cdni.Answer) cascade.Report {
	r := d.answered(a)
	r.Identity = d.fingerprintOf(a)
	return r
}

func (d *Driver) fingerprintOf(a cdni.Answer) uint64 {
	if a.Status == nil {
		return 0
	}
	return fingerprint(Quoted(d.client.Dialect, a.Body))
}

// Cancel implements cascade.Driver.
func (d *Driver) Cancel(ctx context.Context, location string, path []cdni.PID) cascade.Report {
	ctx, cancel, _ := d.withTimeout(ctx, 0)
	defer cancel()
	return d.commandReport(d.client.Cancel(ctx, location, path))
}

// Start implements cascade.Driver.
func (d *Driver) Start(ctx context.Context, location string) cascade.Report {
	ctx, cancel, _ := d.withTimeout(ctx, 0)
	defer cancel()
	return d.commandReport(d.client.Start(ctx, location))
}

func (d *Driver) commandReport(a cdni.Answer, err error) cascade.Report {
	if err == nil {
		return d.statusReport(a)
	}
	r := classifyOptional(err)
	if r.Verdict == cascade.Gone {
		// A 404 may be about the operation and not the trigger. A poll will tell.
		r.Verdict = cascade.Unsupported
	}
	return r
}

// Delete implements cascade.Driver.
func (d *Driver) Delete(ctx context.Context, location string) cascade.Report {
	ctx, cancel, _ := d.withTimeout(ctx, 0)
	defer cancel()
	if err := d.client.Delete(ctx, location); err != nil {
		return classifyOptional(err)
	}
	return cascade.Report{}
}

func statusOf(err error) int {
	if e, ok := errors.AsType[*cdni.HTTPError](err); ok {
		return e.Status
	}
	return 0
}
