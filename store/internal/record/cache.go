package record

import (
	"bytes"
	"hash/maphash"
	"sync/atomic"
	"weak"

	"github.com/fxamacker/cbor/v2"
)

const (
	cacheSlots = 4096
	// maxCached is the bytes of the largest value that is kept.
	maxCached = 2 << 10
)

// cache keeps what has just been written, since a trigger is mostly read again
// within milliseconds, and decoding it is dearer than all else in a read. An
// entry counts only if its bytes are those in the file, so it is never stale.
type cache[T any] struct {
	slots [cacheSlots]atomic.Pointer[decoded[T]]
}

// decoded is a small value with its bytes, or else a large one with their hash. A large
// one is not kept in memory, but is shared for as long as it is there anyway.
type decoded[T any] struct {
	data  []byte
	value *T
	sum   [2]uint64
	large weak.Pointer[T]
}

var seeds = [2]maphash.Seed{maphash.MakeSeed(), maphash.MakeSeed()}

func sumOf(data []byte) [2]uint64 {
	return [2]uint64{maphash.Bytes(seeds[0], data), maphash.Bytes(seeds[1], data)}
}

func (c *cache[T]) slot(k LegID) *atomic.Pointer[decoded[T]] {
	return &c.slots[maphash.Comparable(seeds[0], k)%cacheSlots]
}

func (c *cache[T]) keep(k LegID, data []byte, v *T) {
	if len(data) <= maxCached {
		c.slot(k).Store(&decoded[T]{data: data, value: v})
	} else {
		c.slot(k).Store(&decoded[T]{sum: sumOf(data), large: weak.Make(v)})
	}
}

// find returns nil unless it has the value of some bytes.
func (c *cache[T]) find(k LegID, data []byte) *T {
	switch known := c.slot(k).Load(); {
	case known == nil:
	case len(data) <= maxCached:
		if bytes.Equal(known.data, data) {
			return known.value
		}
	default:
		if v := known.large.Value(); v != nil && known.sum == sumOf(data) {
			return v
		}
	}
	return nil
}

// encode returns v as it is stored, which takes about size bytes if that is not zero. v must not change afterwards.
func (c *cache[T]) encode(k LegID, v *T, size int) (data []byte, err error) {
	if size <= maxCached {
		data, err = cbor.Marshal(v)
	} else {
		buffer := bytes.NewBuffer(make([]byte, 0, size))
		err = cbor.MarshalToBuffer(v, buffer)
		data = buffer.Bytes()
	}
	if err == nil {
		c.keep(k, data, v)
	}
	return data, err
}

// decode returns a value that may be shared, and must not be changed. again says
// that a small one is likely to be read again.
func (c *cache[T]) decode(k LegID, data []byte, again bool) (*T, error) {
	if v := c.find(k, data); v != nil {
		return v, nil
	}
	v, err := Decode[T](k, data)
	switch {
	case err != nil:
	case len(data) > maxCached:
		c.keep(k, data, v)
	case again:
		c.keep(k, bytes.Clone(data), v)
	}
	return v, err
}
