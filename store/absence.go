package store

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// maxAbsences bounds what is remembered. Past it, the two oldest count as one.
const maxAbsences = 64

// absences are the times, since this process began, in which it could not write to the store.
type absences struct {
	mu sync.Mutex
	// spans is replaced, never changed in place. The last has no end while it lasts.
	spans atomic.Pointer[[]span]
}

type span struct{ from, to Time }

func (a *absences) all() []span {
	if spans := a.spans.Load(); spans != nil {
		return *spans
	}
	return nil
}

func ongoing(spans []span) bool { return len(spans) > 0 && spans[len(spans)-1].to == 0 }

func (a *absences) begin(at Time) {
	a.mu.Lock()
	defer a.mu.Unlock()
	spans := slices.Clone(a.all())
	if ongoing(spans) {
		return
	}
	if len(spans) == maxAbsences {
		spans[1].from, spans = spans[0].from, spans[1:]
	}
	a.spans.Store(new(append(spans, span{from: at})))
}

func (a *absences) end(at Time) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if ongoing(a.all()) {
		spans := slices.Clone(a.all())
		spans[len(spans)-1].to = at
		a.spans.Store(&spans)
	}
}

// Away returns for how long, between two times, this process could not write to the store.
func (s *Store) Away(from, to Time) (total time.Duration) {
	for _, away := range s.absences.all() {
		if away.to == 0 {
			away.to = to
		}
		total += time.Duration(max(min(away.to, to)-max(away.from, from), 0)) * time.Microsecond
	}
	return total
}
