package store

// A field is added under a new CBOR key, and its zero value must be right for what was written without it.
// Format 1 has used the keys 30, 32, 34 and 35 of a Record.

import (
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cdni"
)

// Time is microseconds since 1970. Zero means never, or not yet.
type Time int64

// At converts t. The zero time becomes zero.
func At(t time.Time) Time {
	if t.IsZero() {
		return 0
	}
	return Time(max(t.UnixMicro(), 1))
}

// Now returns the present time.
func Now() Time { return At(time.Now()) }

// Time is the inverse of At.
func (t Time) Time() time.Time {
	if t == 0 {
		return time.Time{}
	}
	return time.UnixMicro(int64(t))
}

// Add returns t+d.
func (t Time) Add(d time.Duration) Time { return t + Time(d.Microseconds()) }

// Record is the part of a trigger that changes. What was asked, and what each
// leg is to send, may be large and are kept apart from it.
type Record struct {
	ID uuid.UUID `cbor:"-"`
	// Upstream is the ID of a Peer, as are the downstreams here and in the legs.
	Upstream string       `cbor:"1,keyasint,omitempty"`
	Dialect  cdni.Dialect `cbor:"2,keyasint,omitempty"`
	State    cdni.State   `cbor:"3,keyasint,omitempty"`
	Reason   string       `cbor:"4,keyasint,omitempty"`
	Created  Time         `cbor:"5,keyasint,omitempty"`
	Modified Time         `cbor:"6,keyasint,omitempty"`
	// Revision grows with each change that the upstream can see.
	Revision uint64 `cbor:"7,keyasint,omitempty"`
	// Wake is when time alone next changes the record.
	Wake   Time     `cbor:"8,keyasint,omitempty"`
	Labels []string `cbor:"9,keyasint,omitempty"`
	// Key is the upstream's Idempotency-Key.
	Key string `cbor:"10,keyasint,omitempty"`
	// Fingerprint identifies what was asked, if a key or a diamond needs it.
	Fingerprint []byte `cbor:"11,keyasint,omitempty"`
	// DedupIndexed puts the record in the index of fingerprints.
	DedupIndexed bool `cbor:"12,keyasint,omitempty"`
	// Faults are the errors that belong to no leg.
	Faults []Fault `cbor:"13,keyasint,omitempty"`
	Legs   []Leg   `cbor:"14,keyasint,omitempty"`
	// CancelPath is the cdn-path to cancel with, once the upstream has asked.
	CancelPath []cdni.PID `cbor:"15,keyasint,omitempty"`
	// Deleted hides a record from its upstream. It stays until its legs have been told, and nothing of it is owed.
	Deleted bool `cbor:"16,keyasint,omitempty"`
	// Priority orders the legs of one upstream in a lane, from -100 to 100.
	Priority int    `cbor:"17,keyasint,omitempty"`
	Window   Window `cbor:"18,keyasint,omitzero"`
	// Prerequisites are the triggers that it still waits for, and Dependents
	// those that may be waiting for it.
	Prerequisites []uuid.UUID `cbor:"19,keyasint,omitempty"`
	Dependents    []uuid.UUID `cbor:"20,keyasint,omitempty"`
	// Started is set if the upstream has asked for it to be active.
	Started bool `cbor:"21,keyasint,omitempty"`
	// Edits counts the times that the upstream has modified it.
	Edits int `cbor:"22,keyasint,omitempty"`
	// Action is the trigger's, cut short if it is no real one.
	Action cdni.Action `cbor:"23,keyasint,omitempty"`
	// Trace is the trace context that the trigger came with, if any.
	Trace string `cbor:"24,keyasint,omitempty"`
	// Edited is when it was last modified, and Stopped when it was told to stop.
	Edited  Time `cbor:"25,keyasint,omitempty"`
	Stopped Time `cbor:"26,keyasint,omitempty"`
	// Aborted is set if the wish to stop is an operator's, not the upstream's.
	Aborted bool `cbor:"27,keyasint,omitempty"`
	// RetryOf is the trigger whose failed leg this one tries again. Only is that
	// leg's downstream: the retry goes there, and to those that come after it.
	RetryOf *uuid.UUID `cbor:"28,keyasint,omitempty"`
	Only    string     `cbor:"29,keyasint,omitempty"`
	// LargeBytes is the cdni.Trigger.Size of the trigger if that is large, and otherwise zero.
	LargeBytes uint32 `cbor:"31,keyasint,omitempty"`
	// Backfill is set if it repeats the whole of RetryOf for a downstream that has missed it, or is a retry of such a trigger.
	Backfill bool `cbor:"33,keyasint,omitempty"`
	// Callback is there from when it has finished until its upstream has been told so. It is queued
	// and tried again as a leg is, and has the number CallbackLeg, but has no part in the State.
	Callback *Leg `cbor:"36,keyasint,omitempty"`
	// Covered is set for a preposition whose Content has a Cover of all that it sends.
	Covered bool `cbor:"37,keyasint,omitempty"`
	// Unobstructed is set for a purge that no preposition can be in the way of.
	Unobstructed bool `cbor:"38,keyasint,omitempty"`
	// Dismissed is set once an operator has written its own Faults off.
	Dismissed *Dismissal `cbor:"39,keyasint,omitempty"`
	// Tidied is set if its upstream has Deleted it only after it had finished. That does not take back what it asked for.
	Tidied bool `cbor:"40,keyasint,omitempty"`
	// Automatic is set for a retry or backfill that no operator has asked for.
	Automatic bool `cbor:"41,keyasint,omitempty"`
	// ContentBytes is the sum of what PutContent has returned for it.
	ContentBytes int64 `cbor:"42,keyasint,omitempty"`
	// Takedown is set for a purge that ends well only once no edge serves its URLs.
	Takedown bool `cbor:"43,keyasint,omitempty"`
	// Replay names the retry or backfill in bulk that has created it, if one has.
	Replay *uuid.UUID `cbor:"44,keyasint,omitempty"`
	// Mark is the ID of the loopguard.Mark that it is sent on with, or nil if that is its own ID. Via is that of the mark that it came with.
	Mark *uuid.UUID `cbor:"45,keyasint,omitempty"`
	Via  []string   `cbor:"46,keyasint,omitempty"`
	// Joiners are the triggers that have come by other ways, and still want the work of some of its legs.
	Joiners []Join `cbor:"47,keyasint,omitempty"`
	// Joinable puts the record in the index of marks.
	Joinable bool `cbor:"48,keyasint,omitempty"`
	// Foreign is set if it is Joinable, and has come through a CDN that is no tcdn since it was marked.
	Foreign bool `cbor:"49,keyasint,omitempty"`
	// Operator names the one that has sent it on the upstream's behalf, if one has.
	Operator string `cbor:"50,keyasint,omitempty"`
	// Receipt is set if this is all that is left of the trigger.
	Receipt bool `cbor:"-"`
}

