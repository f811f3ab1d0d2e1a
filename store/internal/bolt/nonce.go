package bolt

import (
	"bytes"
	"encoding/binary"
	"errors"
	"slices"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/tcdn/tcdn/store/internal/engine"
)

// A file has each nonce twice in its bucket: by its hash, and by its end.
var nonceByHash, nonceByEnd = []byte("h"), []byte("e")

// nonceWait is how long a nonce waits for others to share its commit.
const nonceWait = time.Millisecond

func timeKey(t time.Time) []byte { return binary.BigEndian.AppendUint64(nil, uint64(t.UnixMicro())) }

// UseNonce implements engine.Engine.
func (f *File) UseNonce(hash []byte, until, now time.Time) (fresh bool, _ error) {
	ended := func(end []byte) bool { return bytes.Compare(end, timeKey(now)) <= 0 }
	err := guarded(func() error {
		return f.db.Batch(func(tx *bolt.Tx) (err error) {
			nonces := tx.Bucket([]byte(nonceBucket))
			end := nonces.Get(slices.Concat(nonceByHash, hash))
			fresh = end == nil || ended(end)
			if !fresh {
				return nil
			}
			err = nonces.Delete(slices.Concat(nonceByEnd, end, hash))
			for range engine.NonceSweep {
				oldest, _ := nonces.Cursor().Seek(nonceByEnd)
				rest, found := bytes.CutPrefix(bytes.Clone(oldest), nonceByEnd)
				if !found || !ended(rest[:8]) {
					break
				}
				err = errors.Join(err, nonces.Delete(slices.Concat(nonceByHash, rest[8:])), nonces.Delete(slices.Concat(nonceByEnd, rest)))
			}
			end = timeKey(until)
			return errors.Join(err, nonces.Put(slices.Concat(nonceByHash, hash), end), nonces.Put(slices.Concat(nonceByEnd, end, hash), nil))
		})
	})
	return fresh && err == nil, err
}
