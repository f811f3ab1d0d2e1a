package store

import (
	"bytes"
	"fmt"
	"hash/maphash"
	"math"
	"sync/atomic"

	"github.com/fxamacker/cbor/v2"
	"github.com/google/uuid"
)

const (
	cacheSlots = 2048
	// maxCached is the bytes of the largest value that is kept.
	maxCached = 2 << 10
)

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

func (c *cache[T]) slot(k key) *atomic.Pointer[decoded[T]] {
	return &c.slots[maphash.Bytes(seed, k)%cacheSlots]
}

// encode returns v as it is stored. v must not change afterwards.
func (c *cache[T]) encode(k key, v *T) ([]byte, error) {
	data, err := cbor.Marshal(v)
	if err == nil && len(data) <= maxCached {
		c.slot(k).Store(&decoded[T]{data, v})
	}
	return data, err
}

// decode returns a value that may be shared, and must not be changed. keep says
// that it is likely to be read again.
func (c *cache[T]) decode(k key, data []byte, keep bool) (*T, error) {
	if known := c.slot(k).Load(); known != nil && bytes.Equal(known.data, data) {
		return known.value, nil
	}
	v, err := decode[T](k, data)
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

func decode[T any](k key, data []byte) (*T, error) {
	if data == nil {
		return nil, ErrNotFound
	}
	v := new(T)
	if err := decoder.Unmarshal(data, v); err != nil {
		return nil, fmt.Errorf("%w: trigger %s: %w", ErrCorrupt, uuid.UUID(k[:idSize]), err)
	}
	return v, nil
}
