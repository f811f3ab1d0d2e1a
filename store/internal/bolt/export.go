package bolt

import (
	"encoding/binary"
	"errors"
	"fmt"
	"iter"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/store/internal/engine"
	"github.com/tcdn/tcdn/store/internal/record"

	bolt "go.etcd.io/bbolt"
)

// Export has read go through the whole of a file that is not open, and leaves it as it is.
func Export(path string, read func(engine.Dump) error) (err error) {
	db, err := openExisting(path, bolt.Options{ReadOnly: true})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, db.Close()) }()
	return guarded(func() error {
		return db.View(func(tx *bolt.Tx) error {
			if format := formatOf(tx); format != Format {
				return fmt.Errorf("store %s has the older format %d; start this tcdn on it once, and stop it again", path, format)
			}
			return read(&buckets{tx: tx})
		})
	})
}

func (b *buckets) Nonces() iter.Seq2[[]byte, record.Time] {
	return func(yield func([]byte, record.Time) bool) {
		b.scan(nonceBucket, []byte{nonceByHash}, nil)(func(k, end []byte) bool { return yield(k[1:], record.Time(binary.BigEndian.Uint64(end))) })
	}
}

func (b *buckets) Records() iter.Seq2[uuid.UUID, []byte] {
	return func(yield func(uuid.UUID, []byte) bool) {
		b.scan(recordBucket, nil, nil)(func(k, data []byte) bool { return yield(uuid.UUID(k), data) })
	}
}

func (b *buckets) Contents(id uuid.UUID) iter.Seq[engine.ContentPart] {
	return func(yield func(engine.ContentPart) bool) {
		b.scan(contentBucket, id[:], nil)(func(k, data []byte) bool { return yield(engine.ContentPart{ID: lastLegID(k), Data: data}) })
	}
}

func (b *buckets) Stamp() []byte { return metaOf(b.tx).Get([]byte(absencesKey)) }
