package inspect

import (
	"context"
	"crypto/sha256"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lazy"
	"github.com/tcdn/tcdn/store"
)

// mostCounted bounds the work of one count, and mostCauses its answer.
const mostCounted, mostCauses = 100_000, 200

// Failures are the legs that have failed and have not been retried, among the triggers that are still kept.
type Failures struct {
	Count int `json:"count"`
	// Partial is set if there are more than were counted.
	Partial bool `json:"partial"`
	// Causes has the largest first. If there are very many, each downstream's smaller ones are joined under no Key.
	Causes []Cause `json:"causes"`
}

// Cause is the legs that have failed at one downstream for one reason.
type Cause struct {
	Downstream string `json:"downstream"`
	// Key selects them in a search or a retry.
	Key  string    `json:"cause"`
	Code cdni.Code `json:"code"`
	// Description and Example are those of the newest trigger.
	Description string    `json:"description"`
	Example     uuid.UUID `json:"example"`
	Count       int       `json:"count"`
	Upstreams   int       `json:"upstreams"`
	First       time.Time `json:"first"`
	Last        time.Time `json:"last"`
}

// particulars are what differs between two errors of one cause: URLs, paths, IDs, times and long numbers. A status stays.
var particulars = lazy.Regexp(`\(request ID [^)]*\)|\S*/\S*|\S*\d{4}\S*|\S*\d[a-zA-Z]\S*|\S*[a-zA-Z_-]\d\S*`)

// CauseOf returns the Key of a failure, which goes by its first error.
func CauseOf(faults []store.Fault) string {
	if len(faults) == 0 {
		return ""
	}
	f := &faults[0]
	return fmt.Sprintf("%s-%.4x", f.Code, sha256.Sum256([]byte(particulars().ReplaceAllString(fmt.Sprintf("%.300s", f.Description), ""))))
}

// counted is the last count of failures. Every open console asks for one each second.
type counted struct {
	mu    sync.Mutex
	last  *Failures
	until time.Time
}

// Failures returns a count that must not be changed. Counting gets a twentieth of the time at most, so a large one may be some seconds old.
func (r *Reader) Failures(ctx context.Context) (*Failures, error) {
	c := &r.counted
	c.mu.Lock()
	defer c.mu.Unlock()
	if began := time.Now(); c.last == nil || !began.Before(c.until) {
		f, err := r.countFailures(ctx)
		if err != nil {
			return nil, err
		}
		c.last, c.until = f, time.Now().Add(20*time.Since(began))
	}
	return c.last, nil
}

func (r *Reader) countFailures(ctx context.Context) (*Failures, error) {
	type place struct{ downstream, key string }
	type tenancy struct {
		place
		upstream string
	}
	f, index, seen, keys := &Failures{}, map[place]int{}, map[tenancy]bool{}, map[string]string{}
	err := r.Cascade.Unsettled(ctx, func(record *store.Record, failure store.Failure) bool {
		faults, failed := record.FaultsOf(failure)
		if f.Partial = f.Count == mostCounted; f.Partial || len(faults) == 0 {
			return !f.Partial
		}
		fault := faults[0]
		if keys[string(fault.Code)+fault.Description] == "" {
			keys[string(fault.Code)+fault.Description] = CauseOf(faults)
		}
		at := place{r.Cascade.PlaceName(failure.Place), keys[string(fault.Code)+fault.Description]}
		if _, known := index[at]; !known && len(index) >= mostCauses {
			at.key, fault = "", store.Fault{Description: "other causes"}
		}
		if _, known := index[at]; !known {
			index[at] = len(f.Causes)
			f.Causes = append(f.Causes, Cause{Downstream: at.downstream, Key: at.key, Code: fault.Code, Description: fmt.Sprintf("%.300s", fault.Description), Example: record.ID})
		}
		c, ended := &f.Causes[index[at]], failed.Time()
		if !seen[tenancy{at, record.Upstream}] {
			seen[tenancy{at, record.Upstream}], c.Upstreams = true, c.Upstreams+1
		}
		if c.Count == 0 || ended.Before(c.First) {
			c.First = ended
		}
		if ended.After(c.Last) {
			c.Last = ended
		}
		f.Count, c.Count = f.Count+1, c.Count+1
		return true
	})
	slices.SortStableFunc(f.Causes, func(a, b Cause) int { return b.Count - a.Count })
	return f, err
}
