// Package bolt keeps the store in one bbolt file. layout.go has its buckets and their keys.
// One goroutine writes, and gives all the changes that are waiting one transaction.
package bolt

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/store/internal/engine"
	"github.com/tcdn/tcdn/store/internal/record"

	bolt "go.etcd.io/bbolt"
)

// File is the engine.Engine of a bbolt file.
type File struct {
	store   *engine.Common
	db      *bolt.DB
	writer  *engine.Writer
	failing atomic.Bool
	// resident is how many bytes have been touched since the map was last let go of.
	resident atomic.Int64
	// stamped is when the absences were last written. The writer has it.
	stamped record.Time
	// known is that of each commit in turn.
	known map[uuid.UUID]*record.Record

	// meters are kept in memory, since no other process has the file.
	metersMu sync.Mutex
	meters   map[string][]byte
}

const (
	// maxGroup keeps one commit, and so everybody's wait for the next, short.
	maxGroup = 1024
	// enoughGroup is worth a commit. To wait for all who could join would leave the processors idle during it.
	enoughGroup = 16
	// stampEvery is how often a commit also notes that tcdn is running.
	stampEvery = time.Second
)

// Update implements engine.Engine.
func (f *File) Update(_ engine.Scope, fn func(*engine.Tx) error) error {
	return f.writer.Submit(engine.Scope{}, fn)
}

// View implements engine.Engine.
func (f *File) View(_ engine.Scope, fn func(*engine.Tx) error) error {
	b := &buckets{store: f.store}
	defer func() { f.touched(b.read) }()
	return guarded(func() error {
		return f.db.View(func(tx *bolt.Tx) error {
			b.tx = tx
			return fn(engine.NewTx(b, &f.store.Codec))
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
	f.writer.Close()
	// If this fails, the time since the last commit counts as an absence.
	_ = guarded(func() error { return f.db.Update(f.stamp) })
	return f.db.Close()
}

func (f *File) stamp(tx *bolt.Tx) error {
	f.stamped = record.At(time.Now())
	return metaOf(tx).Put([]byte(absencesKey), f.store.Absences.Stamp(f.stamped))
}

func (f *File) commit(group []*engine.Change) {
	var touched int64
	defer func() { f.touched(touched) }()
	err := guarded(func() error {
		raw, err := f.db.Begin(true)
		if err != nil {
			return err
		}
		defer func() { _ = raw.Rollback() }() // It does nothing after a commit.
		b := &buckets{store: f.store, tx: raw, known: f.known}
		defer clear(f.known)
		for _, c := range group {
			if tx := c.Run(b, &f.store.Codec); tx != nil {
				if err := b.apply(tx); err != nil {
					return err
				}
			}
		}
		if !b.dirty {
			return nil
		}
		if err := b.flush(); err != nil {
			return err
		}
		if f.stamped.Add(stampEvery) < record.At(time.Now()) {
			if err := f.stamp(raw); err != nil {
				return err
			}
		}
		if err := raw.Commit(); err != nil {
			return err
		}
		stats := raw.Stats()
		touched = b.read + stats.GetPageAlloc() // A page is read to be written anew.
		f.store.Syncs.Note(stats.GetWriteTime())
		f.store.Absences.End(record.At(time.Now()))
		return nil
	})
	if err != nil {
		f.failing.Store(true)
		f.store.Absences.Begin(record.At(time.Now()))
	}
	engine.Finish(group, err)
}

func (b *buckets) Version() int64 { return int64(b.tx.ID()) }

// Current implements engine.Source.
func (b *buckets) Current(id uuid.UUID) (*record.Record, error) {
	if r := b.deferred[id]; r != nil {
		return r, nil
	}
	return b.stored(id)
}

func (b *buckets) stored(id uuid.UUID) (r *record.Record, err error) {
	if r = b.known[id]; r != nil {
		return r, nil
	}
	if r, err = b.store.DecodeRecord(id, b.get(recordBucket, id[:]), true); err == nil && b.known != nil {
		b.known[id] = r
	}
	return r, err
}

func (b *buckets) Content(part record.LegID) []byte {
	data := b.get(contentBucket, contentKey(part))
	b.read += int64(len(data))
	return data
}

// A file has no replicas, and so no leases.

func (*buckets) Leased(record.LegID) bool { return false }
func (*buckets) Holds(*engine.Lease) bool { return false }
func (*buckets) Served(string) bool       { return false }
