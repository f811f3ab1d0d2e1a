// Package purgeapi drives a vendor's purge API. A vendor says what it calls
// things and makes one request. Fitting, batches, rates and the search for an
// item that spoils its batch are here.
package purgeapi

import (
	"context"
	"time"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/driver"
)

// Kind is a way of selecting objects.
type Kind int

// The kinds. Each is under both schemes, and tells upper case from lower.
const (
	// URL is one object.
	URL Kind = iota
	// AnyQuery is the objects at one path.
	AnyQuery
	// Prefix is all whose path starts so.
	Prefix
	Tag
	Everything
)

// Target is something to purge. Rest is what follows the host, or the tag. An API is
// given each spelling of it in turn.
type Target struct {
	Kind       Kind
	Host, Rest string
}

// Group is a form of request, and what it costs.
type Group struct {
	// Name is the vendor's for it.
	Name string
	// Most is how many values it takes, if that is fewer than the usual batch.
	Most int
	// Each is charged for each value, and Once for the request.
	Each, Once Bucket
}

// Call is one request.
type Call struct {
	Group  Group
	Values []string
	// Soft is set if marking the objects stale is enough.
	Soft bool
	// Key is the same whenever the same leg is sent again.
	Key string
}

// API is a vendor's.
type API interface {
	// Name returns the values that select exactly a target, or why none do. It is pure.
	Name(Target) (Group, []string, error)
	// Purge returns a Location if there is a status to poll. Otherwise it may
	// return a Status that says when the purge will have taken effect.
	Purge(context.Context, Call) cascade.Report
	Probe(context.Context) (detail string, err error)
}

// poller is an API that has a status.
type poller interface {
	Poll(ctx context.Context, location string) cascade.Report
}

// Driver implements driver.Driver and cascade.Fitter.
type Driver struct {
	driver.NoResources
	api     API
	config  settings
	account *Account
}

// Poll implements cascade.Driver.
func (d *Driver) Poll(ctx context.Context, location, etag string, wait time.Duration) cascade.Report {
	p, ok := d.api.(poller)
	if !ok {
		return d.NoResources.Poll(ctx, location, etag, wait)
	}
	if err := d.account.polls.Wait(ctx); err != nil {
		return driver.Classify(err)
	}
	return p.Poll(ctx, location)
}

// Probe implements driver.Driver.
func (d *Driver) Probe(ctx context.Context) []driver.Finding {
	detail, err := d.api.Probe(ctx)
	return []driver.Finding{{Detail: detail, Err: err}}
}

// Taken is the answer of an API that only acknowledges, and needs so long for the work.
func Taken(needs time.Duration) cascade.Report {
	now := time.Now()
	return cascade.Report{Status: &cdni.Status{State: cdni.Processed, Modified: now, Expected: now.Add(needs)}}
}

// Unreadable is for a success whose body does not say so.
func Unreadable() cascade.Report {
	return cascade.Report{Verdict: cascade.Deferred, Cause: "its answer could not be read"}
}
