package store

import (
	"errors"
	"io"

	"github.com/tcdn/tcdn/store/internal/bolt"
)

// Format is the version of the stored format that this package writes.
const Format = bolt.Format

// Options change how a store is opened.
type Options struct {
	// NoSync gives up durability across a power cut. It is for simulations.
	NoSync bool
}

// Open opens the store at path, and creates it if there is none. An older
// format is migrated. A file that
// is locked, damaged, newer or not a store is left untouched.
func Open(path string, o Options) (*Store, error) {
	s := &Store{}
	file, err := bolt.Open(path, o.NoSync, &s.absences)
	if err != nil {
		return nil, err
	}
	s.engine = file
	return s.opened()
}

// Backup writes a snapshot, which is itself a store. Changes go on meanwhile. For
// a Replicated store, the error is errors.ErrUnsupported.
func (s *Store) Backup(w io.Writer) error {
	if f, ok := s.engine.(*bolt.File); ok {
		return f.Backup(w)
	}
	return errors.ErrUnsupported
}

// BackupFile is Backup for a store that is not open. If it is, the error is ErrLocked.
func BackupFile(path string, w io.Writer) error { return bolt.BackupFile(path, w) }

// Save makes a new file of what write gives it. The file appears only once it
// is on disk and has been read through as a store.
func Save(path string, write func(io.Writer) error) error { return bolt.Save(path, write) }

// Restore puts a copy of backup at path. Whatever was there, sound or not, is
// kept under the name that is returned.
func Restore(path, backup string) (kept string, err error) { return bolt.Restore(path, backup) }

// Compact rewrites a store that is not open without its free pages, and returns
// its size before and after. It needs room for the copy. If it fails, or is
// killed, the store is as it was.
func Compact(path string) (before, after int64, err error) { return bolt.Compact(path) }
