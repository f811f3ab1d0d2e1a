// Package bolt keeps the store's tables in one bbolt file.
//
// Its invariants:
//
//   - One process has the file open at a time, so a transaction needs no lock of its own.
//   - A damaged page is an error, and never a panic.
package bolt

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/tcdn/tcdn/store/internal/engine"
)

// File is the engine.Engine of a bbolt file.
type File struct {
	db       *bolt.DB
	absences *engine.Absences
	failing  atomic.Bool
	// resident is how many bytes have been touched since the map was last let go of.
	resident atomic.Int64
	// stamped is when the absences were last written. The one writer has it.
	stamped time.Time

	// meters are kept in memory, since no other process has the file.
	metersMu sync.Mutex
	meters   map[string][]byte
}

// Beside its tables, a file has a bucket of nonces, and one with its format and its absences.
const (
	metaBucket, nonceBucket = "meta", "nonces"
	formatKey, absencesKey  = "format", "absences"
)

func metaOf(tx *bolt.Tx) *bolt.Bucket { return tx.Bucket([]byte(metaBucket)) }

// stampEvery is how often a commit also notes that tcdn is running.
const stampEvery = time.Second

// Update implements engine.Engine. A transaction that writes nothing costs no sync.
func (f *File) Update(fn func(engine.Tx) error) error {
	var refusal error
	b := &tables{}
	defer func() { f.touched(b.read) }()
	err := guarded(func() (err error) {
		if b.tx, err = f.db.Begin(true); err != nil {
			return err
		}
		defer func() { _ = b.tx.Rollback() }() // It does nothing after a commit.
		refusal = fn(b)
		if refusal != nil || !b.dirty || b.err != nil {
			return b.err
		}
		return f.commit(b)
	})
	if errors.Is(err, bolterrors.ErrDatabaseNotOpen) {
		return engine.ErrClosed
	}
	if err != nil {
		f.failing.Store(true)
		f.absences.Begin(time.Now().UnixMicro())
		return fmt.Errorf("writing to the store: %w", err)
	}
	return refusal
}

func (f *File) commit(b *tables) error {
	if time.Since(f.stamped) > stampEvery {
		if err := f.stamp(b.tx); err != nil {
			return err
		}
	}
	if err := b.tx.Commit(); err != nil {
		return err
	}
	stats := b.tx.Stats()
	b.read += stats.GetPageAlloc() // A page is read to be written anew.
	f.absences.End(time.Now().UnixMicro())
	return nil
}

func (f *File) stamp(tx *bolt.Tx) error {
	f.stamped = time.Now()
	return metaOf(tx).Put([]byte(absencesKey), f.absences.Stamp(f.stamped.UnixMicro()))
}

// View implements engine.Engine.
func (f *File) View(fn func(engine.Tx) error) error {
	b := &tables{}
	defer func() { f.touched(b.read) }()
	return guarded(func() error {
		return f.db.View(func(tx *bolt.Tx) error {
			b.tx = tx
			return fn(b)
		})
	})
}

// Swap implements engine.Engine.
func (f *File) Swap(name string, next func(state []byte) []byte) error {
	f.metersMu.Lock()
	defer f.metersMu.Unlock()
	f.meters[name] = next(f.meters[name])
	return nil
}

// Check wants room for a megabyte once a commit has failed: on a full disk, an
// empty commit still fits in the pages that are free.
func (f *File) Check() error {
	if !f.failing.Load() {
		return nil
	}
	const probeKey = "probe"
	err := guarded(func() error {
		if err := f.db.Update(func(tx *bolt.Tx) error { return metaOf(tx).Put([]byte(probeKey), make([]byte, 1<<20)) }); err != nil {
			return err
		}
		return f.db.Update(func(tx *bolt.Tx) error { return metaOf(tx).Delete([]byte(probeKey)) })
	})
	f.failing.Store(err != nil)
	return err
}

// Size implements engine.Engine.
func (f *File) Size() (size int64, _ error) {
	err := f.db.View(func(tx *bolt.Tx) error {
		stats := f.db.Stats()
		size = tx.Size() - int64(stats.FreePageN+stats.PendingPageN)*int64(f.db.Info().PageSize)
		return nil
	})
	return max(size, 0), err
}

// Close implements engine.Engine.
func (f *File) Close() error {
	// If this fails, the time since the last commit counts as an absence.
	_ = guarded(func() error { return f.db.Update(f.stamp) })
	return f.db.Close()
}
