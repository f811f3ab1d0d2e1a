package cit

import (
	"hash/maphash"
	"sync/atomic"

	"github.com/tcdn/tcdn/cdni"
)

// Legs with equal plans have the same *cdni.Trigger, which never changes. So the bodies of the
// last small ones are kept, and a trigger is encoded once for all its downstreams of one dialect.

const keptBodies, largestKept = 2048, 1 << 10

type encoding struct {
	dialect cdni.Dialect
	trigger *cdni.Trigger
}

type encoded struct {
	encoding
	body []byte
}

var (
	bodies [keptBodies]atomic.Pointer[encoded]
	seed   = maphash.MakeSeed()
)

// encode returns a body that must not be changed.
func encode(d cdni.Dialect, t *cdni.Trigger) ([]byte, error) {
	wanted := encoding{d, t}
	slot := &bodies[maphash.Comparable(seed, wanted)%keptBodies]
	if kept := slot.Load(); kept != nil && kept.encoding == wanted {
		return kept.body, nil
	}
	body, err := d.EncodeTrigger(t)
	if err == nil && len(body) <= largestKept {
		slot.Store(&encoded{wanted, body})
	}
	return body, err
}
