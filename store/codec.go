package store

import (
	"bytes"
	"cmp"
	"fmt"
	"hash/maphash"
	"math"
	"sync/atomic"
	"weak"

	"github.com/fxamacker/cbor/v2"
	"github.com/google/uuid"
	"github.com/tcdn/tcdn/store/internal/engine"
)

// The sizes of triggers are limited where they come in. What was written must always be read again.
var decoder = func() cbor.DecMode {
	mode, err := cbor.DecOptions{MaxArrayElements: math.MaxInt32, UTF8: cbor.UTF8DecodeInvalid}.DecMode()
	if err != nil {
		panic(err)
	}
	return mode
}()

// decode reads the first value in some bytes of a trigger's, and returns what follows it.
func decode[T any](id uuid.UUID, data []byte) (_ *T, rest []byte, _ error) {
	if data == nil {
		return nil, nil, ErrNotFound
	}
	v := new(T)
	rest, err := decoder.UnmarshalFirst(data, v)
	if err != nil {
		return nil, nil, fmt.Errorf("%w: trigger %s: %w", ErrCorrupt, id, err)
	}
	return v, rest, nil
}

// caches keep what has just been written or read, since a trigger is mostly read again within milliseconds,
// and decoding it is dearer than all else in a read. An entry counts only if its bytes are those in
// the store, so it is never stale, whatever other replicas do.
type caches struct {
	records cache[Record]
	plans   cache[smallPlans]
	// large has plans of many pages, under the bytes of their heads. It lets the legs that share one
	// share its memory, and keeps none alive.
	large cache[weak.Pointer[Plan]]
}

const (
	cacheSlots = 1024
	// mostCached is the size in bytes of the largest value that is kept.
	mostCached = 2 << 10
)

type cache[T any] [cacheSlots]atomic.Pointer[decoded[T]]

type decoded[T any] struct {
	of    LegID
	data  []byte
	value *T
}

var seed = maphash.MakeSeed()

func (c *cache[T]) keep(of LegID, data []byte, v *T) {
	if len(data) <= mostCached {
		c[maphash.Comparable(seed, of)%cacheSlots].Store(&decoded[T]{of, data, v})
	}
}

// find returns nil unless it has the value of some bytes.
func (c *cache[T]) find(of LegID, data []byte) *T {
	if known := c[maphash.Comparable(seed, of)%cacheSlots].Load(); known != nil && known.of == of && bytes.Equal(known.data, data) {
		return known.value
	}
	return nil
}

// encode returns v as it is stored. v must not change afterwards.
func (c *cache[T]) encode(of LegID, v *T) ([]byte, error) {
	data, err := cbor.Marshal(v)
	if err == nil {
		c.keep(of, data, v)
	}
	return data, err
}

// decode returns a value that must not be changed. complete is called for one that was not in the cache.
func (c *cache[T]) decode(of LegID, data []byte, complete func(*T)) (*T, error) {
	if v := c.find(of, data); v != nil {
		return v, nil
	}
	v, _, err := decode[T](of.Trigger, data)
	if err == nil {
		complete(v)
		c.keep(of, bytes.Clone(data[:min(len(data), mostCached+1)]), v)
	}
	return v, err
}

// ownFact returns one that the store keeps for itself, or its zero value. Within an Update, no other replica can put it meanwhile.
func ownFact[T any](tx *Tx, name []byte) (fact T, err error) {
	if tx.known != nil {
		if err := tx.tables.Lock(name); err != nil {
			return fact, err
		}
	}
	return readFact[T](tx, name)
}

// readFact is ownFact with no lock.
func readFact[T any](tx *Tx, name []byte) (fact T, _ error) {
	data, err := tx.tables.Get(engine.Facts, name)
	if data != nil {
		err = decodeFact(string(name), data, &fact)
	}
	return fact, err
}

func decodeFact[T any](name string, data []byte, into *T) error {
	if decoder.Unmarshal(data, into) != nil {
		return fmt.Errorf("%w: %s cannot be read", ErrCorrupt, name)
	}
	return nil
}

func putEncoded[T any](tx *Tx, t engine.Table, k key, value T) {
	data, err := cbor.Marshal(value)
	tx.err = cmp.Or(tx.err, err)
	tx.tables.Put(t, k, data)
}
