// Package endcdn has the parts from which trial topologies are built: end CDNs
// that cache real objects, obey triggers, and can be made to misbehave.
//
// An Edge with no Faults reports a trigger complete only once its cache has changed. It holds
// its one lock while it works on a trigger or fills its cache, so no viewer sees a purge half done.
package endcdn

import (
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/lab/cache"
)

// Root is the path at which every Edge takes triggers.
const Root = "/triggers"

// Edge is an end CDN. Set its fields before it serves.
type Edge struct {
	PID     cdni.PID
	Dialect cdni.Dialect
	// MoreRoots have the same triggers as Root. Every other path is content.
	MoreRoots []string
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
	cache  cache.Cache[string]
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

	number int
}

func (j *Job) link(root string) string { return root + "/" + strconv.Itoa(j.number) }

func (j *Job) become(state cdni.State) { j.Status.State, j.Status.Modified = state, time.Now() }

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
			j.become(cdni.Cancelled)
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

// Roots returns the paths at which it takes triggers.
func (e *Edge) Roots() []string { return append([]string{Root}, e.MoreRoots...) }

// RootOf returns the root that a path is in, or "" for content.
func (e *Edge) RootOf(path string) string {
	for _, root := range e.Roots() {
		if path == root || strings.HasPrefix(path, root+"/") {
			return root
		}
	}
	return ""
}

func (e *Edge) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	switch root := e.RootOf(r.URL.Path); {
	case root != "":
		e.serveTriggers(w, r, root)
	case r.Method == http.MethodGet || r.Method == http.MethodHead:
		e.serveContent(w, r)
	default:
		w.Header().Set("Allow", "GET, HEAD")
		http.Error(w, "this path is content; triggers are at "+text.And(e.Roots()), http.StatusMethodNotAllowed)
	}
}
