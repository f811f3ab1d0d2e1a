package cdni

import "slices"

// Joins lets the top of a diamond learn the truth from ways that each know only a part of it. The standards have
// no member for it, so tcdn adds "tcdn-joins", and only to the status of a trigger that has come from another tcdn.
//
// Each word in it stands for the work of one trigger at one CDN, and means nothing else.
type Joins struct {
	// Covers is the work whose outcome the status includes.
	Covers []string `cbor:"1,keyasint,omitempty" json:"covers,omitempty"`
	// ReliesOn is the work that the trigger has joined, and has not waited for.
	ReliesOn []string `cbor:"2,keyasint,omitempty" json:"relies-on,omitempty"`
	// ElseComplete is set if the state is processed for that reason alone.
	ElseComplete bool `cbor:"3,keyasint,omitempty" json:"else-complete,omitzero"`
	// Proved is set for a takedown whose every edge has been read, even if another way's status counts the reads.
	Proved bool `cbor:"4,keyasint,omitempty" json:"proved,omitzero"`
}

// The bounds on each list of a Joins, and on its words.
const (
	maxJoins    = 1024
	maxJoinWord = 32
)

// IsZero reports whether it says nothing.
func (j Joins) IsZero() bool {
	return len(j.Covers)+len(j.ReliesOn) == 0 && !j.ElseComplete && !j.Proved
}

// Plus returns the lists of both in order, without the work that one relies on and either covers. It has j's
// flags. Whatever does not fit is left out in such a way that nothing can be called complete by it.
func (j Joins) Plus(other Joins) Joins {
	if j.IsZero() && other.IsZero() {
		return Joins{}
	}
	union := func(a, b []string) []string { return slices.Compact(slices.Sorted(slices.Values(slices.Concat(a, b)))) }
	covers := union(j.Covers, other.Covers)
	relies := slices.DeleteFunc(union(j.ReliesOn, other.ReliesOn), func(word string) bool {
		_, covered := slices.BinarySearch(covers, word)
		return covered
	})
	tooLong := func(word string) bool { return len(word) > maxJoinWord }
	if len(relies) > maxJoins || slices.ContainsFunc(relies, tooLong) {
		relies = []string{neverCovered}
	}
	covers = slices.DeleteFunc(covers, func(word string) bool { return tooLong(word) || word == neverCovered })
	return Joins{append([]string(nil), covers[:min(len(covers), maxJoins)]...), append([]string(nil), relies...), j.ElseComplete, j.Proved}
}

// neverCovered stands for more work than can be listed.
const neverCovered = "more"
