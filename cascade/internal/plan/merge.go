package plan

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"math"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/budget"
	"github.com/tcdn/tcdn/store"
)

// A batch stays well inside what any downstream takes in one request.
const (
	MaxBatch      = 256
	MaxBatchBytes = 256 << 10
	// MaxIdentical is how many identical legs share a request, and so a commit.
	MaxIdentical = 1024
)

// mergeOf says which legs may be sent with one that sends t: those that differ
// only in what they select, and in their labels. load is how many requests t
// fills, if that is known.
func mergeOf(t *cdni.Trigger, r *route, load float64) store.Merge {
	first, whole := t.Specs[0], t.Size()
	framed := frame(envelopeOf(t), first.EffectiveURLType())
	if r.Can.Unmixed {
		framed = frame(frame(framed, first.Subject), first.Type)
	}
	size := whole - t.BareSize()
	if load > 0 {
		size = max(int(min(load, 1)*MaxBatchBytes), 1)
	}
	// A leg takes as much of a batch as it does of the downstream's limits.
	share := max(float64(t.Len())/float64(cmp.Or(r.MaxItems, math.MaxInt)), float64(whole)/float64(cmp.Or(r.MaxBytes, math.MaxInt)))
	size = max(size, int(math.Ceil(min(share, 1)*MaxBatchBytes)))
	return store.Merge{Group: groupOf(framed), Size: uint32(min(size, MaxBatchBytes)), Most: MaxBatch}
}

// identityOf is mergeOf for a downstream that merges nothing: only a leg that sends just the same may share its request.
func identityOf(t *cdni.Trigger) store.Merge {
	framed := frame(envelopeOf(t), "identical")
	for _, label := range t.Labels {
		framed = frame(framed, label)
	}
	for i := range t.Specs {
		s := &t.Specs[i]
		framed = frame(frame(frame(frame(framed, s.Subject), s.Type), s.URLType), s.Match.Expr)
		framed = frame(frame(append(framed, bit(s.Match.IgnoresCase()), bit(s.Match.IgnoresQuery())), s.Unknown), s.Value)
		framed = binary.AppendUvarint(framed, uint64(len(s.Values)))
		for j := 0; j < len(s.Values) && len(framed) <= budget.Small; j++ {
			framed = frame(framed, s.Values[j])
		}
		if s.Objects != nil || len(framed) > budget.Small { // Each member's plan is read, and large ones have no memory for that.
			return store.Merge{}
		}
	}
	return store.Merge{Group: groupOf(framed), Most: MaxIdentical}
}

// envelopeOf returns all of a trigger but its specs and labels.
func envelopeOf(t *cdni.Trigger) []byte {
	framed := frame(frame(frame(make([]byte, 0, 256), t.Action), t.Unknown), t.Envelope)
	for _, pid := range t.Path {
		framed = frame(frame(framed, "pid"), pid)
	}
	for _, e := range t.Extensions {
		framed = frame(frame(frame(frame(framed, "extension"), e.Type), e.Value), e.Unknown)
		framed = append(framed, bit(e.IsMandatory()), bit(e.IsSafe()), bit(e.IsIncomprehensible()))
	}
	return framed
}

func frame[T ~string | ~[]byte](to []byte, part T) []byte {
	return append(binary.AppendUvarint(to, uint64(len(part))), part...)
}

func bit(set bool) byte {
	if set {
		return 1
	}
	return 0
}

// groupOf is compared within one upstream only, so a collision could be contrived by nobody but its victim.
func groupOf(framed []byte) uint64 {
	sum := sha256.Sum256(framed)
	return binary.BigEndian.Uint64(sum[:]) | 1
}