// MarkID returns the ID of the mark that the trigger is sent on with.
func (r *Record) MarkID() uuid.UUID {
	if r.Mark != nil {
		return *r.Mark
	}
	return r.ID
}

// WantedElsewhere reports whether a trigger that has come by another way still wants a leg's work, so that a cancel does not stop it.
func (r *Record) WantedElsewhere(l *Leg) bool {
	return l.Joined == nil && slices.ContainsFunc(r.Joiners, func(j Join) bool { return j.Work == l.Work })
}

// Window is when a trigger may run. A zero leaves that side open.
type Window struct {
	Start Time `cbor:"1,keyasint,omitempty"`
	End   Time `cbor:"2,keyasint,omitempty"`
	// Latest is the last time at which a downstream may rightly begin.
	Latest Time `cbor:"3,keyasint,omitempty"`
}

// Fault is an error that points into the trigger, so that it can be reported
// in the upstream's own words.
type Fault struct {
	Code        cdni.Code `cbor:"1,keyasint,omitempty"`
	Description string    `cbor:"2,keyasint,omitempty"`
	CDN         cdni.PID  `cbor:"3,keyasint,omitempty"`
	// Parts is what it applies to. None means all of its leg, or of the trigger.
	Parts []Part `cbor:"4,keyasint,omitempty"`
	// Extensions are indexes into the trigger's.
	Extensions []int `cbor:"5,keyasint,omitempty"`
	// Objects are URLs that failed, beyond those that Parts name.
	Objects []string `cbor:"6,keyasint,omitempty"`
	Unknown cdni.Raw `cbor:"7,keyasint,omitempty"`
}

// Part is a spec of the trigger, or some of its values.
type Part struct {
	Spec int `cbor:"1,keyasint,omitempty"`
	// Values are indexes into the spec's. None means all.
	Values []int `cbor:"2,keyasint,omitempty"`
	// Derived is set in a Plan for URLs that were found in an object list.
	Derived bool `cbor:"3,keyasint,omitempty"`
	// Found has, for each such URL, its index in its list.
	Found []int `cbor:"4,keyasint,omitempty"`
}

// Clone returns a copy that may be changed. The slices within a leg, but for its Faults,
// are shared, and so may only be replaced.
func (r *Record) Clone() *Record {
	c := *r
	c.Labels, c.Faults, c.Legs = slices.Clone(r.Labels), slices.Clone(r.Faults), slices.Clone(r.Legs)
	c.Prerequisites, c.Dependents = slices.Clone(r.Prerequisites), slices.Clone(r.Dependents)
	c.Joiners = slices.Clone(r.Joiners)
	for i := range c.Legs {
		c.Legs[i].Faults = slices.Clone(c.Legs[i].Faults)
	}
	if r.Callback != nil {
		c.Callback = new(*r.Callback)
	}
	return &c
}

// A Callback is queued under these.
const (
	CallbackLeg = -1
	// CallbackLane is a name that no downstream can have.
	CallbackLane = "\x01callbacks"
)

// Leg returns one by its number, or nil if there is none.
func (r *Record) Leg(number int) *Leg {
	switch {
	case number == CallbackLeg:
		return r.Callback
	case number < len(r.Legs):
		return &r.Legs[number]
	}
	return nil
}
