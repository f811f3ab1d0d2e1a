package bolt

import (
	"encoding/binary"
	"errors"
	"iter"

	"github.com/tcdn/tcdn/store/internal/engine"

	bolt "go.etcd.io/bbolt"
)

// Export has read go through the whole of a file that is not open, and leaves it as it is.
func Export(path string, read func(engine.Dump) error) (err error) {
	db, err := openExisting(path, bolt.Options{ReadOnly: true})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, db.Close()) }()
	return guarded(func() error { return db.View(func(tx *bolt.Tx) error { return read(dump{tx}) }) })
}

// dump is the engine.Dump of a file of any format.
type dump struct{ tx *bolt.Tx }

func (d dump) Entries(t engine.Table) iter.Seq2[[]byte, []byte] {
	if d.tx.Bucket([]byte(t.String())) == nil { // Format 1 has notes and facts only once there is one.
		return func(func([]byte, []byte) bool) {}
	}
	return (&tables{tx: d.tx}).Members(t, [][]byte{nil}, nil, false)
}

func (d dump) Nonces() iter.Seq2[[]byte, int64] {
	return func(yield func([]byte, int64) bool) {
		c := d.tx.Bucket([]byte(nonceBucket)).Cursor()
		for key, end := c.Seek(nonceByHash); key != nil && yield(key[1:], int64(binary.BigEndian.Uint64(end))); {
			key, end = c.Next()
		}
	}
}

func (d dump) Stamp() []byte { return metaOf(d.tx).Get([]byte(absencesKey)) }
