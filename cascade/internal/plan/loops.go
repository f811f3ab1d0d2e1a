package plan

import (
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/loopguard"
	"github.com/tcdn/tcdn/store"
)

// inPath returns the leg of a downstream that seems to have had the trigger (RFC 8007, section 4.6), or nil if it is to be
// sent its share. To skip a CDN is to call it purged, so the configured PID alone is not enough: the CDN must confirm it.
func (s *screened) inPath(r route) *Leg {
	if r.Identity == nil || !loopguard.Seen(s.path, r.PID) || r.ForwardLoops && s.Dialect.Edition() == 2 {
		return nil
	}
	l := &Leg{Leg: store.Leg{Downstream: r.ID, PID: r.PID, InPath: true}}
	switch own, known := r.Identity(); {
	case !known:
		l.State, l.Plan = cdni.Pending, &store.Plan{}
		for i := range s.Specs { // If it is given up on, all of the trigger has failed there.
			l.Plan.Origins = append(l.Plan.Origins, store.Part{Spec: i})
		}
	case own == "":
		l.State, l.Caveat = cdni.Processed, "it was not sent the trigger, since its configured PID is in cdn-path, and it gives no cdn-id to confirm that"
	case loopguard.Seen(s.path, own):
		l.State = cdni.Complete
	default:
		return nil
	}
	return l
}

// MustIdentify reports whether a leg is waiting for its downstream to say who it is.
func (t *Topology) MustIdentify(l *store.Leg) bool {
	d := t.Lane(l.Downstream)
	if !l.InPath || d == nil || d.Identity == nil {
		return false
	}
	_, known := d.Identity()
	return !known
}
