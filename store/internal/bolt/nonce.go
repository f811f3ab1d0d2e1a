package bolt

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/tcdn/tcdn/store/internal/engine"
	"github.com/tcdn/tcdn/store/internal/record"
)

// A file has each nonce twice in its bucket: by its hash, and by its end.
const (
	nonceByHash = 'h'
	nonceByEnd  = 'e'
)

// Spend shares the commit of whatever else is being written.
func (f *File) Spend(hash []byte, until, now record.Time) (fresh bool, err error) {
	err = f.Update(engine.Scope{}, func(tx *engine.Tx) error {
		b := tx.Indexes.(*buckets)
		nonces, byHash := b.bucket(nonceBucket), func(hash []byte) []byte { return append([]byte{nonceByHash}, hash...) }
		var steps []error
		if end := nonces.Get(byHash(hash)); end != nil {
			if record.Time(binary.BigEndian.Uint64(end)) > now {
				return nil
			}
			steps = append(steps, nonces.Delete(slices.Concat([]byte{nonceByEnd}, end, hash)))
		}
		for range engine.NonceSweep {
			k, _ := nonces.Cursor().Seek([]byte{nonceByEnd})
			if k = bytes.Clone(k); k == nil || k[0] != nonceByEnd || record.Time(binary.BigEndian.Uint64(k[1:])) > now {
				break
			}
			steps = append(steps, nonces.Delete(byHash(k[1+timeSize:])), nonces.Delete(k))
		}
		steps = append(steps, nonces.Put(byHash(hash), key{}.time(until)), nonces.Put(append(key{nonceByEnd}.time(until), hash...), nil))
		for _, err := range steps {
			if err != nil {
				b.err = err
			}
		}
		fresh, b.dirty = true, true
		return nil
	})
	return fresh && err == nil, err
}
