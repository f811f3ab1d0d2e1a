package inspect

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// Tree returns a trigger with every CDN below it, as far as the limits allow. tenant is as in a Query.
func (r *Reader) Tree(ctx context.Context, id uuid.UUID, tenant string, limits cdni.TreeLimits) (*cdni.Tree, error) {
	var stored *store.Record
	err := r.Store.View(func(tx *store.Tx) (err error) {
		stored, err = r.find(tx, id, tenant)
		return err
	})
	if err != nil {
		return nil, err
	}
	shown := r.shownTo(tenant, stored)
	top := &cdni.Tree{PID: r.Config().PID, State: shown.State, Seconds: secondsSince(shown.Created)}
	if shown.State.Finished() {
		top.Seconds = shown.Modified.Time().Sub(shown.Created.Time()).Seconds()
	}
	faults := slices.Clone(shown.Faults)
	if tenant != "" && r.Config().MaskPIDs {
		top.Reason, top.Unseen = shown.Reason, "it does not show its downstreams"
		for _, l := range shown.Legs {
			if !l.Retired {
				faults = append(faults, l.Faults...)
				top.Reason = cmp.Or(top.Reason, l.Caveat)
			}
		}
	} else {
		top.Downstreams = r.branches(ctx, stored, shown, tenant, limits)
	}
	addErrors(top, faults)
	top.Fit(limits)
	return top, nil
}

func secondsSince(t store.Time) float64 {
	return time.Since(t.Time()).Round(time.Millisecond).Seconds()
}

// branch is all the legs at one downstream, which are one CDN of the tree.
type branch struct {
	// legs are the stored ones, and faults those that the asker may see.
	legs   []*store.Leg
	faults []store.Fault
	// asks are for the legs that are asked about. skipsParts is set if there are others.
	asks       []*ask
	skipsParts bool
}

// branches returns a CDN for each of a trigger's downstreams, with those below it.
func (r *Reader) branches(ctx context.Context, stored, shown *store.Record, tenant string, limits cdni.TreeLimits) (cdns []cdni.Tree) {
	byName := map[string]branch{}
	for i, l := range shown.Legs {
		if b := byName[l.Downstream]; !l.Retired || !l.State.Finished() {
			b.legs, b.faults = append(b.legs, &stored.Legs[i]), append(b.faults, l.Faults...)
			byName[l.Downstream] = b
		}
	}
	states := r.downstreamStates(shown, tenant)
	var asks []*ask
	for _, s := range states {
		b := byName[s.Name]
		b.choose(r.Cascade)
		byName[s.Name] = b
		asks = append(asks, b.asks...)
	}
	r.walk(ctx, stored, tenant, asks, limits)
	for _, s := range states {
		cdn := byName[s.Name].cdn(s, tenant)
		if !s.State.Finished() {
			cdn.Seconds = secondsSince(shown.Created)
		}
		cdns = append(cdns, cdn)
	}
	return cdns
}

// choose picks the few legs to ask about, those that are open or have failed first.
func (b *branch) choose(c *cascade.Cascade) {
	const maxAsked = 8
	slices.SortStableFunc(b.legs, func(x, y *store.Leg) int {
		return slices.Index(legPrecedence, y.State) - slices.Index(legPrecedence, x.State)
	})
	for _, l := range b.legs {
		switch {
		case !c.MayHaveTree(l):
		case len(b.asks) == maxAsked:
			b.skipsParts = true
		default:
			b.asks = append(b.asks, &ask{leg: l})
			b.skipsParts = b.skipsParts || l.Absorbed > 0
		}
	}
}

// cdn has the downstream's state as this node knows it, and below that what the downstream has answered.
func (b branch) cdn(s DownstreamState, tenant string) cdni.Tree {
	merged := slices.ContainsFunc(b.legs, cascade.Divided)
	if merged && tenant != "" {
		s.Caveat = ""
	}
	cdn := cdni.Tree{Name: s.Name, PID: s.PID, State: s.State, Seconds: s.Took, Reason: s.Remark(), Skipped: s.Skipped != "", Joined: s.Joined != "", Merged: merged}
	for _, a := range b.asks {
		if a.tree == nil {
			cdn.Unseen = cmp.Or(cdn.Unseen, a.unseen)
			continue
		}
		if tenant != "" && cascade.Divided(a.leg) {
			leaveOnlyStates(a.tree)
		}
		mergeSubtree(&cdn, a.tree)
		if b.skipsParts {
			cdn.Unseen = cmp.Or(cdn.Unseen, "it has the trigger in many parts, and only some were asked about")
		}
	}
	addErrors(&cdn, b.faults)
	return cdn
}

// leaveOnlyStates is for the tree of a merged leg, in which any text may name the content of another trigger.
func leaveOnlyStates(t *cdni.Tree) {
	for cdn := range t.All() {
		cdn.Reason, cdn.Errors, cdn.MoreErrors = "", nil, 0
		if cdn.Unseen != "" {
			cdn.Unseen = "it was not asked, or has not shown everything"
		}
	}
}

// mergeSubtree adds what is below a CDN for one part of a trigger to what is there for other parts. Where both have a CDN, the less finished is kept.
func mergeSubtree(onto, part *cdni.Tree) {
	onto.Unseen = cmp.Or(onto.Unseen, part.Unseen)
	known := map[[2]string]int{}
	for i, cdn := range onto.Downstreams {
		known[[2]string{cdn.Name, string(cdn.PID)}] = i
	}
	for _, cdn := range part.Downstreams {
		i, twice := known[[2]string{cdn.Name, string(cdn.PID)}]
		if !twice {
			onto.Downstreams = append(onto.Downstreams, cdn)
			continue
		}
		kept := &onto.Downstreams[i]
		if slices.Index(legPrecedence, cdn.State) > slices.Index(legPrecedence, kept.State) {
			*kept, cdn = cdn, *kept
		}
		kept.Seconds, kept.MoreErrors = max(kept.Seconds, cdn.Seconds), kept.MoreErrors+cdn.MoreErrors
		kept.Errors = append(kept.Errors, slices.DeleteFunc(cdn.Errors, func(e cdni.TreeError) bool { return slices.Contains(kept.Errors, e) })...)
		mergeSubtree(kept, &cdn)
	}
}

// addErrors leaves out those that are shown further down, so that each is told once, and where it arose.
func addErrors(t *cdni.Tree, faults []store.Fault) {
	told := map[cdni.TreeError]bool{}
	for cdn := range t.All() {
		for _, e := range cdn.Errors {
			told[e] = true
		}
	}
	for _, f := range faults {
		if e := (cdni.TreeError{Code: f.Code, CDN: f.CDN, Description: f.Description}); !told[e] {
			told[e] = true
			t.Errors = append(t.Errors, e)
		}
	}
}
