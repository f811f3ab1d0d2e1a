// Package purgeapi drives a vendor's purge API. A vendor says what it calls things, and
// makes one request. Fitting, the zone's settings, batches, rates, the search for an item
// that spoils its batch, and the wait for each operation are here.
//
// How far a leg has come is in its Resume, and the rates are in the store. A Driver and its Account
// hold only what can be learnt again from the vendor, and are safe for concurrent use.
package purgeapi

import (
	"context"
	"errors"
	"net/http"
	"sync/atomic"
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
	// Prefetch is one object, to be fetched and not purged.
	Prefetch
)

// Target is something to act on. Rest is what follows the host, or the tag. An API is
// given each spelling of it in turn.
type Target struct {
	Kind       Kind
	Host, Rest string
	// AnyCase is set if a vendor that ignores case does no more than was asked.
	AnyCase bool
}

// IsHost reports whether it is all that one host has.
func (t Target) IsHost() bool { return t.Kind == Prefix && t.Rest == "/" }

// Group is a form of request, and what it costs.
type Group struct {
	// Name is the vendor's for it. Host is set if the request names one host for all its values.
	Name, Host string
	// MaxValues is how many values it takes, if that is fewer than the usual batch.
	MaxValues int
	// PerValue and AlsoPerValue are charged a token for each value, and PerRequest one for the request.
	PerValue, AlsoPerValue, PerRequest Bucket
	// Conditional is set if most zones cannot take it, so that nothing is widened to it.
	Conditional bool
}

// Call is one request. It has at least one value, since to some APIs none means all.
type Call struct {
	Group  Group
	Values []string
	// Soft is set if marking the objects stale is enough.
	Soft bool
	// Key is the same whenever the same request of the same leg is made again.
	Key string
}

// API is a vendor's.
type API interface {
	// Name returns the values that select exactly a target, or why none do. It is pure.
	Name(Target) (Group, []string, error)
	// Purge returns a Location if there is an operation to poll. Otherwise it
	// returns a Status, which may say when the purge will have taken effect.
	Purge(context.Context, Call) cascade.Report
	// Probe purges nothing.
	Probe(context.Context) (ProbeResult, error)
	// Authorize adds the credentials to a request.
	Authorize(req *http.Request, body []byte) error
	// Explain reads the body of a refusal. Either result may be empty.
	Explain(body []byte) (detail, requestID string)
}

// poller is an API that has operations. A Report's Until is when the next poll may be made.
type poller interface {
	Poll(ctx context.Context, location string) cascade.Report
}

// Driver implements driver.Driver and rewrite.Fitter.
type Driver struct {
	driver.NoResources
	api     API
	config  settings
	account *Account
	// accountNamed returns the one Account that has a name.
	accountNamed func(name string) *Account
	owner        atomic.Pointer[owner]
	readings     readings
}

// MaxSettling bounds the wait for a purge that a vendor has only acknowledged.
const MaxSettling = 15 * time.Minute

// Poll implements cascade.Driver.
func (d *Driver) Poll(ctx context.Context, location, etag string, wait time.Duration) cascade.Report {
	p, ok := d.api.(poller)
	if !ok {
		return d.NoResources.Poll(ctx, location, etag, wait)
	}
	location, doubt := withoutDoubt(location)
	if until, ok := d.account.nextPoll.Get(location); ok && time.Now().Before(until) {
		return cascade.Report{}
	}
	if err := d.account.polls.Wait(ctx); err != nil {
		return driver.Classify(err)
	}
	r := p.Poll(ctx, location)
	if s := r.Status; doubt != "" && s != nil && (s.State == cdni.Complete || s.State == cdni.Processed) {
		s.State, s.Reason = cdni.Processed, doubt
	}
	if errors.Is(r.Err, errOverloaded) {
		d.account.overloaded.Store(new(time.Now()))
	}
	return d.finishReport(location, r)
}

// finishReport does for an API's report what is the same at every vendor:
// it notes when the next poll may be made, applies settle, and adds the request ID.
func (d *Driver) finishReport(location string, r cascade.Report) cascade.Report {
	if r.Verdict == cascade.Answered && location != "" && r.Until.After(time.Now()) {
		d.account.nextPoll.Add(location, r.Until)
	}
	if r.Status != nil && r.Status.State == cdni.Processed && d.config.Settle > 0 {
		r.Status.Modified = time.Now()
		r.Status.Expected = r.Status.Modified.Add(d.config.Settle)
	}
	r.Cause += requestIDSuffix(requestIDOf(r.Err))
	return r
}

// Acknowledged is the answer of an API that does not confirm that the objects have gone, and needs so long for the work.
func Acknowledged(needs time.Duration) cascade.Report {
	now := time.Now()
	return cascade.Report{Status: &cdni.Status{State: cdni.Processed, Modified: now, Expected: now.Add(needs)}}
}

// AcknowledgedWithDoubt is Acknowledged for a purge of which less is known than usual.
func AcknowledgedWithDoubt(needs time.Duration, reason string) cascade.Report {
	r := Acknowledged(needs)
	r.Status.Reason = reason
	return r
}

// InProgress is the answer for an operation that has yet to end.
func InProgress(location string) cascade.Report {
	return cascade.Report{Location: location, Status: &cdni.Status{State: cdni.Active}}
}

// Aborted is the answer for an operation that the vendor has given up.
func Aborted(description string) cascade.Report {
	return cascade.Report{Status: &cdni.Status{State: cdni.Failed, Errors: []cdni.Error{{Code: cdni.ECDN, Description: description}}}}
}

var errOverloaded = errors.New("the vendor has dropped the operation, since there were too many")

// Overloaded is the answer for an operation that has failed only since there were too many. It is sent again until it passes.
func Overloaded() cascade.Report { return cascade.Report{Verdict: cascade.Gone, Err: errOverloaded} }
