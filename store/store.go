// Package store keeps triggers, their legs and the indexes over them in one bbolt file, or in a
// PostgreSQL database that replicas share. A change is on disk, whole or not at all, before Update returns.
//
// The store decides nothing. Every index is derived from the records, so a caller changes a Record and puts it.
package store

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/internal/bell"
	"github.com/tcdn/tcdn/store/internal/engine"
	"github.com/tcdn/tcdn/store/internal/postgres"
)

// Errors that callers tell apart.
var (
	ErrNotFound = errors.New("no such trigger")
	ErrClosed   = engine.ErrClosed
	// ErrLocked is for a file that another process has open.
	ErrLocked  = engine.ErrLocked
	ErrCorrupt = engine.ErrCorrupt
	// ErrInDoubt is for a commit whose answer was lost. It may have been made.
	ErrInDoubt = engine.ErrInDoubt
	// ErrBusy is for what another replica is changing at this moment.
	ErrBusy = engine.ErrBusy
)

// Store is an open store. It is safe for concurrent use.
type Store struct {
	engine   engine.Engine
	absences engine.Absences
	cache    caches
	syncTime atomic.Int64
	heeded   atomic.Pointer[Changes]
	heard    bell.Bell
	// database is the engine if the store is Replicated, and otherwise nil.
	database *postgres.Database
}

// BusyPause returns how long to wait after an ErrBusy. It varies, so that two replicas do not meet again.
func BusyPause() time.Duration { return time.Millisecond + rand.N(4*time.Millisecond) }

// Update runs fn and commits what it has put. If fn returns an error, nothing is written, and
// for ErrBusy fn is run again. Each Update costs a sync, so a caller with many changes makes them
// in one. fn holds up other writers, so it must not block.
func (s *Store) Update(fn func(*Tx) error) error {
	for {
		tx := &Tx{cache: &s.cache, replicated: s.Replicated(), known: map[uuid.UUID]*version{}, newKeys: map[string]bool{}, counts: map[counter]int64{}}
		var committing time.Time
		err := s.engine.Update(func(tables engine.Tx) error {
			tx.tables = tables
			if err := fn(tx); err != nil {
				return err
			}
			defer func() { committing = time.Now() }()
			return tx.finish()
		})
		if err == nil && tx.changed != nil {
			s.noteSync(time.Since(committing))
		}
		if err == nil && s.Replicated() {
			s.database.Publish(postgres.News(tx.news()))
		}
		if !errors.Is(err, ErrBusy) {
			return err
		}
		time.Sleep(BusyPause())
	}
}

// noteSync keeps the shortest, since a busy machine makes most look slower than they are. It grows slowly while none is as short.
func (s *Store) noteSync(took time.Duration) {
	if least := s.SyncTime(); least != 0 {
		took = min(took, least+least/64+1)
	}
	s.syncTime.Store(int64(took))
}

// SyncTime returns about how long the smallest commit takes, or zero before the first.
func (s *Store) SyncTime() time.Duration { return time.Duration(s.syncTime.Load()) }

// View runs fn on a snapshot.
func (s *Store) View(fn func(*Tx) error) error {
	return s.engine.View(func(tables engine.Tx) error {
		tx := &Tx{tables: tables, cache: &s.cache, replicated: s.Replicated()}
		return cmp.Or(fn(tx), tx.err)
	})
}

// Read is View for a function that returns a value.
func Read[T any](s *Store, read func(*Tx) (T, error)) (value T, _ error) {
	err := s.View(func(tx *Tx) (err error) {
		value, err = read(tx)
		return err
	})
	return value, err
}

// Check reports whether the store can be written.
func (s *Store) Check() error { return s.engine.Check() }

// Close finishes the changes under way, and releases the file or leaves the replicas.
func (s *Store) Close() error { return s.engine.Close() }

// Away returns for how long, between two times, tcdn was not running or could not write to the store.
func (s *Store) Away(from, to Time) time.Duration { return s.absences.Between(int64(from), int64(to)) }

// UseNonce reports whether a nonce is new, and then remembers it, on disk and for every replica, until a time.
func (s *Store) UseNonce(nonce string, until time.Time) (fresh bool, err error) {
	sum := sha256.Sum256([]byte(nonce))
	return s.engine.UseNonce(sum[:16], until, time.Now())
}

// Swap replaces a small state that replicas share, such as that of a rate limit.
// next is given nil at first. It must not change what it is given, and is called
// again if another replica has come in between. No lock is held in the database,
// so a frozen replica holds up nobody.
func (s *Store) Swap(name string, next func(state []byte) []byte) error {
	return s.engine.Swap(name, next)
}

// Size returns the bytes that are in use. For a file, those are its pages that are not free. For a
// database, they are the triggers' own bytes, without indexes, as they were a few seconds ago.
func (s *Store) Size() (int64, error) { return s.engine.Size() }
