// Package record has what is stored, and how it is encoded. Package store exports its types.
//
// A field is added under a new CBOR key, and its zero value must be right for what was written without it.
package record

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
	ID       uuid.UUID    `cbor:"-"`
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
	// Shared puts the record in the index of fingerprints.
	Shared bool `cbor:"12,keyasint,omitempty"`
	// Faults are the errors that belong to no leg.
	Faults []Fault `cbor:"13,keyasint,omitempty"`
	Legs   []Leg   `cbor:"14,keyasint,omitempty"`
	// CancelPath is the cdn-path to cancel with, once the upstream has asked.
	CancelPath []cdni.PID `cbor:"15,keyasint,omitempty"`
	// Deleted hides a record that stays until its legs have been told.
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
	// UpstreamPID finds the upstream after a rename. It is empty if another has that PID too.
	UpstreamPID cdni.PID `cbor:"30,keyasint,omitempty"`
	// Weight is the stored size of the trigger in bytes, if that is large.
	Weight uint32 `cbor:"31,keyasint,omitempty"`
	// Marks are for Tx.Marked to find it by, even once it is Deleted. They are replaced, never changed in place.
	Marks []string `cbor:"32,keyasint,omitempty"`
	// Backfill is set if it repeats the whole of RetryOf for a downstream that has missed it, or is a retry of such a trigger.
	Backfill bool `cbor:"33,keyasint,omitempty"`
	// Backfills has the latest such trigger for each downstream, by its name. It is replaced, never changed in place.
	Backfills []Backfilled `cbor:"34,keyasint,omitempty"`
	// Unannounced is set from when it has finished until its upstream has taken the callback.
	Unannounced bool `cbor:"35,keyasint,omitempty"`
}

// Backfilled names the trigger that has repeated another at a downstream.
type Backfilled struct {
	Downstream string    `cbor:"1,keyasint"`
	By         uuid.UUID `cbor:"2,keyasint"`
}

// Window is when a trigger may run. A zero leaves that side open.
type Window struct {
	Start Time `cbor:"1,keyasint,omitempty"`
	End   Time `cbor:"2,keyasint,omitempty"`
	// Latest is the last time at which a downstream may rightly begin.
	Latest Time `cbor:"3,keyasint,omitempty"`
}

// Task is what a lane has to do for a leg.
type Task uint8

// The tasks. A leg that is only being watched has none.
const (
	None Task = iota
	Send
	Stop
	Start
	// Verify reads a leg back, after its downstream has reported it done.
	Verify
)

// Leg is a trigger's share for one downstream.
type Leg struct {
	Downstream string     `cbor:"1,keyasint,omitempty"`
	PID        cdni.PID   `cbor:"2,keyasint,omitempty"`
	State      cdni.State `cbor:"3,keyasint,omitempty"`
	Task       Task       `cbor:"4,keyasint,omitempty"`
	// Due is when the task is next tried.
	Due Time `cbor:"5,keyasint,omitempty"`
	// Ready is when the leg could first be sent, or zero if it cannot yet.
	Ready Time `cbor:"6,keyasint,omitempty"`
	// After names the downstreams whose legs finish first.
	After []string `cbor:"7,keyasint,omitempty"`
	// Location is the leg's resource at the downstream.
	Location string `cbor:"8,keyasint,omitempty"`
	// Failures counts the failed tries of the task, the first at FailingSince.
	Failures     int  `cbor:"9,keyasint,omitempty"`
	FailingSince Time `cbor:"10,keyasint,omitempty"`
	// Resends counts the times that the downstream has lost the leg.
	Resends int `cbor:"11,keyasint,omitempty"`
	// Unsure is set if the downstream may have the leg, though it has not said so.
	Unsure bool `cbor:"12,keyasint,omitempty"`
	// Note says what is holding the leg up.
	Note     string      `cbor:"13,keyasint,omitempty"`
	Faults   []Fault     `cbor:"14,keyasint,omitempty"`
	Counts   cdni.Counts `cbor:"15,keyasint,omitzero"`
	Expected Time        `cbor:"16,keyasint,omitempty"`
	// Held is set if the downstream cannot keep to the Window by itself.
	Held bool `cbor:"17,keyasint,omitempty"`
	// Retired is set if a modification, or a plan by a new config, has replaced the leg.
	Retired bool `cbor:"18,keyasint,omitempty"`
	// Abandoned is set if it was given up while its downstream was running it.
	Abandoned bool  `cbor:"19,keyasint,omitempty"`
	Merge     Merge `cbor:"20,keyasint,omitzero"`
	// Batch is the number of legs that share its Location, if there are several.
	Batch int `cbor:"21,keyasint,omitempty"`
	// Taken is when the downstream last took the leg, and Ended when it finished.
	Taken    Time      `cbor:"22,keyasint,omitempty"`
	Ended    Time      `cbor:"23,keyasint,omitempty"`
	Setbacks *Setbacks `cbor:"24,keyasint,omitempty"`
	// Retry is the latest trigger that tries the leg again.
	Retry *uuid.UUID `cbor:"25,keyasint,omitempty"`
	// Resume is how far its driver has come, and Kept how many of Faults it met on the way.
	Resume string `cbor:"26,keyasint,omitempty"`
	Kept   int    `cbor:"27,keyasint,omitempty"`
	// Repeated is set once it has ended well, and is being sent a second time.
	Repeated bool            `cbor:"28,keyasint,omitempty"`
	Widened  []cdni.Widening `cbor:"29,keyasint,omitempty"`
	// Caveat says why a processed leg is not known to have taken effect, if there is more to say.
	Caveat string `cbor:"30,keyasint,omitempty"`
	// Verifiable is set if it has URLs that can be read back.
	Verifiable bool `cbor:"31,keyasint,omitempty"`
	// Claimed is the state that its downstream has reported, while it is read back.
	Claimed cdni.State `cbor:"32,keyasint,omitempty"`
	// PurgedAgain counts the times that it was sent again for a stale copy.
	PurgedAgain int `cbor:"33,keyasint,omitempty"`
	// Verified has the last read-back, and those that the downstream reports of its own.
	Verified cdni.Verification `cbor:"34,keyasint,omitzero"`
	// Identity is that of the trigger at Location, as its driver first gave it.
	Identity uint64 `cbor:"35,keyasint,omitempty"`
	// Route is a digest of the settings that it was planned by, and Place of where it was last sent.
	Route uint64 `cbor:"36,keyasint,omitempty"`
	Place uint64 `cbor:"37,keyasint,omitempty"`
	// Weight is the stored size of what it sends in bytes, if that is large.
	Weight uint32 `cbor:"38,keyasint,omitempty"`
	// Overtaken is set if it is what a later purge has left of a preposition's leg.
	Overtaken bool `cbor:"39,keyasint,omitempty"`
	// Outlined is set while its Plan has only Origins. The rest is made when the leg is due.
	Outlined bool `cbor:"40,keyasint,omitempty"`
	// Parted is set if it was Retired because it was too large, or for a leg in each region. Items is the size of each part of a large one.
	Parted bool `cbor:"41,keyasint,omitempty"`
	Items  int  `cbor:"42,keyasint,omitempty"`
	// MostItems is the size of the parts to send it in, once its downstream has found it too large.
	MostItems int `cbor:"43,keyasint,omitempty"`
	// Live says why the lists that were read for it name only some of their content, if they do.
	Live string `cbor:"44,keyasint,omitempty"`
	// Region names the one that it is for, if its downstream has several.
	Region string `cbor:"45,keyasint,omitempty"`
	// InPath is set if its downstream's PID is in the trigger's cdn-path. It sends nothing, and is open until the downstream has said who it is.
	InPath bool `cbor:"46,keyasint,omitempty"`
}

