package cit

import (
	"context"
	"fmt"
	"net/http"
	"strings"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/driver"
)

// Identify implements cascade.Identifier, by the cdn-id of the root (RFC 8007, section 5.1.3; v2, "Trigger Index").
func (d *Driver) Identify(ctx context.Context) cascade.Report {
	ctx, cancel, _ := d.withTimeout(ctx, 0)
	defer cancel()
	own, err := d.client.CDN(ctx)
	// A server that does not let its root be read has no way to say.
	if status := statusOf(err); err != nil && status != http.StatusMethodNotAllowed && status != http.StatusNotImplemented {
		return driver.Classify(err)
	}
	d.own.Store(&own)
	return cascade.Report{}
}

// Identity implements cascade.Identifier.
func (d *Driver) Identity() (cdni.PID, bool) {
	if own := d.own.Load(); own != nil {
		return *own, true
	}
	return "", false
}

// Probe implements driver.Driver.
func (d *Driver) Probe(ctx context.Context) []driver.Finding {
	ctx, cancel, _ := d.withTimeout(ctx, 0)
	defer cancel()
	own, err := d.client.CDN(ctx)
	if own != "" && !strings.EqualFold(string(own), string(d.pid)) {
		err = fmt.Errorf("it calls itself %.100q, and its pid in the config is %s; correct that, since loops are found by it", own, d.pid)
	}
	return []driver.Finding{{Detail: "its triggers can be read", Err: err}}
}

// Identify implements cascade.Identifier. All endpoints are one CDN's, so any can say.
func (a *Advertised) Identify(ctx context.Context) (r cascade.Report) {
	r = notYetAdvertised
	for _, e := range a.known() {
		r = a.at(e).Identify(ctx)
		if r.Verdict == cascade.Answered {
			break
		}
	}
	return r
}

// Identity implements cascade.Identifier.
func (a *Advertised) Identity() (cdni.PID, bool) {
	for _, e := range a.known() {
		if own, known := a.at(e).Identity(); known {
			return own, true
		}
	}
	return "", false
}
