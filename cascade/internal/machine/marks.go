package machine

import (
	"slices"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// The marks under which the store finds triggers.
const (
	// FailingMark is on an open trigger with a leg that has failed.
	FailingMark = "failing"
)

// marksOf returns those that a record should have.
func marksOf(r *store.Record) (marks []string) {
	if r.State.Finished() {
		return nil
	}
	if slices.ContainsFunc(r.Legs, func(l store.Leg) bool { return l.State == cdni.Failed }) {
		marks = append(marks, FailingMark)
	}
	return marks
}
