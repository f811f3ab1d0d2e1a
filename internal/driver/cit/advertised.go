package cit

import (
	"context"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/driver"
)

// Endpoint is a place where triggers are posted.
type Endpoint struct {
	Root    string
	Dialect cdni.Dialect
	// Guessed is set for the configured url of a downstream whose advertisement has never been read. It may be one region of several.
	Guessed bool
}

// Region is the endpoint for a part of a downstream's footprint.
type Region struct {
	Endpoint
	// Name is what an Order calls it.
	Name string
}

// locationSuffix goes after a leg's location, so that it is followed at the endpoint that took it.
func (e Endpoint) locationSuffix() string {
	if e.Guessed {
		return "#" + string(e.Dialect) + "?@" + e.Root
	}
	return "#" + string(e.Dialect) + "@" + e.Root
}

// qualify turns complete into processed if the endpoint may be only one region of the downstream.
func (e Endpoint) qualify(r cascade.Report) cascade.Report {
	if e.Guessed && r.Status != nil && r.Status.State == cdni.Complete {
		r.Status.State, r.Status.Reason = cdni.Processed, "its advertisement has never been read, so it may have other regions than the one at its configured URL"
	}
	return r
}

// Advertised is the driver of a downstream whose endpoints may change.
type Advertised struct {
	// Current returns those of now, and Connect makes the driver of one.
	Current func() map[cdni.Subject][]Region
	Connect func(Endpoint) *Driver
	// Configured is for a location with no suffix.
	Configured Endpoint

	mu      sync.Mutex
	drivers map[Endpoint]*Driver
}

func (a *Advertised) at(e Endpoint) *Driver {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.drivers[e] == nil {
		if a.drivers == nil || len(a.drivers) > 64 {
			a.drivers = map[Endpoint]*Driver{}
		}
		a.drivers[e] = a.Connect(e)
	}
	return a.drivers[e]
}

func (a *Advertised) split(marked string) (e Endpoint, location string) {
	i := strings.LastIndexByte(marked, '#')
	dialect, root, ok := strings.Cut(marked[i+1:], "@")
	if i < 0 || !ok {
		return a.Configured, marked
	}
	dialect, guessed := strings.CutSuffix(dialect, "?")
	return Endpoint{root, cdni.Dialect(dialect), guessed}, marked[:i]
}

var notYetAdvertised = cascade.Report{Verdict: cascade.Deferred, Pause: time.Second, Cause: "its advertisement, which names its endpoint, has not been read"}

// Send implements cascade.Driver.
func (a *Advertised) Send(ctx context.Context, o cascade.Order) cascade.Report {
	all := a.Current()
	regions := all[o.Trigger.Specs[0].Subject]
	i := slices.IndexFunc(regions, func(r Region) bool { return r.Name == o.Region || len(regions) == 1 })
	switch {
	case regions == nil || slices.ContainsFunc(o.Trigger.Specs, func(s cdni.Spec) bool { return !slices.Equal(all[s.Subject], regions) }):
		return cascade.Report{Verdict: cascade.Refused, Code: cdni.ESubject, Cause: "the downstream CDN no longer advertises one endpoint for these subjects"}
	case i < 0: // The cascade is about to be told, and will then divide the leg anew.
		return cascade.Report{Verdict: cascade.Deferred, Cause: "its advertised endpoints have just changed"}
	case regions[i].Root == "":
		return notYetAdvertised
	}
	e := regions[i].Endpoint
	r := a.at(e).Send(ctx, o)
	if r.Location != "" {
		r.Location += e.locationSuffix()
	}
	return e.qualify(r)
}

// Poll implements cascade.Driver.
func (a *Advertised) Poll(ctx context.Context, marked, etag string, wait time.Duration) cascade.Report {
	e, location := a.split(marked)
	return e.qualify(a.at(e).Poll(ctx, location, etag, wait))
}

// Start implements cascade.Driver.
func (a *Advertised) Start(ctx context.Context, marked string) cascade.Report {
	e, location := a.split(marked)
	return e.qualify(a.at(e).Start(ctx, location))
}

// Cancel implements cascade.Driver.
func (a *Advertised) Cancel(ctx context.Context, marked string, path []cdni.PID) cascade.Report {
	e, location := a.split(marked)
	return e.qualify(a.at(e).Cancel(ctx, location, path))
}

// Delete implements cascade.Driver.
func (a *Advertised) Delete(ctx context.Context, marked string) cascade.Report {
	e, location := a.split(marked)
	return a.at(e).Delete(ctx, location)
}

func (a *Advertised) known() []Endpoint {
	var all []Endpoint
	for _, regions := range a.Current() {
		for _, r := range regions {
			all = append(all, r.Endpoint)
		}
	}
	slices.SortFunc(all, func(x, y Endpoint) int { return strings.Compare(x.locationSuffix(), y.locationSuffix()) })
	return slices.DeleteFunc(slices.Compact(all), func(e Endpoint) bool { return e.Root == "" })
}

// Open implements cascade.Driver. The legs of earlier endpoints are polled one by one.
func (a *Advertised) Open(ctx context.Context) (func(string) bool, cascade.Report) {
	open := map[Endpoint]func(string) bool{}
	for _, e := range a.known() {
		var r cascade.Report
		open[e], r = a.at(e).Open(ctx)
		if r.Verdict != cascade.Answered {
			return nil, r
		}
	}
	return func(marked string) bool {
		e, location := a.split(marked)
		return open[e] != nil && open[e](location)
	}, cascade.Report{}
}

// Probe implements driver.Driver.
func (a *Advertised) Probe(ctx context.Context) (findings []driver.Finding) {
	for _, e := range a.known() {
		for _, f := range a.at(e).Probe(ctx) {
			f.Node = e.Root + " (" + string(e.Dialect) + ")"
			findings = append(findings, f)
		}
	}
	return findings
}
