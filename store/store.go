package store

import (
	"errors"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cdni"
)

// Errors that callers tell apart.
var (
	ErrNotFound = errors.New("no such trigger")
	ErrClosed   = errors.New("the store is closed")
	ErrLocked   = errors.New("is locked: another process, probably a running tcdn, has it open")
	ErrCorrupt  = errors.New("the store is damaged")
	// ErrInDoubt is for a commit whose answer was lost. It may have been made.
	ErrInDoubt = errors.New("it is not known whether the change was stored")
)

// Store is an open store. It is safe for concurrent use.
type Store struct {
	absences absences
	engine   engine
	// replica is nil unless it is Shared.
	replica *replica
	meters  meters

	records  cache[Record]
	triggers cache[cdni.Trigger]
	plans    cache[Plan]
}

type engine interface {
	update(Scope, func(*Tx) error) error
	view(Scope, func(*Tx) error) error
	spend(hash []byte, until, now Time) (fresh bool, err error)
	check() error
	close() error
}

// Scope says beforehand what a View or Update will read. It may read more. With
// a database, a Scope saves round trips, and has its locks taken in an order that
// cannot deadlock.
type Scope struct {
	Triggers []uuid.UUID
	Leases   []*Lease
	// Upstream and Key are for ByKey, and Fingerprint for Twins.
	Upstream, Key string
	Fingerprint   []byte
}

// Update runs fn once and commits what it put. If fn returns an error, nothing
// of it is written. No other Update changes a record that fn has read, or takes
// a key or fingerprint that it has asked for. fn holds up other writers, so it
// must not block.
func (s *Store) Update(fn func(*Tx) error) error { return s.engine.update(Scope{}, fn) }

// UpdateOf is Update with a Scope.
func (s *Store) UpdateOf(scope Scope, fn func(*Tx) error) error { return s.engine.update(scope, fn) }

// View runs fn on a snapshot.
func (s *Store) View(fn func(*Tx) error) error { return s.engine.view(Scope{}, fn) }

// ViewOf is View with a Scope. The record and plan of a lease are as they were claimed.
func (s *Store) ViewOf(scope Scope, fn func(*Tx) error) error { return s.engine.view(scope, fn) }

// Check reports whether the store can be written.
func (s *Store) Check() error { return s.engine.check() }

// Close finishes the changes under way, and releases the file or the leases.
func (s *Store) Close() error { return s.engine.close() }
