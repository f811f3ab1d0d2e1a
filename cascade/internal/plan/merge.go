package plan

import (
	"crypto/sha256"
	"encoding/binary"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// A batch stays well inside what any downstream takes in one request.
const (
	MaxBatch      = 256
	MaxBatchBytes = 256 << 10
)

// mergeOf says which legs may be sent with one that sends t: those that differ
// only in what they select, and in their labels. load is how many requests t
// fills, if that is known.
func mergeOf(t *cdni.Trigger, can cdni.Capabilities, load float64) store.Merge {
	first := t.Specs[0]
	same := []string{string(t.Action), string(first.EffectiveURLType()), string(t.Unknown), string(t.Envelope)}
	if can.Unmixed {
		same = append(same, string(first.Subject), string(first.Type))
	}
	for _, pid := range t.Path {
		same = append(same, "pid", string(pid))
	}
	for _, e := range t.Extensions {
		flags := []byte{0, 0, 0}
		for i, set := range []bool{e.IsMandatory(), e.IsSafe(), e.IsIncomprehensible()} {
			if set {
				flags[i] = 1
			}
		}
		same = append(same, "extension", string(e.Type), string(e.Value), string(e.Unknown), string(flags))
	}
	size, framed := 0, make([]byte, 0, 256)
	for _, s := range same {
		framed = append(binary.AppendUvarint(framed, uint64(len(s))), s...)
	}
	for _, s := range t.Specs {
		const wrapping = 100
		size += wrapping + len(s.Match.Expr) + len(s.Unknown) + len(s.Value)
		for _, v := range s.Values {
			size += len(v)
		}
		for _, o := range s.Objects {
			size += wrapping + len(o.Href) + len(o.Unknown)
		}
	}
	if load > 0 {
		size = max(int(min(load, 1)*MaxBatchBytes), 1)
	}
	// Groups are compared within one upstream only, so a collision could be
	// contrived by nobody but its victim.
	sum := sha256.Sum256(framed)
	return store.Merge{Group: binary.BigEndian.Uint64(sum[:]) | 1, Size: uint32(min(size, MaxBatchBytes)), Most: MaxBatch}
}
