package store

import (
	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cdni"
)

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
	// EveryQuery is set if a takedown's leg was last sent in a form that takes each of its URLs with every query.
	EveryQuery bool `cbor:"66,keyasint,omitempty"`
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
	// LargeBytes is the cdni.Trigger.Size of what it sends if that is large, and otherwise zero.
	LargeBytes uint32 `cbor:"38,keyasint,omitempty"`
	// Overtaken is set if it is what a later purge has left of a preposition's leg.
	Overtaken bool `cbor:"39,keyasint,omitempty"`
	// Outlined is set while its Plan has only Origins. The rest is made when the leg is due.
	Outlined bool `cbor:"40,keyasint,omitempty"`
	// Parted is set if it was Retired because its parts, or a leg for each region, have taken its place.
	Parted bool `cbor:"41,keyasint,omitempty"`
	// Items is not zero for a leg that sends only some of its plan: so many items, From one on.
	Items int `cbor:"42,keyasint,omitempty"`
	From  int `cbor:"47,keyasint,omitempty"`
	// MostItems is the size of the parts to send it in, once its downstream has found it too large.
	MostItems int `cbor:"43,keyasint,omitempty"`
	// Live says why the lists that were read for it name only some of their content, if they do.
	Live string `cbor:"44,keyasint,omitempty"`
	// Region names the one that it is for, if its downstream has several.
	Region string `cbor:"45,keyasint,omitempty"`
	// InPath is set if its downstream's PID is in the trigger's cdn-path. It sends nothing, and is open until the downstream has said who it is.
	InPath bool `cbor:"46,keyasint,omitempty"`
	// PlanOf is zero if it has a plan of its own, and otherwise one more than the number of the leg whose plan it has.
	PlanOf int `cbor:"48,keyasint,omitempty"`
	// Paged is set if it sends nothing itself, and has parts cut from it a few at a time. From is then its cursor.
	Paged bool `cbor:"49,keyasint,omitempty"`
	// PartOf is, for a part, one more than the number of the leg that it was first cut from.
	PartOf int `cbor:"50,keyasint,omitempty"`
	// Absorbed counts the items of other parts that ended as this one did, and have left the record.
	// Archived counts the Failures that say which of those items have failed.
	Absorbed int `cbor:"51,keyasint,omitempty"`
	Archived int `cbor:"52,keyasint,omitempty"`
	// Done is the most that its driver has said it has carried out, and Progressed when that, or the work of its parts, last grew.
	Done       int  `cbor:"53,keyasint,omitempty"`
	Progressed Time `cbor:"54,keyasint,omitempty"`
	// Parked keeps it out of the queues until another leg wakes it: one of its own parts, or the one that it is Behind.
	Parked bool  `cbor:"55,keyasint,omitempty"`
	Behind *Wait `cbor:"56,keyasint,omitempty"`
	// Awaited is the first Mark that a purge waits for it to pass, if any does. Turn is as in a Mark.
	Awaited *Mark `cbor:"57,keyasint,omitempty"`
	Turn    int   `cbor:"58,keyasint,omitempty"`
	// Holder is the replica that has claimed its task, if one has.
	Holder int64 `cbor:"59,keyasint,omitempty"`
	// Dismissed is set once an operator has written its failure off.
	Dismissed *Dismissal `cbor:"60,keyasint,omitempty"`
	// GivenUp is set if it has failed for want of its downstream, and may go again when that is back.
	GivenUp bool `cbor:"61,keyasint,omitempty"`
	// Work is a digest of what it was planned to do, if another trigger may join it. The legs that take its place keep that.
	Work string `cbor:"62,keyasint,omitempty"`
	// Joined is set if it is not sent, since the same trigger has come by another way and has the same Work.
	Joined *Join `cbor:"63,keyasint,omitempty"`
	// Joins is what its downstream has said of the ways that have joined there or below.
	Joins cdni.Joins `cbor:"64,keyasint,omitzero"`
	// Below is the reason that its downstream gives for not having finished.
	Below string `cbor:"65,keyasint,omitempty"`
}

// Join ties a leg to another trigger. A leg's own names the trigger that does its work, and each of a record's Joiners one that it works for.
type Join struct {
	Trigger uuid.UUID `cbor:"1,keyasint"`
	// Waits is set if the leg that has joined stays open until the work has ended. Otherwise it has ended at once, as processed.
	Waits bool `cbor:"2,keyasint,omitempty"`
	// Work is that of the leg. Only Joiners have it.
	Work string `cbor:"3,keyasint,omitempty"`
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

// Mark is a point in the life of a preposition's leg. Turn counts the changes of the leg that concern
// a purge which waits for it, and Item is a place in its plan, which a Paged leg's cursor passes. It is at least -1.
type Mark struct {
	Turn int `cbor:"1,keyasint,omitempty"`
	Item int `cbor:"2,keyasint,omitempty"`
}

// Before reports whether m is passed sooner than another.
func (m Mark) Before(other Mark) bool {
	return m.Turn < other.Turn || m.Turn == other.Turn && m.Item < other.Item
}

// Wait is for a leg to pass a Mark.
type Wait struct {
	For  LegID `cbor:"1,keyasint"`
	Mark Mark  `cbor:"2,keyasint"`
}

// LegID names a leg by its trigger and its index.
type LegID struct {
	Trigger uuid.UUID
	Leg     int
}

// NewlyWatched reports whether there is reason to poll the leg now, given what it was: it has
// a new location, or has been told to start or stop there. was may be nil.
func (l *Leg) NewlyWatched(was *Leg) bool {
	return l.Watched() && (was == nil || !was.Watched() || was.Location != l.Location || was.Downstream != l.Downstream || was.Task != None && l.Task == None)
}
