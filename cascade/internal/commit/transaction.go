package commit

import (
	"time"

	"github.com/google/uuid"
	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cascade/internal/machine"
	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/store"
)

// Write is all that one commit does to one trigger.
type Write struct {
	// Before is nil for a new trigger.
	Before, After *store.Record
	Removed       bool
	// Plans are those of its new legs that are small enough to wait in memory.
	Plans []machine.LegPlan

	// joined has the one Change that the latest entries for it share, if they do.
	joined []machine.Change
}

// transaction is the machine.Facts of one commit. It shows each step what the earlier ones have done.
type transaction struct {
	*Committer
	*store.Tx
	topo   *plan.Topology
	now    store.Time
	writes []*Write
	// byID is made once there are two writes.
	byID map[uuid.UUID]*Write
	// blocked are the legs that are kept from being sent until the commit is done.
	blocked []store.LegID
}

func (t *transaction) apply(e *Entry) {
	if e.Changes, e.Err, e.joined = nil, nil, false; e.Ends != nil && e.Ends.Lease != nil && !t.Holds(e.Ends.Lease) {
		// The leg is another replica's now, or has gone.
		t.log.Warn("an outcome was dropped, since its lease had lapsed", zap.Stringer("trigger", e.Ends.Trigger))
		t.Release(e.Ends.Lease)
		return
	}
	if e.Changes, e.Err = machine.Step(t.topo, t, e.Event, t.now); e.Ends != nil && e.settled() {
		t.end(*e.Ends)
	}
	for i := range e.Changes {
		c := &e.Changes[i]
		w := t.writeOf(c)
		if w.After, w.Removed = c.After, c.Removed; c.Content == nil {
			continue
		}
		content := e.encoded
		if content == nil {
			content = encode(t.store, c.After, c.Content)
		}
		t.PutContent(content.Content)
		w.Plans = append(w.Plans, content.small...)
	}
	t.join(e)
}

// manyLegs is the size from which it matters that each step leaves a copy of its record.
const manyLegs = 32

// join has the entries that change one trigger of many parts share a Change, so that only its last copy is kept.
func (t *transaction) join(e *Entry) {
	if len(e.Changes) != 1 || len(e.Changes[0].After.Legs) < manyLegs {
		return
	}
	c := &e.Changes[0]
	w := t.find(c.After.ID)
	if w.joined == nil || w.joined[0].After != c.Before {
		w.joined = e.Changes
		return
	}
	all := &w.joined[0]
	all.After, all.Removed, all.Visible, all.Ended = c.After, c.Removed, all.Visible || c.Visible, append(all.Ended, c.Ended...)
	e.Changes, e.joined = w.joined, true
}

// end is in the commit that has a leg's outcome, so that a cancel sees either the send or its outcome.
func (t *transaction) end(c Claim) {
	if c.Lease != nil {
		t.Release(c.Lease)
		return
	}
	t.sends.setUnderWay(c.LegID, false)
	t.OnFailure(func() { t.sends.setUnderWay(c.LegID, true) })
}

func (t *transaction) find(id uuid.UUID) *Write {
	if len(t.writes) == 1 && t.writes[0].After.ID == id {
		return t.writes[0]
	}
	return t.byID[id]
}

func (t *transaction) writeOf(c *machine.Change) *Write {
	if w := t.find(c.After.ID); w != nil {
		return w
	}
	w := &Write{Before: c.Before, After: c.After}
	if t.writes = append(t.writes, w); len(t.writes) == 2 {
		t.byID = map[uuid.UUID]*Write{t.writes[0].After.ID: t.writes[0]}
	}
	if t.byID != nil {
		t.byID[c.After.ID] = w
	}
	return w
}

// write puts each trigger once, however many steps have changed it.
func (t *transaction) write() {
	for _, w := range t.writes {
		if w.Removed {
			t.Remove(w.After)
		} else {
			t.listener.Writing(w.After)
			t.Put(w.After)
		}
	}
	t.OnCommit(func() {
		for _, w := range t.writes {
			t.listener.Written(w)
		}
	})
}

// Peek implements machine.Facts.
func (t *transaction) Peek(id uuid.UUID) (*store.Record, error) {
	switch w := t.find(id); {
	case w == nil:
		return t.Tx.Peek(id)
	case w.Removed:
		return nil, store.ErrNotFound
	default:
		return w.After, nil
	}
}

// BeingSent implements machine.Facts.
func (t *transaction) BeingSent(leg store.LegID) bool {
	t.blocked = append(t.blocked, leg)
	return t.sends.block(leg) || t.Leased(leg)
}

// Paused implements machine.Facts.
func (t *transaction) Paused(downstream string) bool { return t.listener.Paused(downstream) }

// Started implements machine.Facts.
func (t *transaction) Started() store.Time { return t.started }

// Away implements machine.Facts.
func (t *transaction) Away(from, to store.Time) time.Duration { return t.store.Away(from, to) }
