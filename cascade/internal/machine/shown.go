package machine

import (
	"slices"

	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lazy"
	"github.com/tcdn/tcdn/store"
)

// A record keeps all that is known, for operators. What its upstream may not know is taken out
// when it is shown, and so by the config in force then, however old the record is.

// Shown returns a record as its upstream may see it, which must not be stored. It never has the address of
// a cache's node. If PIDs are masked, it has no downstream's PID, and no word that a downstream or its driver has said.
func Shown(topo *plan.Topology, r *store.Record) *store.Record {
	hasText := func(l store.Leg) bool { return l.Note != "" || l.Below != "" || l.Caveat != "" || l.Faults != nil }
	if !topo.MaskPIDs && !slices.ContainsFunc(r.Legs, hasText) {
		return r
	}
	r = r.Clone()
	for i := range r.Legs {
		l := &r.Legs[i]
		if topo.MaskPIDs && l.Downstream != plan.ListLane {
			mask(r, l, topo.PID)
			continue
		}
		d := topo.Lane(l.Downstream)
		hide := func(text string) string {
			if d == nil || !d.PublicEdges {
				text = nodeInReadBack().ReplaceAllString(text, "at an edge")
			}
			return withoutNodes(text)
		}
		l.Note, l.Below, l.Caveat = withoutNodes(l.Note), withoutNodes(l.Below), hide(l.Caveat)
		for j := range l.Faults {
			l.Faults[j].Description = hide(l.Faults[j].Description)
		}
	}
	if r.Reason != "" {
		r.Reason = reason(r, r.Modified, topo.MaskPIDs)
	}
	return r
}

// Drivers write a node's origin in parentheses, and a read-back writes it after the word "at".
var (
	nodeInCause    = lazy.Regexp(` \(https?://[^\s()/]+\)`)
	nodeInReadBack = lazy.Regexp(`\bat https?://[^\s()/]+`)
)

func withoutNodes(text string) string {
	return nodeInCause().ReplaceAllString(text, "")
}

// ownWords say what an error's code means, and nothing of where it arose.
var ownWords = map[cdni.Code]string{
	cdni.ECDN:         "a downstream CDN has not carried it out",
	cdni.EReject:      "it was refused on its way to a downstream CDN, or by one",
	cdni.EContent:     "a downstream CDN could not get or keep this content",
	cdni.EMeta:        "a downstream CDN does not serve this, or lacks its metadata",
	cdni.EPerm:        "it is not permitted at a downstream CDN",
	cdni.ESpec:        "a downstream CDN cannot act on this as it is written",
	cdni.ESubject:     "a downstream CDN does not support this subject",
	cdni.EExtension:   "an extension could not be enforced at a downstream CDN",
	cdni.EUnsupported: "a downstream CDN does not support this",
}

func mask(r *store.Record, l *store.Leg, own cdni.PID) {
	l.PID, l.Note, l.Below, l.Setbacks = own, "", "", nil
	if l.Caveat != "" {
		l.Caveat = "a downstream CDN may still have copies"
	}
	if l.Widened != nil {
		l.Widened = []cdni.Widening{{CDN: own, Description: "a downstream CDN acts on more than was asked"}}
	}
	for i := range l.Faults {
		f := &l.Faults[i]
		if ownWords[f.Code] == "" && f.Code != cdni.ECancelled { // A code of its own is the downstream's word too.
			f.Code = cdni.ECDN
		}
		f.CDN, f.Description, f.Unknown = own, ownWords[f.Code], nil
		if f.Code == cdni.ECancelled {
			f.Description = cancelledBy(r, own)
		}
	}
}
