package machine

import (
	"cmp"
	"slices"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

const (
	// maxPurgesAgain is how often a leg is sent again for a stale copy.
	maxPurgesAgain = 3
	// maxSettling bounds the wait for a downstream that says when its purge will have taken effect.
	maxSettling = 2 * time.Minute
)

// since is the time from which a trigger's copies are stale.
func since(r *store.Record) store.Time { return max(r.Created, r.Edited, r.Window.Start) }

// beginVerify keeps a leg that has ended well open, until it has been read back.
// It returns false, and changes nothing, if the downstream's word is to end the leg.
func (e *edit) beginVerify(l *store.Leg, claimed cdni.State) bool {
	d := e.topo.Lane(l.Downstream)
	switch readable := d != nil && l.Verifiable && (d.Verified || d.Readable && e.Takedown); {
	case e.Takedown && !readable:
		if !l.State.Finished() { // The answer to a cancel may repeat the claim.
			e.enter(l, e.judge(l, claimed, l.Verified, ""))
		}
		return true
	case e.Takedown && l.Items > 0: // No other region's part is sure to read the same URLs.
	case !readable || otherRegionOpen(e.Record, l):
		return false
	}
	if Stopping(e.Record, l) {
		e.abandonVerify(l)
		return true
	}
	at := max(e.now, min(l.Expected, e.now.Add(cmp.Or(d.Settling, maxSettling))))
	if l.PurgedAgain > 0 {
		at = at.Add(time.Second << (l.PurgedAgain - 1))
	}
	e.queue(l, store.Verify)
	// Age counts whole seconds. Only a whole number of them after the trigger does it
	// tell a copy from just before from one from just after.
	start := since(e.Record)
	l.Due = start.Add(max(at.Time().Sub(start.Time()), 0).Truncate(time.Second) + time.Second)
	l.State, l.Claimed, l.Note = cdni.Active, claimed, "reported done, and being read back"
	e.show()
	return true
}

// otherRegionOpen reports whether another region of a leg's downstream has yet to report. Until it has, the
// edges of that region are rightly stale, so the read-back is left to the region that reports last.
func otherRegionOpen(r *store.Record, l *store.Leg) bool {
	return l.Region != "" && slices.ContainsFunc(r.Legs, func(o store.Leg) bool {
		return o.Downstream == l.Downstream && o.Region != l.Region && !o.State.Finished() && o.Task != store.Verify
	})
}

// verified takes in the outcome of a read-back.
func (e *edit) verified(l *store.Leg, o Answer) {
	if o.Proof != nil {
		e.newContent().Readings, e.dirty = o.Proof, true
	}
	switch {
	case l.Task != store.Verify:
	case o.Verdict != Answered:
		e.retry(l, o.Report)
	case len(o.Faults) > 0 && l.PurgedAgain < maxPurgesAgain:
		l.PurgedAgain++
		e.setBack(l, "read back, and "+o.Faults[0].Description)
		e.sendAfresh(l, cdni.Active)
		l.Note = "an edge still had an old copy, so it is being sent again"
	default:
		l.Verified, l.Faults, l.State = l.Verified.Plus(o.Status.Verified), o.Faults, l.Claimed
		switch {
		case len(o.Faults) > 0:
			l.State = cdni.Failed
		case e.Takedown:
			l.State = e.judge(l, l.Claimed, o.Status.Verified, e.topo.InUpstreamsNames(e.Record, l.Downstream, o.Status.Reason))
		case l.PurgedAgain > 0 && o.Status.Verified.Unknown > 0:
			l.State, l.Caveat = cdni.Processed, "an edge had an old copy, and after it was purged again not every edge could be seen to be fresh"
		}
		e.endTask(l)
		e.show()
	}
}

func (e *edit) abandonVerify(l *store.Leg) {
	e.endUnconfirmed(l, "it was reported done, and cancelled before tcdn could read it back")
}

// endUnconfirmed ends a leg that was told to stop after its downstream had carried it out, and before it was known to be complete.
func (e *edit) endUnconfirmed(l *store.Leg, caveat string) {
	l.State, l.Caveat = cdni.Processed, cmp.Or(l.Caveat, caveat)
	e.endTask(l)
	e.show()
}

// parentInDoubt reports whether a tier before l, or one before that, may still be stale.
func parentInDoubt(r *store.Record, l *store.Leg) bool {
	for i := range r.Legs {
		parent := &r.Legs[i]
		if parent.Retired || !follows(l, parent) {
			continue
		}
		seenFresh := parent.State == cdni.Processed && parent.Caveat == "" && parent.Verified.Fresh > 0 && parent.Verified.Unknown == 0
		if parent.State != cdni.Complete && !seenFresh || parentInDoubt(r, parent) {
			return true
		}
	}
	return false
}
