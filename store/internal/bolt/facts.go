package bolt

import (
	"bytes"
	"iter"

	bolt "go.etcd.io/bbolt"
)

// factsBucket maps a name to a fact. It is made for the first, so a file without it is of the same format.
var factsBucket = []byte("facts")

// Remember implements engine.Engine.
func (f *File) Remember(name string, fact []byte) error {
	return guarded(func() error {
		return f.db.Update(func(tx *bolt.Tx) error {
			b, err := tx.CreateBucketIfNotExists(factsBucket)
			if err != nil {
				return err
			}
			return b.Put([]byte(name), fact)
		})
	})
}

// Recall implements engine.Engine.
func (f *File) Recall(name string) (fact []byte, _ error) {
	err := guarded(func() error {
		return f.db.View(func(tx *bolt.Tx) error {
			if b := tx.Bucket(factsBucket); b != nil {
				fact = bytes.Clone(b.Get([]byte(name)))
			}
			return nil
		})
	})
	return fact, err
}

func (b *buckets) Facts() iter.Seq2[string, []byte] {
	return func(yield func(string, []byte) bool) {
		facts := b.tx.Bucket(factsBucket)
		if facts == nil {
			return
		}
		c := facts.Cursor()
		for name, fact := c.First(); name != nil && yield(string(name), fact); {
			name, fact = c.Next()
		}
	}
}
