// Package endcdn has the parts from which trial topologies are built: end CDNs
// that cache real objects, obey triggers, and can be made to misbehave.
package endcdn

import (
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/tcdn/tcdn/cdni"
)

// Root is the path at which an Edge takes triggers. Every other path is content.
const Root = "/triggers"

// Edge is an end CDN. Set its fields before it serves.
type Edge struct {
	PID     cdni.PID
	Dialect cdni.Dialect
	// Token is the bearer token that it requires for triggers, if any.
	Token string
	// Origin fills the cache. With none, every object exists and is empty.
	Origin http.Handler
	// KeepsTime has it hold a trigger until its time window opens, and reject one whose window has closed.
	KeepsTime bool
	// ExpireMetadata, if it is set, is called for each purge or invalidation of metadata.
	ExpireMetadata func(selects func(url string) bool, purge bool)

	mu     sync.Mutex
	faults Faults
	cache  map[string]*object
	jobs   []*Job
	byKey  map[string]*Job
	log    []Request
}

// Faults are the ways in which an Edge misbehaves. The zero value is none.
type Faults struct {
	// Status is the answer to every CI/T request, or only to the next Times.
	Status, Times int
	// LoseAnswers is how many triggers it will take without answering.
	LoseAnswers int
	// Hold keeps new triggers in this state, pending or active, until Finish.
	Hold cdni.State
	// Takes keeps new triggers active for this long.
	Takes time.Duration
	// Refuse fails each URL that holds this text.
	Refuse string
	// Processed reports "processed" in place of "complete".
	Processed bool
	// Lies has it report purges and invalidations done, and keep every object as it is.
	Lies bool
	// SlowCancel leaves cancelled triggers cancelling until Finish.
	SlowCancel bool
}

// Job is a trigger that an Edge has taken.
type Job struct {
	Trigger *cdni.Trigger
	Status  cdni.Status
	Deleted bool

	path string
}

// Request is a CI/T request that an Edge has had.
type Request struct {
	Method, Path string
	Header       http.Header
	Body         string
}

// Misbehave replaces the faults.
func (e *Edge) Misbehave(f Faults) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.faults = f
}

// Jobs returns the triggers taken so far, the oldest first.
func (e *Edge) Jobs() []Job {
	e.mu.Lock()
	defer e.mu.Unlock()
	jobs := make([]Job, len(e.jobs))
	for i, j := range e.jobs {
		jobs[i] = *j
	}
	return jobs
}

// Requests returns the CI/T requests had so far.
func (e *Edge) Requests() []Request {
	e.mu.Lock()
	defer e.mu.Unlock()
	return slices.Clone(e.log)
}

// Finish carries out the triggers that are held, and ends those being cancelled.
func (e *Edge) Finish() {
	e.Alter(func(j *Job) {
		switch j.Status.State {
		case cdni.Pending, cdni.Active:
			e.execute(j)
		case cdni.Cancelling:
			j.Status.State = cdni.Cancelled
		}
	})
}

// Alter calls change for each trigger that has not been deleted.
func (e *Edge) Alter(change func(*Job)) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, j := range e.jobs {
		if !j.Deleted {
			change(j)
		}
	}
}

func (e *Edge) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.URL.Path == Root || strings.HasPrefix(r.URL.Path, Root+"/") {
		e.serveTriggers(w, r)
	} else {
		e.serveContent(w, r)
	}
}
