// Package purgeapi drives a vendor's purge API. A vendor says what it calls things, and
// makes one request. Fitting, batches, rates, the search for an item that spoils its batch,
// and the wait for each operation are here.
//
// A Driver has no state of its own. How far a leg has come is in its Resume, and the
// rates are in the store. Account holds what is left, and is safe for concurrent use.
package purgeapi

import (
	"context"
	"net/http"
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
}

// Group is a form of request, and what it costs.
type Group struct {
	// Name is the vendor's for it. Host is set if the request names one host for all its values.
	Name, Host string
	// Most is how many values it takes, if that is fewer than the usual batch.
	Most int
	// Each and Also are charged for each value, and Once for the request.
	Each, Also, Once Bucket
	// Conditional is set if it is exact only with some settings at the vendor. The API
	// reads them first, and may refuse. Nothing is widened to such a request.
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
	Probe(context.Context) (Probed, error)
	// Authorize adds the credentials to a request.
	Authorize(req *http.Request, body []byte) error
	// Explain reads the body of a refusal. Either result may be empty.
	Explain(body []byte) (detail, requestID string)
}

// poller is an API that has operations. A Report's Until is when the next poll may be made.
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

// MaxSettling bounds the wait for a purge that a vendor has only acknowledged.
const MaxSettling = 15 * time.Minute

// Poll implements cascade.Driver.
func (d *Driver) Poll(ctx context.Context, location, etag string, wait time.Duration) cascade.Report {
	p, ok := d.api.(poller)
	if !ok {
		return d.NoResources.Poll(ctx, location, etag, wait)
	}
	if until, ok := d.account.quiet.Get(location); ok && time.Now().Before(until) {
		return cascade.Report{}
	}
	if err := d.account.polls.Wait(ctx); err != nil {
		return driver.Classify(err)
	}
	return d.heed(location, p.Poll(ctx, location))
}

// heed applies to an API's report what holds for every vendor.
func (d *Driver) heed(location string, r cascade.Report) cascade.Report {
	if r.Verdict == cascade.Answered && location != "" && r.Until.After(time.Now()) {
		d.account.quiet.Add(location, r.Until)
	}
	if r.Status != nil && r.Status.State == cdni.Processed && d.config.Settle > 0 {
		r.Status.Modified = time.Now()
		r.Status.Expected = r.Status.Modified.Add(d.config.Settle)
	}
	r.Cause += mention(requestIDOf(r.Err))
	return r
}

// Taken is the answer of an API that does not confirm that the objects have gone, and needs so long for the work.
func Taken(needs time.Duration) cascade.Report {
	now := time.Now()
	return cascade.Report{Status: &cdni.Status{State: cdni.Processed, Modified: now, Expected: now.Add(needs)}}
}

// Doubted is Taken for a purge of which less is known than usual.
func Doubted(reason string) cascade.Report {
	r := Taken(0)
	r.Status.Reason = reason
	return r
}

// AtWork is the answer for an operation that has yet to end.
func AtWork(location string) cascade.Report {
	return cascade.Report{Location: location, Status: &cdni.Status{State: cdni.Active}}
}

// Aborted is the answer for an operation that the vendor has given up.
func Aborted(description string) cascade.Report {
	return cascade.Report{Status: &cdni.Status{State: cdni.Failed, Errors: []cdni.Error{{Code: cdni.ECDN, Description: description}}}}
}
