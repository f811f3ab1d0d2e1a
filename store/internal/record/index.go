package record

import (
	"bytes"
	"slices"

	"github.com/google/uuid"
)

// What both engines need to derive their indexes from a record.

// Entry is a trigger in a collection.
type Entry struct {
	ID uuid.UUID
	// Edition is that of the dialect that created it.
	Edition uint8
}

// Absent stands for a record that is not stored. It is in no index.
var Absent = &Record{Deleted: true}

var noLeg = &Leg{}

// LegAt returns an empty leg past the last.
func LegAt(r *Record, i int) *Leg {
	if i < len(r.Legs) {
		return &r.Legs[i]
	}
	return noLeg
}

// IsOpen reports whether a leg that LegAt has returned has yet to finish.
func IsOpen(l *Leg) bool { return l != noLeg && !l.State.Finished() }

// ByID puts the older record first.
func ByID(a, b *Record) int { return bytes.Compare(a.ID[:], b.ID[:]) }

// Marker is the name under which an upstream's marks stand in the index of labels. No upstream has it.
func Marker(upstream string) string { return "\x01" + upstream }

// Label is an entry in that index.
type Label struct{ Upstream, Text string }

// IndexedLabels returns the entries of a record in that index.
func IndexedLabels(r *Record) (all []Label) {
	for i := 0; !r.Deleted && i < len(r.Labels); i++ {
		all = append(all, Label{r.Upstream, r.Labels[i]})
	}
	for _, mark := range r.Marks {
		all = append(all, Label{Marker(r.Upstream), mark})
	}
	return all
}

// SameLabels reports whether two records have the same entries there.
func SameLabels(a, b *Record) bool {
	return a.Deleted == b.Deleted && a.Upstream == b.Upstream && slices.Equal(a.Labels, b.Labels) && slices.Equal(a.Marks, b.Marks)
}
