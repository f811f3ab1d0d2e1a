package crosscheck

import (
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/loopguard"
	"github.com/tcdn/tcdn/rewrite"
)

// meeting is a CDN, and a part of the content of one origin. An origin may be an upstream of several nodes.
type meeting struct {
	origin, cdn cdni.PID
	// name is the one that the part has at the CDN, or the zero value for any.
	part, name rewrite.Prefix
}

// arrival is how the content has come to a CDN.
type arrival struct {
	walk *walk
	from *way
	by   hop
}

// diamonds is shared by all walks.
type diamonds struct {
	// first has the first arrival at each meeting.
	first map[meeting]arrival
	// named has the CDNs whose diamond has been named. One for each is enough.
	named map[cdni.PID]bool
}

// other records an arrival, and returns an earlier one that has come to the same meeting by another link.
func (d *diamonds) other(key meeting, a arrival) (_ arrival, found bool) {
	earlier, met := d.first[key]
	if !met {
		d.first[key] = a
	}
	return earlier, met && earlier.by.Link != a.by.Link
}

// meet is told of each hop that brings the content to a CDN, and names a diamond where another link has done so too.
func (w *walk) meet(from *way, by hop) {
	if !by.Is.CIT { // The PID of a cache or a vendor is only one node's name for it.
		return
	}
	at, now := by.To, arrival{w, from, by}
	if at != nil && at.Diamond == loopguard.Reject {
		if twin, found := w.other(meeting{w.from.PID, by.PID, w.part, by.name}, now); found {
			if w.isNew(at, "diamond") {
				w.fail(at, "diamond", "is reject, and %s comes by both %s and %s, so each of its triggers would fail with ereject; remove the key", w.part, twin, now)
			}
			return
		}
	}
	if w.named[by.PID] {
		return
	}
	if earlier, found := w.other(meeting{origin: w.from.PID, cdn: by.PID, part: w.part}, now); found {
		w.named[by.PID] = true
		w.note("diamond: at %s, by %s and %s; %s", now.place(), earlier, now, outcome(earlier, now))
		if at != nil && at.Diamond == loopguard.Relay && at.inLoop() {
			w.warn(at, "diamond", "is relay in a loop, so this node sends a trigger on once for every path that leads here; remove the key to send it once")
		}
	}
}

func (a arrival) place() string {
	if a.by.To == nil {
		return a.by.Name
	}
	return a.by.To.Name
}

func (a arrival) String() string { return a.walk.chain(a.from, a.place()) }

// outcome says what becomes of the copies in a diamond that does no harm.
func outcome(a, b arrival) string {
	switch at := b.by.To; {
	case at == nil:
		return "it is outside these files, and is sent each copy"
	case a.by.name != b.by.name:
		return "the content has another name on each way, so each copy is carried out"
	case at.Diamond == loopguard.Relay:
		return "it relays each copy"
	case a.walk.from.At != b.walk.from.At:
		return "the ways begin at different nodes, so each copy is carried out"
	case a.from.tiered || a.by.tiered || b.from.tiered || b.by.tiered:
		return "a way has downstreams that are ordered by after, so each copy may be carried out"
	}
	return "it joins them, and sends the trigger on once"
}
