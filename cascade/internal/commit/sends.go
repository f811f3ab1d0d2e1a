package commit

import (
	"sync"

	"github.com/tcdn/tcdn/store"
)

// sends settles the race between sending a leg and cancelling it, without a commit
// before each send. Either the leg is being sent, and the cancel waits for the
// answer, or the send is blocked until the cancel is on disk.
type sends struct {
	mu   sync.Mutex
	legs map[store.LegID]sendState
}

type sendState struct {
	// claimed lasts from begin to finish, and underWay until the outcome is committed.
	claimed, underWay bool
	// blocks counts the commits that keep the leg from being sent.
	blocks int
}

// change returns a leg's state as it was.
func (s *sends) change(id store.LegID, edit func(*sendState)) sendState {
	s.mu.Lock()
	defer s.mu.Unlock()
	was := s.legs[id]
	next := was
	switch edit(&next); {
	case next == sendState{}:
		delete(s.legs, id)
	case s.legs == nil:
		s.legs = map[store.LegID]sendState{id: next}
	default:
		s.legs[id] = next
	}
	return was
}

// begin reports whether a leg may be sent now.
func (s *sends) begin(id store.LegID) bool {
	return s.change(id, func(st *sendState) {
		if *st == (sendState{}) {
			st.claimed, st.underWay = true, true
		}
	}) == sendState{}
}

func (s *sends) finish(id store.LegID) {
	s.change(id, func(st *sendState) { st.claimed, st.underWay = false, false })
}

func (s *sends) setUnderWay(id store.LegID, underWay bool) {
	s.change(id, func(st *sendState) { st.underWay = underWay })
}

// block keeps a leg from being sent until unblock, and reports whether it is too late for that.
func (s *sends) block(id store.LegID) (underWay bool) {
	return s.change(id, func(st *sendState) { st.blocks++ }).underWay
}

func (s *sends) unblock(ids []store.LegID) {
	for _, id := range ids {
		s.change(id, func(st *sendState) { st.blocks-- })
	}
}
