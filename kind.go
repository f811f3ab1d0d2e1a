package tcdn

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/rewrite"
)

// Kind is a program's own kind of downstream.
type Kind struct {
	// Name is what a downstream's kind is in the config.
	Name string
	// Can says what its driver can be sent. Anything else fails before it gets there. With no
	// Actions, it is purges and invalidations of content URLs.
	Can cdni.Capabilities
	// Check may be nil. Its error is reported as a problem of the config, at the downstream's line.
	Check func(Downstream) error
	// New is called for each such downstream, at the start and at each reload. It should make no request.
	New func(Downstream) cascade.Driver
}

// Downstream is one entry of the config.
type Downstream struct {
	Name string
	// URL and Token are empty if the entry has none.
	URL, Token string
	// Options is the entry's mapping of that name, for whatever else the driver needs.
	Options map[string]string
	// Client has the entry's tls, oauth and timeout. It is nil in Check.
	Client *http.Client
}

// ErrRefused is for a DriverFunc to wrap in an error that no retry can mend.
var ErrRefused = errors.New("refused")

// DriverFunc is the driver of a downstream that carries a trigger out within one call. It gets the trigger in the downstream's
// own names, may be called concurrently, and must not change the trigger. The call may be repeated, so it must be safe to repeat.
//
// With nil, the leg is complete, so return that only once no viewer can get the old objects. An error that wraps ErrRefused
// fails the leg, and its text is shown to the upstream. Any other is logged, and the leg is tried again.
type DriverFunc func(ctx context.Context, t *cdni.Trigger) error

// Send implements cascade.Driver.
func (f DriverFunc) Send(ctx context.Context, o cascade.Order) cascade.Report {
	switch err := f(ctx, o.Trigger); {
	case err == nil:
		return cascade.Report{Status: &cdni.Status{State: cdni.Complete}}
	case errors.Is(err, ErrRefused):
		return cascade.Report{Verdict: cascade.Refused, Code: cdni.EReject, Cause: err.Error(), Err: err}
	default:
		return cascade.Report{Verdict: cascade.Down, Cause: "its driver has reported an error", Err: err}
	}
}

var stateless driver.NoResources

// Poll implements cascade.Driver. There is never anything to ask about.
func (DriverFunc) Poll(ctx context.Context, location, etag string, wait time.Duration) cascade.Report {
	return stateless.Poll(ctx, location, etag, wait)
}

// Start implements cascade.Driver, as unsupported.
func (DriverFunc) Start(ctx context.Context, location string) cascade.Report {
	return stateless.Start(ctx, location)
}

// Cancel implements cascade.Driver, as unsupported.
func (DriverFunc) Cancel(ctx context.Context, location string, path []cdni.PID) cascade.Report {
	return stateless.Cancel(ctx, location, path)
}

// Delete implements cascade.Driver, as unsupported.
func (DriverFunc) Delete(ctx context.Context, location string) cascade.Report {
	return stateless.Delete(ctx, location)
}

// Open implements cascade.Driver, as unsupported.
func (DriverFunc) Open(ctx context.Context) (func(string) bool, cascade.Report) {
	return stateless.Open(ctx)
}

func (k Kind) internal() driver.Kind {
	if k.Can.Actions == nil && k.Can.Scopes == nil {
		k.Can = driver.ContentOnly([]cdni.Action{cdni.Purge, cdni.Invalidate}, cdni.URLs)
	}
	return driver.Kind{
		Kind: config.Kind{
			Name: k.Name, Can: k.Can, Traits: config.Traits{OptionalURL: true}, Lacks: "forward-loops",
			Keys: func() config.Keys { return &ownKeys{check: k.Check} },
		},
		New: func(d config.Downstream, with driver.Parts) driver.Driver {
			entry := entryOf(&d)
			entry.Client = &http.Client{Transport: with.Link.Home, Timeout: d.Timeout}
			own := ownDriver{k.New(entry), d.Timeout}
			if fitter, ok := own.Driver.(rewrite.Fitter); ok {
				return fittingDriver{own, fitter}
			}
			return own
		},
	}
}

// ownKeys are those of a downstream of a program's own kind.
type ownKeys struct {
	config.Sized
	Options map[string]string `key:"options"`

	check func(Downstream) error
}

func entryOf(d *config.Downstream) Downstream {
	return Downstream{Name: d.Name, URL: d.URL, Token: string(d.Token), Options: d.Own.(*ownKeys).Options}
}

func (k *ownKeys) Check(c *config.Checker, key string, d *config.Downstream) {
	if k.check == nil {
		return
	}
	if err := k.check(entryOf(d)); err != nil {
		c.Fail(key, err.Error())
	}
}

// Place counts every option, since tcdn cannot tell which of them say where triggers go.
func (k *ownKeys) Place() string { return fmt.Sprintf("%q", k.Options) }

type ownDriver struct {
	cascade.Driver
	timeout time.Duration
}

type fittingDriver struct {
	ownDriver
	rewrite.Fitter
}

// Send ends the context after the downstream's timeout, beyond any time that the order may be held.
func (d ownDriver) Send(ctx context.Context, o cascade.Order) cascade.Report {
	if _, simple := d.Driver.(DriverFunc); simple {
		o.Wait = 0
	}
	ctx, cancel := context.WithTimeout(ctx, d.timeout+o.Wait)
	defer cancel()
	return d.Driver.Send(ctx, o)
}

func (ownDriver) Probe(context.Context) []driver.Finding { return nil }
