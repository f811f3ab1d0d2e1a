// Package store keeps triggers, their legs and the indexes over them in one
// bbolt file, or in a PostgreSQL database that replicas share. A change is on
// disk, whole or not at all, before Update returns, and concurrent changes share
// a commit.
//
// The store decides nothing. Every index is derived from the records, so a
// caller changes a Record and puts it.
package store

import (
	"crypto/sha256"
	"time"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/store/internal/engine"
	"github.com/tcdn/tcdn/store/internal/postgres"
)

// Store is an open store. It is safe for concurrent use.
type Store struct {
	common engine.Common
	engine engine.Engine
	// database is the engine if the store is Shared, and otherwise nil.
	database *postgres.Database
}

// Update runs fn once and commits what it put. If fn returns an error, nothing
// of it is written. No other Update changes a record that fn has read, or takes
// a key or fingerprint that it has asked for. fn holds up other writers, so it
// must not block.
func (s *Store) Update(fn func(*Tx) error) error { return s.engine.Update(Scope{}, fn) }

// UpdateOf is Update with a Scope.
func (s *Store) UpdateOf(scope Scope, fn func(*Tx) error) error { return s.engine.Update(scope, fn) }

// View runs fn on a snapshot.
func (s *Store) View(fn func(*Tx) error) error { return s.engine.View(Scope{}, fn) }

// ViewOf is View with a Scope. The record and plan of a lease are as they were claimed.
func (s *Store) ViewOf(scope Scope, fn func(*Tx) error) error { return s.engine.View(scope, fn) }

// Check reports whether the store can be written.
func (s *Store) Check() error { return s.engine.Check() }

// Close finishes the changes under way, and releases the file or the leases.
func (s *Store) Close() error { return s.engine.Close() }

// NewContent returns empty content for a trigger.
func (s *Store) NewContent(id uuid.UUID) *Content { return engine.NewContent(&s.common.Codec, id) }

// Away returns for how long, between two times, tcdn was not running or could not write to the store.
func (s *Store) Away(from, to Time) (total time.Duration) { return s.common.Absences.Between(from, to) }

// SyncTime returns about how long the smallest commit takes, or zero before the first.
func (s *Store) SyncTime() time.Duration { return s.common.Syncs.Estimate() }

// Spend reports whether a nonce is new, and then remembers it, on disk and for
// every replica, until a time.
func (s *Store) Spend(nonce string, until time.Time) (fresh bool, err error) {
	sum := sha256.Sum256([]byte(nonce))
	return s.engine.Spend(sum[:16], At(until), At(time.Now()))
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

// Note keeps an entry in the record of what operators have done, which has the latest 10,000.
func (s *Store) Note(data []byte) error {
	id, err := uuid.NewV7()
	if err != nil {
		return err
	}
	return s.engine.Note(Note{ID: id, Data: data})
}

// Notes returns up to limit of them, the newest first, starting below an ID.
func (s *Store) Notes(below uuid.UUID, limit int) ([]Note, error) {
	return s.engine.Notes(below, limit)
}

// Remember keeps a small fact that a restart must not lose, such as what a peer has last said of itself. It takes
// the place of any earlier one of that name, and is on disk, for every replica, when Remember returns.
func (s *Store) Remember(name string, fact []byte) error {
	return s.engine.Remember(name, append([]byte{}, fact...))
}

// Recall returns what was last remembered under a name, or nothing.
func (s *Store) Recall(name string) ([]byte, error) { return s.engine.Recall(name) }
