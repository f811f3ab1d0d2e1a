// Package driver has what the drivers have in common. Each is in a folder below it.
//
// A driver makes requests and classifies their answers. It never retries a leg or stores one: the lane
// does that, by the Report. It reports complete only on the downstream's own word that the objects have
// gone, and processed for anything less. A fault that every leg would meet, such as a wrong URL or
// token, fails none of them: they wait until an operator has mended it.
package driver

import (
	"context"
	"slices"
	"time"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
)

// Driver is one that can also be tried out.
type Driver interface {
	cascade.Driver
	// Probe tests the link and the credentials, and purges nothing.
	Probe(ctx context.Context) []Finding
}

// Finding is what a probe has found of a downstream, or of one of its nodes.
type Finding struct {
	Node string
	// Detail says what is known to work, if there is no Err.
	Detail string
	// Warning is what the operator should mend, though it works.
	Warning string
	Err     error
}

// Turn is how long a Send goes on starting requests before other legs have theirs.
const Turn = time.Second

// Paged is for a Driver that makes as many requests as an Order needs.
type Paged interface {
	// Pages returns the PageItems and the PagesInTurn of a cascade.Downstream.
	Pages() (items int, inTurn bool)
}

// NoResources is for a downstream that keeps nothing of a trigger to ask about.
type NoResources struct{}

var unsupported = cascade.Report{Verdict: cascade.Unsupported}

// Poll implements cascade.Driver. The location is from when the downstream was of another kind.
func (NoResources) Poll(context.Context, string, string, time.Duration) cascade.Report {
	return cascade.Report{Verdict: cascade.Gone}
}

// Start implements cascade.Driver.
func (NoResources) Start(context.Context, string) cascade.Report { return unsupported }

// Cancel implements cascade.Driver.
func (NoResources) Cancel(context.Context, string, []cdni.PID) cascade.Report { return unsupported }

// Delete implements cascade.Driver.
func (NoResources) Delete(context.Context, string) cascade.Report { return unsupported }

// Open implements cascade.Driver.
func (NoResources) Open(context.Context) (func(string) bool, cascade.Report) { return nil, unsupported }

// Items returns a spec for each thing that a trigger selects.
func Items(t *cdni.Trigger) (items []cdni.Spec) {
	for _, s := range t.Specs {
		if len(s.Values) == 0 {
			items = append(items, s)
		}
		for value := range slices.Chunk(s.Values, 1) {
			items = append(items, cdni.Spec{Subject: s.Subject, Type: s.Type, Values: value})
		}
	}
	return items
}

// Failures are the errors of items, with one for each cause.
type Failures []cdni.Error

// Add records one.
func (f *Failures) Add(item cdni.Spec, code cdni.Code, cause string) {
	i := slices.IndexFunc(*f, func(e cdni.Error) bool { return e.Code == code && e.Description == cause })
	if i < 0 {
		i, *f = len(*f), append(*f, cdni.Error{Code: code, Description: cause})
	}
	(*f)[i].Specs = append((*f)[i].Specs, item)
}
