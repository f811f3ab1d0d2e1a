package cdni

import (
	"strings"
	"time"
)

// State is how far a trigger has come. v1 calls it the status.
type State string

// The states of a trigger.
const (
	Pending    State = "pending"
	Active     State = "active"
	Complete   State = "complete"
	Processed  State = "processed"
	Failed     State = "failed"
	Cancelling State = "cancelling"
	Cancelled  State = "cancelled"
)

// States returns every state.
func States() []State {
	return []State{Pending, Active, Complete, Processed, Failed, Cancelling, Cancelled}
}

// ParseState reads a state in any spelling that the standards use.
func ParseState(s string) (State, bool) {
	switch state := State(strings.ToLower(s)); state {
	case Pending, Active, Complete, Processed, Failed, Cancelling, Cancelled:
		return state, true
	case "canceling":
		return Cancelling, true
	case "canceled":
		return Cancelled, true
	}
	return "", false
}

// Finished reports whether s is a state that never changes.
func (s State) Finished() bool {
	return s == Complete || s == Processed || s == Failed || s == Cancelled
}

// Code is the kind of an Error.
type Code string

// The error codes of v2, which include those of v1.
const (
	EMeta        Code = "emeta"
	EContent     Code = "econtent"
	EPerm        Code = "eperm"
	EReject      Code = "ereject"
	ECDN         Code = "ecdn"
	ECancelled   Code = "ecancelled"
	EUnsupported Code = "eunsupported"
	ESpec        Code = "espec"
	ESubject     Code = "esubject"
	EExtension   Code = "eextension"
)

// eCanceled is how RFC 8007 spells ECancelled.
const eCanceled Code = "ecanceled"

func parseCode(s string) Code {
	code := spelled(s, EMeta, EContent, EPerm, EReject, ECDN, ECancelled, eCanceled,
		EUnsupported, ESpec, ESubject, EExtension)
	switch code {
	case eCanceled:
		return ECancelled
	case "":
		return ECDN
	}
	return code
}

// Error is one thing that went wrong with a trigger.
type Error struct {
	Code        Code
	Description string
	// CDN is where the error arose.
	CDN PID
	// Specs are those that it applies to. Their Values may be narrowed to the
	// ones that failed: v1 lists just those, while v2 quotes the spec as Sent.
	Specs      []Spec
	Extensions []Extension
	// Objects are the URLs that failed, where that says more than Specs.
	Objects []string
	Unknown Raw
}

// Counts are the progress totals of v2. A nil count is not reported.
type Counts struct {
	Objects *int64 `cbor:"1,keyasint,omitempty"`
	Nodes   *int64 `cbor:"2,keyasint,omitempty"`
	Bytes   *int64 `cbor:"3,keyasint,omitempty"`
}

// Widening says that a CDN has acted on more than was asked, as its operator
// allows. The standards have no member for it, so tcdn adds "tcdn-widened".
type Widening struct {
	CDN         PID    `cbor:"1,keyasint,omitempty" json:"cdn-id"`
	Description string `cbor:"2,keyasint,omitempty" json:"description"`
}

// Verification counts the reads with which a CDN has checked a purge, one for each URL
// of a sample at each edge. The standards have no member for it, so tcdn adds "tcdn-verified".
type Verification struct {
	// Fresh copies are newer than the trigger, and Stale ones older.
	Fresh int64 `cbor:"1,keyasint,omitempty" json:"fresh"`
	Stale int64 `cbor:"2,keyasint,omitempty" json:"stale"`
	// Unknown counts the edges that were not read, or did not tell the age of their copy.
	Unknown int64 `cbor:"3,keyasint,omitempty" json:"unknown"`
	// Gone counts the answers of 404, 410 and 451 in a Takedown. There no answer is Fresh, and any 2xx is Stale.
	Gone int64 `cbor:"4,keyasint,omitempty" json:"gone,omitzero"`
}

// Plus returns the sum of two.
func (v Verification) Plus(other Verification) Verification {
	return Verification{v.Fresh + other.Fresh, v.Stale + other.Stale, v.Unknown + other.Unknown, v.Gone + other.Gone}
}

// Status is what a CDN reports about a trigger.
type Status struct {
	State    State
	Reason   string
	Created  time.Time
	Modified time.Time
	// Expected estimates when the work ends. It is zero if unknown.
	Expected time.Time
	Errors   []Error
	Counts   Counts
	Widened  []Widening
	Verified Verification
	Joins    Joins
	// Marked is set if the trigger has come from another tcdn. Edition 1 then has the Reason too, as "tcdn-reason".
	Marked bool
	// Objects are the URLs derived from the trigger, in an extended status.
	Objects []string
}
