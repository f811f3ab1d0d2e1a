package store

import (
	"sync/atomic"
	"time"

	"github.com/google/uuid"
	bolt "go.etcd.io/bbolt"
)

// file is the engine of a bbolt file.
type file struct {
	store   *Store
	db      *bolt.DB
	writer  *writer
	failing atomic.Bool
	// resident is how many bytes have been touched since the map was last let go of.
	resident atomic.Int64
}

// maxGroup keeps one commit, and so everybody's wait for the next, short.
const maxGroup = 1024

func (f *file) update(_ Scope, fn func(*Tx) error) error { return f.writer.submit(Scope{}, fn) }

func (f *file) view(_ Scope, fn func(*Tx) error) error {
	b := &buckets{store: f.store}
	defer func() { f.touched(b.read) }()
	return guarded(func() error {
		return f.db.View(func(tx *bolt.Tx) error {
			b.tx = tx
			return fn(&Tx{Indexes: b, store: f.store})
		})
	})
}

// check wants room for a megabyte once a commit has failed: on a full disk, an
// empty commit still fits in the pages that are free.
func (f *file) check() error {
	if !f.failing.Load() {
		return nil
	}
	const probeKey = "probe"
	err := guarded(func() error {
		meta := func(tx *bolt.Tx) *bolt.Bucket { return tx.Bucket([]byte(bucketNames[metaBucket])) }
		if err := f.db.Update(func(tx *bolt.Tx) error { return meta(tx).Put([]byte(probeKey), make([]byte, 1<<20)) }); err != nil {
			return err
		}
		return f.db.Update(func(tx *bolt.Tx) error { return meta(tx).Delete([]byte(probeKey)) })
	})
	f.failing.Store(err != nil)
	return err
}

func (f *file) close() error {
	f.writer.close()
	return f.db.Close()
}

func (f *file) commit(group []*change) {
	var touched int64
	defer func() { f.touched(touched) }()
	err := guarded(func() error {
		raw, err := f.db.Begin(true)
		if err != nil {
			return err
		}
		defer func() { _ = raw.Rollback() }() // It does nothing after a commit.
		b := &buckets{store: f.store, tx: raw}
		for _, c := range group {
			if tx := c.run(f.store, b); tx != nil {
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
		if err := raw.Commit(); err != nil {
			return err
		}
		touched = b.read + new(raw.Stats()).GetPageAlloc() // A page is read to be written anew.
		f.store.absences.end(At(time.Now()))
		return nil
	})
	if err != nil {
		f.failing.Store(true)
		f.store.absences.begin(At(time.Now()))
	}
	finish(group, err)
}

func (b *buckets) Version() int64 { return int64(b.tx.ID()) }

func (b *buckets) current(id uuid.UUID) (*Record, error) {
	if r := b.deferred[id]; r != nil {
		return r, nil
	}
	return b.stored(id)
}

func (b *buckets) stored(id uuid.UUID) (*Record, error) {
	return b.store.records.decode(id[:], b.bucket(recordBucket).Get(id[:]), true)
}

func (b *buckets) content(k key) []byte {
	data := b.bucket(contentBucket).Get(k)
	b.read += int64(len(data))
	return data
}

// A file has no replicas, and so no leases.

func (*buckets) Leased(LegID) bool  { return false }
func (*buckets) Holds(*Lease) bool  { return false }
func (*buckets) Served(string) bool { return false }
