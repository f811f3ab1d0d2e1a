package plan

import (
	"slices"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/budget"
	"github.com/tcdn/tcdn/store"
)

// The plans of a large trigger for many downstreams would not fit in memory together. So once
// they have filled their room, each further downstream gets an outline: a leg that says only
// which items are its own. Replan makes its plan when it is due.

const (
	// A trigger's plans have room for roomFactor times its size, and for at least leastRoom bytes.
	roomFactor, leastRoom = 4, 256 << 10
	// leastOutlined is the size below which a plan costs less than to read its trigger again.
	leastOutlined = 4 << 10
)

// outliner decides for the shares of one trigger.
type outliner struct {
	*screened
	// most is the room that the budget allows.
	most int
	// size is the trigger's, once it is needed, and used is that of the plans so far.
	size, used int
	last       *store.Plan
}

// hasRoom reports whether the plans of a share are kept, and counts them if so.
func (o *outliner) hasRoom(sh *share) bool {
	size := 0
	for _, p := range sh.plans {
		size += p.Trigger.Size()
	}
	// Once a Mirror has been acted on, only the plan knows the names that were in it.
	must := o.used == 0 || size == 0 || size < min(leastOutlined, o.most) || o.mirrored.names[sh.route.ID] != nil
	if !must && o.used+size > min(leastRoom, o.most) {
		if o.size == 0 {
			o.size = max(o.Size()+o.foundBytes, size)
		}
		if o.used+size > min(roomFactor*o.size, o.most) {
			return false
		}
	}
	o.used += size
	return true
}

// outline returns one leg for all of a share's.
func (o *outliner) outline(legs []Leg) []Leg {
	if legs[0].Plan == nil { // They have all failed.
		return legs
	}
	var parts []store.Part
	var work string
	for _, l := range legs {
		work += l.Work
		if l.Plan != nil {
			parts = append(parts, l.Plan.Origins...)
		}
		for _, f := range l.Faults {
			parts = append(parts, f.Parts...)
		}
	}
	parts = JoinParts(parts)
	for i, p := range parts {
		if len(p.Values) == len(o.Specs[p.Spec].Values) {
			parts[i].Values = nil
		}
	}
	if o.last == nil || !slices.EqualFunc(parts, o.last.Origins, func(a, b store.Part) bool { return a.Spec == b.Spec && slices.Equal(a.Values, b.Values) }) {
		o.last = &store.Plan{Origins: parts}
	}
	// Its size is that of reading the trigger, and of what its lists held.
	leg := store.Leg{Downstream: legs[0].Downstream, PID: legs[0].PID, State: cdni.Pending, Held: legs[0].Held, Outlined: true, LargeBytes: LargeBytes(max(o.size, budget.Small+1))}
	if legs[len(legs)-1].Plan != nil { // Otherwise it stands for faults too, which are this trigger's own.
		leg.Work = work
	}
	return []Leg{{leg, o.last}}
}
