package machine

import (
	"cmp"
	"math"
	"strings"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// proves reports whether some reads have all found a takedown's URLs gone. No reads prove nothing.
func proves(v cdni.Verification) bool { return v.Gone > 0 && v.Stale+v.Unknown == 0 }

// judge returns the state of a takedown's leg that its downstream has claimed to be done, and gives it any caveat. seen is
// what tcdn has read or, if it can read nothing, what a tcdn below has. doubt says why that may prove nothing.
func (e *edit) judge(l *store.Leg, claimed cdni.State, seen cdni.Verification, doubt string) cdni.State {
	name := e.topo.DownstreamName(l.Downstream)
	// A tcdn below whose ways have joined others has their proof, and leaves the counting of the reads to them.
	proved := proves(seen) || l.Joins.Proved && seen == l.Verified && seen.Stale+seen.Unknown == 0 && doubt == ""
	var caveats []string
	if !l.EveryQuery {
		caveats = append(caveats, name+" cannot purge exactly a URL with every query, so copies with other queries may be left")
	}
	if l.Caveat != "" {
		caveats = append(caveats, l.Caveat)
	}
	switch {
	case !proved && (doubt != "" || seen.Gone+seen.Unknown == 0):
		caveats = append(caveats, name+" is not proved: "+cmp.Or(doubt, "none of its edges could be read; its operator can list them in verify.edges"))
	case caveats == nil && (claimed != cdni.Complete || !proved):
		caveats = append(caveats, name+" does not confirm that the purge has reached all of its caches")
	case caveats == nil:
		return cdni.Complete
	}
	l.Caveat = strings.Join(caveats, "; ")
	e.show()
	return cdni.Processed
}

// unprovedAt returns all of a takedown that is not known to be gone at a downstream. An error names only
// the URLs that were seen to be served, and the retry must prove the others too.
func unprovedAt(view View, r *store.Record, downstream string) (parts []store.Part, _ error) {
	err := view(func(tx Reader) error {
		for i := 0; r.Takedown && i < len(r.Legs); i++ {
			l := &r.Legs[i]
			if l.Downstream != downstream || l.Retired || l.State == cdni.Complete || l.Verified.Unknown == 0 {
				continue
			}
			var p *store.Plan
			var err error
			if l.Absorbed > 0 { // It does not say which parts it stands for.
				p, err = tx.PlanItems(r, i, 0, math.MaxInt)
			} else {
				p, err = tx.Plan(r, i)
			}
			if err != nil {
				return err
			}
			parts = append(parts, p.Origins...)
		}
		return nil
	})
	return parts, err
}

// insist fails the leg of a takedown's retry that some edge has answered with no proof. It would otherwise settle the debt.
func (e *edit) insist(l *store.Leg) {
	if e.Takedown && e.RetryOf != nil && !e.Backfill && l.State == cdni.Processed && l.Verified.Unknown > 0 {
		l.State, l.Faults = cdni.Failed, []store.Fault{{Code: cdni.ECDN, CDN: l.PID, Description: "it had failed, and is still not known to be gone: " + l.Caveat}}
	}
}
