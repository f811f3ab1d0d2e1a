package bolt

import (
	"bytes"
	"iter"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/store/internal/engine"

	bolt "go.etcd.io/bbolt"
)

// notesBucket maps an ID to a note. It is made for the first, so a file without it is of the same format.
var notesBucket = []byte("notes")

// Note implements engine.Engine.
func (f *File) Note(n engine.Note) error {
	return guarded(func() error {
		return f.db.Update(func(tx *bolt.Tx) error {
			b, err := tx.CreateBucketIfNotExists(notesBucket)
			if err != nil {
				return err
			}
			count, err := b.NextSequence()
			if oldest, _ := b.Cursor().First(); err == nil && count > engine.MaxNotes {
				err = b.Delete(oldest)
			}
			if err != nil {
				return err
			}
			return b.Put(n.ID[:], n.Data)
		})
	})
}

// Notes implements engine.Engine.
func (f *File) Notes(below uuid.UUID, limit int) (notes []engine.Note, _ error) {
	err := guarded(func() error {
		return f.db.View(func(tx *bolt.Tx) error {
			for n := range notesBelow(tx, below) {
				if notes = append(notes, n); len(notes) >= limit {
					break
				}
			}
			return nil
		})
	})
	return notes, err
}

func (b *buckets) Notes() iter.Seq[engine.Note] { return notesBelow(b.tx, uuid.Max) }

func notesBelow(tx *bolt.Tx, below uuid.UUID) iter.Seq[engine.Note] {
	return func(yield func(engine.Note) bool) {
		b := tx.Bucket(notesBucket)
		if b == nil {
			return
		}
		c := b.Cursor()
		for k, v := before(c, below[:]); k != nil && yield(engine.Note{ID: uuid.UUID(k), Data: bytes.Clone(v)}); {
			k, v = c.Prev()
		}
	}
}
