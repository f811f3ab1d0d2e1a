package record

import (
	"bytes"
	"errors"
	"fmt"
	"hash/maphash"
	"math"
	"sync/atomic"

	"github.com/fxamacker/cbor/v2"
	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cdni"
)

const (
	cacheSlots = 2048
	// maxCached is the bytes of the largest value that is kept.
	maxCached = 2 << 10
)

// Errors of decoding.
var (
	ErrNotFound = errors.New("no such trigger")
	ErrCorrupt  = errors.New("the store is damaged")
)

// The parts of a trigger's content. A part is named by a LegID, with one of these for the leg.
const (
	TriggerPart = 0
	DerivedPart = 1
	FirstPlan   = 2
)

// Codec turns what is stored into bytes and back. The zero value is ready.
type Codec struct {
	records  cache[Record]
	Triggers cache[cdni.Trigger]
	Plans    cache[Plan]
}

// EncodeRecord returns r as it is stored. r must not change afterwards.
func (c *Codec) EncodeRecord(r *Record) ([]byte, error) {
	return c.records.Encode(LegID{Trigger: r.ID}, r)
}

// DecodeRecord returns a record that must not be changed. keep says that it is likely to be read again.
func (c *Codec) DecodeRecord(id uuid.UUID, data []byte, keep bool) (*Record, error) {
	r, err := c.records.Decode(LegID{Trigger: id}, data, keep)
	if err == nil && r.ID != id { // Another trigger has the same bytes, and so shares the slot.
		copied := *r
		copied.ID, r = id, &copied
	}
	return r, err
}

// cache keeps what has just been written, since a trigger is mostly read again
// within milliseconds, and decoding it is dearer than all else in a read. An
// entry counts only if its bytes are those in the file, so it is never stale.
type cache[T any] struct {
	slots [cacheSlots]atomic.Pointer[decoded[T]]
}

type decoded[T any] struct {
	data  []byte
	value *T
}

var seed = maphash.MakeSeed()

func (c *cache[T]) slot(k LegID) *atomic.Pointer[decoded[T]] {
	return &c.slots[maphash.Comparable(seed, k)%cacheSlots]
}

// Encode returns v as it is stored. v must not change afterwards.
func (c *cache[T]) Encode(k LegID, v *T) ([]byte, error) {
	data, err := cbor.Marshal(v)
	if err == nil && len(data) <= maxCached {
		c.slot(k).Store(&decoded[T]{data, v})
	}
	return data, err
}

// Decode returns a value that may be shared, and must not be changed. keep says
// that it is likely to be read again.
func (c *cache[T]) Decode(k LegID, data []byte, keep bool) (*T, error) {
	if known := c.slot(k).Load(); known != nil && bytes.Equal(known.data, data) {
		return known.value, nil
	}
	v, err := Decode[T](k, data)
	if err == nil && keep && len(data) <= maxCached {
		c.slot(k).Store(&decoded[T]{bytes.Clone(data), v})
	}
	return v, err
}

// The sizes of triggers are limited where they come in. What was written must
// always be read again.
var decoder = func() cbor.DecMode {
	mode, err := cbor.DecOptions{MaxArrayElements: math.MaxInt32, UTF8: cbor.UTF8DecodeInvalid}.DecMode()
	if err != nil {
		panic(err)
	}
	return mode
}()

// Decode returns a value that nothing else shares, or ErrNotFound for no data.
func Decode[T any](k LegID, data []byte) (*T, error) {
	if data == nil {
		return nil, ErrNotFound
	}
	v := new(T)
	if err := decoder.Unmarshal(data, v); err != nil {
		return nil, fmt.Errorf("%w: trigger %s: %w", ErrCorrupt, k.Trigger, err)
	}
	if r, ok := any(v).(*Record); ok { // The ID is the key, and not in the bytes.
		r.ID = k.Trigger
	}
	return v, nil
}
