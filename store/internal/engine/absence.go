package engine

import (
	"cmp"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fxamacker/cbor/v2"
)

// maxAbsences bounds what is remembered. Past it, the two oldest count as one.
const maxAbsences = 64

// Absences are the times in which tcdn could not write to the store, or was not running. All are in microseconds since 1970.
type Absences struct {
	mu sync.Mutex
	// spans are in order and apart. They are replaced, never changed in place.
	spans atomic.Pointer[[]span]
}

// span has forever for its end while it lasts.
type span struct{ From, To int64 }

const forever int64 = math.MaxInt64

func (a *Absences) all() []span {
	if spans := a.spans.Load(); spans != nil {
		return *spans
	}
	return nil
}

// add joins spans that touch. The lock is held.
func (a *Absences) add(more ...span) {
	var joined []span
	for _, s := range slices.SortedFunc(slices.Values(slices.Concat(a.all(), more)), func(a, b span) int { return cmp.Compare(a.From, b.From) }) {
		if last := len(joined) - 1; last >= 0 && s.From <= joined[last].To {
			joined[last].To = max(joined[last].To, s.To)
		} else {
			joined = append(joined, s)
		}
	}
	for len(joined) > maxAbsences {
		joined[1].From, joined = joined[0].From, joined[1:]
	}
	a.spans.Store(&joined)
}

// Begin notes that the store cannot be written, unless that is known.
func (a *Absences) Begin(at int64) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.add(span{at, forever})
}

// End notes that it can.
func (a *Absences) End(at int64) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if spans := a.all(); len(spans) > 0 && spans[len(spans)-1].To == forever {
		spans = slices.Clone(spans)
		spans[len(spans)-1].To = at
		a.spans.Store(&spans)
	}
}

// Between returns how much of the time between two others they cover.
func (a *Absences) Between(from, to int64) (total time.Duration) {
	for _, away := range slices.Backward(a.all()) {
		if away.To <= from {
			break
		}
		total += time.Duration(max(min(away.To, to)-max(away.From, from), 0)) * time.Microsecond
	}
	return total
}

// stamp is how Absences are stored, with the last time at which tcdn was known to be running.
type stamp struct {
	Alive int64  `cbor:"1,keyasint"`
	Spans []span `cbor:"2,keyasint,omitempty"`
}

// Restore takes in a Stamp, or nil. If it is older than slack, tcdn has not been running since.
func (a *Absences) Restore(stored []byte, now int64, slack time.Duration) {
	var s stamp
	if cbor.Unmarshal(stored, &s) != nil { // No time is then excused.
		return
	}
	if s.Alive+slack.Microseconds() < now {
		s.Spans = append(s.Spans, span{s.Alive, now})
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.add(s.Spans...)
}

// Stamp returns what is to be stored, now and then, for Restore.
func (a *Absences) Stamp(now int64) []byte {
	s := stamp{now, slices.Clone(a.all())}
	for i := range s.Spans {
		s.Spans[i].To = min(s.Spans[i].To, now)
	}
	data, _ := cbor.Marshal(s) // Numbers can always be encoded.
	return data
}
