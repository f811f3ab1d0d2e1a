package cascade

import (
	"context"
	"time"

	"github.com/tcdn/tcdn/cascade/internal/machine"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// TreeReader asks a downstream how far a trigger has come at the CDNs below it.
type TreeReader interface {
	// Tree returns nil, with a Report that is Answered, if the downstream has no trees.
	Tree(ctx context.Context, location string, limits cdni.TreeLimits) (*cdni.Tree, Report)
}

// Divided reports whether a leg was sent as one with those of other triggers, which name other content.
func Divided(l *store.Leg) bool { return machine.Divided(l) }

// MayHaveTree reports whether a stored leg has reached a downstream that may know of CDNs below it.
func (c *Cascade) MayHaveTree(l *store.Leg) bool {
	d := c.setup.Load().downstreams[l.Downstream]
	return l.Location != "" && (d == nil || d.Trees != nil)
}

// TreeBelow makes one request for the tree of a stored leg, unless a poll could not be made either. The tree has its
// URLs in the upstream's names. If there is none, unseen says why, or is empty for a downstream that has no trees.
// The answer changes no leg and no breaker.
func (c *Cascade) TreeBelow(ctx context.Context, r *store.Record, l *store.Leg, limits cdni.TreeLimits) (_ *cdni.Tree, unseen string) {
	s := c.setup.Load()
	d := s.downstreams[l.Downstream]
	if d == nil || d.Trees == nil || s.topo.Lane(l.Downstream).HasLeft(l) {
		return nil, "it was not asked, since the config no longer has the address that took the trigger"
	}
	switch lane := s.lanes[l.Downstream].Status(); {
	case !lane.Paused.IsZero():
		return nil, "it was not asked, since an operator has paused delivery to it"
	case lane.ShutUntil.After(time.Now()):
		return nil, "it was not asked, since its breaker is open or it has asked for a pause"
	}
	tree, report := d.Trees.Tree(ctx, l.Location, limits)
	switch {
	case report.Verdict == Gone:
		return nil, "it no longer has the trigger"
	case report.Verdict != Answered || report.Err != nil:
		return nil, "its tree could not be read: " + report.Cause
	case tree == nil:
		return nil, ""
	}
	back := func(said string) string { return s.topo.InUpstreamsNames(r, l.Downstream, said) }
	for cdn := range tree.All() {
		cdn.Reason, cdn.Unseen = back(cdn.Reason), back(cdn.Unseen)
		for i := range cdn.Errors {
			cdn.Errors[i].Description = back(cdn.Errors[i].Description)
		}
	}
	return tree, ""
}