// Setbacks sums up what has gone wrong with a leg and was tried again. It is
// replaced, never changed in place.
type Setbacks struct {
	Count int  `cbor:"1,keyasint,omitempty"`
	First Time `cbor:"2,keyasint,omitempty"`
	Last  Time `cbor:"3,keyasint,omitempty"`
	// Cause is that of the last.
	Cause string `cbor:"4,keyasint,omitempty"`
}

// Merge says which legs a leg may be sent with. The zero value is none.
type Merge struct {
	// Group is equal for the legs of one upstream that may go as one trigger.
	Group uint64 `cbor:"1,keyasint,omitempty"`
	// Size is about the bytes that the leg adds to a request. It is zero if the group's legs are identical.
	Size uint32 `cbor:"2,keyasint,omitempty"`
	// Most is the number of legs in the largest batch that it may join.
	Most uint16 `cbor:"3,keyasint,omitempty"`
}

// Skipped reports whether the leg has ended well with nothing sent, since its downstream has had the trigger.
func (l *Leg) Skipped() bool { return l.InPath && l.State == cdni.Complete }

// Watched reports whether the downstream has the leg and has not finished it.
func (l *Leg) Watched() bool { return l.Location != "" && !l.State.Finished() && l.Task != Verify }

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

// Plan is what a leg sends.
type Plan struct {
	Trigger cdni.Trigger `cbor:"1,keyasint"`
	// Origins has, for each spec sent, the part that it was made from.
	Origins []Part `cbor:"2,keyasint,omitempty"`
	// Lists is set for a leg that has read object lists. Their URLs end the trigger's Derived ones, in this order.
	Lists []List `cbor:"3,keyasint,omitempty"`
}

// List is an object list that has been read, by its place in the trigger.
type List struct {
	Spec   int `cbor:"1,keyasint,omitempty"`
	Object int `cbor:"2,keyasint,omitempty"`
	URLs   int `cbor:"3,keyasint,omitempty"`
}

// LegID names a leg by its trigger and its index.
type LegID struct {
	Trigger uuid.UUID
	Leg     int
}

// Clone returns a copy that may be changed. The slices within a leg, but for its Faults,
// are shared, and so may only be replaced.
func (r *Record) Clone() *Record {
	c := *r
	c.Labels, c.Faults, c.Legs = slices.Clone(r.Labels), slices.Clone(r.Faults), slices.Clone(r.Legs)
	c.Prerequisites, c.Dependents = slices.Clone(r.Prerequisites), slices.Clone(r.Dependents)
	for i := range c.Legs {
		c.Legs[i].Faults = slices.Clone(c.Legs[i].Faults)
	}
	return &c
}
