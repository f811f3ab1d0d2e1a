package store

import (
	"bytes"
	"cmp"
	"iter"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/store/internal/engine"
)

// Note is an entry in the record of what operators have done. The store does not read its Data.
type Note struct {
	ID   uuid.UUID
	Data []byte
}

// mostNotes is how many are kept. A new one pushes the oldest out.
const mostNotes = 10_000

// Note keeps an entry in the record of what operators have done, which has the latest 10,000.
func (s *Store) Note(data []byte) error {
	return s.Update(func(tx *Tx) error { return tx.Note(data) })
}

// Note is that of Store, in one commit with what it tells of.
func (tx *Tx) Note(data []byte) error {
	id, err := uuid.NewV7()
	kept := counter{kind: keptNotes}
	if err := cmp.Or(err, tx.tables.Lock(kept.key())); err != nil {
		return err
	}
	if tx.counted(kept) < mostNotes {
		tx.counts[kept]++
	} else {
		for oldest := range tx.group(engine.Notes, nil, nil) {
			tx.tables.Delete(engine.Notes, oldest)
			break
		}
	}
	tx.tables.Put(engine.Notes, id[:], data)
	return nil
}

// Notes returns up to limit of them, the newest first, starting below an ID.
func (s *Store) Notes(below uuid.UUID, limit int) (notes []Note, _ error) {
	err := s.View(func(tx *Tx) error {
		for id, data := range tx.tables.Members(engine.Notes, [][]byte{nil}, below[:], true) {
			if len(notes) == limit {
				break
			}
			notes = append(notes, Note{uuid.UUID(id), bytes.Clone(data)})
		}
		return nil
	})
	return notes, err
}

// Remember keeps a small fact that a restart must not lose, such as what a peer has last said of itself. It takes
// the place of any earlier one of that name, and is on disk, for every replica, when Remember returns.
func (s *Store) Remember(name string, fact []byte) error {
	return s.Update(func(tx *Tx) error {
		tx.tables.Put(engine.Facts, []byte(name), fact)
		return nil
	})
}

// Recall returns what was last remembered under a name, or nothing.
func (s *Store) Recall(name string) ([]byte, error) {
	return Read(s, func(tx *Tx) ([]byte, error) {
		stored, err := tx.tables.Get(engine.Facts, []byte(name))
		return bytes.Clone(stored), err
	})
}

// Facts yields, in order, the names that start with a prefix and their facts, which last only as long as the transaction.
func (tx *Tx) Facts(prefix string) iter.Seq2[string, []byte] {
	return func(yield func(string, []byte) bool) {
		for name, fact := range tx.group(engine.Facts, key(prefix), nil) {
			if !yield(string(name), fact) {
				return
			}
		}
	}
}

// Revise replaces a fact by what next returns for it, with no other replica in between. A nil fact is none.
func (s *Store) Revise(name string, next func(fact []byte) ([]byte, error)) error {
	return s.Update(func(tx *Tx) error {
		if err := tx.tables.Lock([]byte(name)); err != nil {
			return err
		}
		fact, err := tx.tables.Get(engine.Facts, []byte(name))
		if err == nil {
			fact, err = next(fact)
		}
		if fact == nil {
			tx.tables.Delete(engine.Facts, []byte(name))
		} else {
			tx.tables.Put(engine.Facts, []byte(name), fact)
		}
		return err
	})
}
