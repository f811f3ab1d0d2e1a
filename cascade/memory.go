package cascade

import (
	"math"

	"github.com/tcdn/tcdn/internal/budget"
)

// weightOf returns what a record keeps of a part's size: nothing, if it is small.
func weightOf(size int) uint32 {
	if size <= budget.Small {
		return 0
	}
	return uint32(min(int64(size), math.MaxUint32))
}

// loanFor returns the memory that a leg needs while it is sent or polled.
func loanFor(weight uint32) int64 { return int64(weight) * budget.Decoded }

// afford borrows the memory for a task. If there is none, the lane is woken when its turn has come.
func (l *lane) afford(t task) bool {
	if t.Weight == 0 {
		return true
	}
	// One that has been refused must not be passed by a smaller one of the same lane.
	l.short = l.short || !l.c.memory.Try(l.wake, loanFor(t.Weight))
	return !l.short
}
