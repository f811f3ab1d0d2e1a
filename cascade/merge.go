package cascade

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"slices"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// A batch stays well inside what any downstream takes in one request.
const (
	maxBatch      = 256
	maxBatchBytes = 256 << 10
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
		size = max(int(min(load, 1)*maxBatchBytes), 1)
	}
	// Groups are compared within one upstream only, so a collision could be
	// contrived by nobody but its victim.
	sum := sha256.Sum256(framed)
	return store.Merge{Group: binary.BigEndian.Uint64(sum[:]) | 1, Size: uint32(min(size, maxBatchBytes)), Most: maxBatch}
}

// merged returns the one trigger that stands for several legs, and its key. The
// same members always give the same trigger and key, and no others that key.
func merged(members []member) (*cdni.Trigger, string) {
	slices.SortFunc(members, func(a, b member) int {
		if order := bytes.Compare(a.Trigger[:], b.Trigger[:]); order != 0 {
			return order
		}
		return a.Leg - b.Leg
	})
	t, hash := members[0].plan.Trigger, sha256.New()
	t.Specs, t.Labels = nil, nil
	for _, m := range members {
		hash.Write([]byte(idempotencyKey(m) + "\n"))
		t.Labels = append(t.Labels, m.plan.Trigger.Labels...)
		for _, s := range m.plan.Trigger.Specs {
			i := -1
			if plainList(s) {
				i = slices.IndexFunc(t.Specs, func(o cdni.Spec) bool {
					return plainList(o) && o.Type == s.Type && o.Subject == s.Subject && o.URLType == s.URLType
				})
			}
			if i < 0 {
				s.Values = slices.Clip(s.Values)
				t.Specs = append(t.Specs, s)
			} else {
				t.Specs[i].Values = append(t.Specs[i].Values, s.Values...)
			}
		}
	}
	slices.Sort(t.Labels)
	t.Labels = slices.Compact(t.Labels)
	// The first ID keeps keys in order of age, which suits a downstream's index.
	return &t, members[0].Trigger.String() + "-" + hex.EncodeToString(hash.Sum(nil)[:16])
}

func plainList(s cdni.Spec) bool { return len(s.Values) > 0 && s.Unknown == nil && s.Value == nil }

// allStopping reports whether every leg of a batch is to stop, so that stopping
// the batch stops nothing that is still wanted.
func (l *lane) allStopping(leg *store.Leg) (bool, error) {
	count := 0
	err := l.c.store.View(func(tx *store.Tx) error {
		for _, id := range tx.WatchedAt(l.name, leg.Location) {
			if r, err := tx.Peek(id.Trigger); err == nil && stopping(r, &r.Legs[id.Leg]) {
				count++
			}
		}
		return nil
	})
	return count >= leg.Batch, err
}
