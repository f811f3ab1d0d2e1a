package inspect

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lazy"
	"github.com/tcdn/tcdn/store"
)

// maxTriggersRead bounds the triggers that one request reads, since every open console makes one each second. mostCauses bounds the answer.
const maxTriggersRead, maxCauses = 2000, 200

// Failures are the legs that have failed, and have been neither retried nor dismissed.
type Failures struct {
	// Count is exact, however many they are.
	Count int `json:"count"`
	// Partial is set if not all were sorted by cause. The rest of each downstream's are then joined under no Key.
	Partial bool `json:"partial"`
	// Causes has the largest first.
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
	Example     uuid.UUID `json:"example,omitzero"`
	Count       int       `json:"count"`
	// GivenUp counts those that go again by themselves, and Stuck those that cannot be retried. NoRetry says why the newest of these cannot.
	GivenUp   int       `json:"given-up,omitzero"`
	Stuck     int       `json:"stuck,omitzero"`
	NoRetry   string    `json:"no-retry,omitempty"`
	Upstreams int       `json:"upstreams"`
	First     time.Time `json:"first,omitzero"`
	Last      time.Time `json:"last,omitzero"`
}

var requestID = lazy.Regexp(`\(request ID [^)]*\)`)

// isParticular reports whether a word may differ between two errors of one cause: a URL, a path, an ID, a time or a long number. A status does not.
// It is no regex, which would take far longer than to read the trigger.
func isParticular(word string) bool {
	const longNumber = 4
	isLetter := func(b byte) bool { return 'a' <= b && b <= 'z' || 'A' <= b && b <= 'Z' }
	digits := 0
	for i, b := range []byte(word) {
		switch {
		case b == '/', digits > 0 && isLetter(b):
			return true
		case b < '0' || b > '9':
			digits = 0
		case digits == longNumber-1, i > 0 && (isLetter(word[i-1]) || word[i-1] == '_' || word[i-1] == '-'):
			return true
		default:
			digits++
		}
	}
	return false
}

// CauseOf returns the Key of a failure, which goes by its first error.
func CauseOf(faults []store.Fault) string {
	if len(faults) == 0 {
		return ""
	}
	f := &faults[0]
	words := strings.Fields(requestID().ReplaceAllString(fmt.Sprintf("%.300s", f.Description), ""))
	return fmt.Sprintf("%s-%.4x", f.Code, sha256.Sum256([]byte(strings.Join(slices.DeleteFunc(words, isParticular), " "))))
}

// Failures takes its counts from the store's counters, and its causes from the newest triggers at each place.
func (r *Reader) Failures() (*Failures, error) {
	f := &Failures{}
	err := r.Store.View(func(tx *store.Tx) error {
		tallies := r.Cascade.Tallies(tx)
		// The smallest come first, and leave what they do not need of their shares to the others.
		names := slices.SortedFunc(maps.Keys(tallies), func(a, b string) int { return cmp.Or(tallies[a].Failed-tallies[b].Failed, cmp.Compare(a, b)) })
		left := maxTriggersRead
		for i, name := range names {
			failed, places := tallies[name].Failed, len(names)-i
			share := min(failed, max(left/places, 1))
			causes := r.causesAt(tx, name, share, max((maxCauses-len(f.Causes))/places, 1))
			if rest := failed - sum(causes, func(c Cause) int { return c.Count }); rest > 0 {
				causes = append(causes, r.unsorted(name, rest))
				f.Partial = true
			}
			f.Count += failed
			f.Causes = append(f.Causes, causes...)
			left -= share
		}
		return nil
	})
	slices.SortStableFunc(f.Causes, func(a, b Cause) int { return b.Count - a.Count })
	return f, err
}

// causesAt sorts the failures of so many triggers at a place into at most so many causes.
func (r *Reader) causesAt(tx *store.Tx, name string, triggers, most int) (causes []Cause) {
	seen := map[[2]string]bool{}
	for _, record := range r.failedAt(tx, name, triggers) {
		for _, failure := range r.failuresAt(record, name) {
			faults, ended := record.FaultsOf(failure)
			key := CauseOf(faults)
			i := slices.IndexFunc(causes, func(c Cause) bool { return c.Key == key })
			if key == "" || i < 0 && len(causes) == most {
				continue
			}
			if i < 0 {
				i = len(causes)
				causes = append(causes, Cause{Downstream: name, Key: key, Code: faults[0].Code, Description: fmt.Sprintf("%.300s", faults[0].Description), Example: record.ID})
			}
			if causeOfUpstream := [2]string{key, record.Upstream}; !seen[causeOfUpstream] {
				seen[causeOfUpstream] = true
				causes[i].Upstreams++
			}
			causes[i].add(ended.Time(), r.unsettled(tx, record, failure))
		}
	}
	return causes
}

func (c *Cause) add(ended time.Time, s Settlement) {
	if c.Count == 0 || ended.Before(c.First) {
		c.First = ended
	}
	if ended.After(c.Last) {
		c.Last = ended
	}
	c.Count++
	if s.GivenUp {
		c.GivenUp++
	}
	if s.NoRetry != "" {
		c.Stuck++
		c.NoRetry = cmp.Or(c.NoRetry, s.NoRetry)
	}
}

// unsorted stands for the failures at a place that have not been read.
func (r *Reader) unsorted(name string, count int) Cause {
	c := Cause{Downstream: name, Count: count, Description: "more, which are not sorted by cause"}
	if _, err := r.Cascade.Lane(name); err != nil && name != cascade.Lists {
		c.Stuck, c.NoRetry = count, "there is no downstream to send them to"
	}
	return c
}

// failedAt reads the newest triggers with a failure at a place. One that cannot be read is left out, and hides no other.
func (r *Reader) failedAt(tx *store.Tx, name string, most int) (records []*store.Record) {
	var ids []uuid.UUID
	for e := range tx.FailedAt(r.Cascade.Places(tx, name), uuid.Max) {
		if len(ids) == most {
			break
		}
		ids = append(ids, e.ID)
	}
	tx.Load(store.Scope{Triggers: ids})
	for _, id := range ids {
		if record, err := tx.Peek(id); err == nil {
			records = append(records, record)
		}
	}
	return records
}

func (r *Reader) failuresAt(record *store.Record, name string) []store.Failure {
	return slices.DeleteFunc(record.Unsettled(), func(f store.Failure) bool { return r.Cascade.PlaceName(f.Place) != name })
}
