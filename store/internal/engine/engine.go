// Package engine is what a bbolt file and a PostgreSQL database have in common: the Tx that
// callers use, the Writer that gives concurrent changes one commit, and the times of outages.
package engine

import (
	"errors"
	"iter"
	"sync/atomic"
	"time"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/store/internal/record"
)

// Errors that callers tell apart.
var (
	ErrClosed  = errors.New("the store is closed")
	ErrLocked  = errors.New("is locked: another process, probably a running tcdn, has it open")
	ErrInDoubt = errors.New("it is not known whether the change was stored")
)

// Engine keeps records. Its methods are those of a store.Store.
type Engine interface {
	Update(Scope, func(*Tx) error) error
	View(Scope, func(*Tx) error) error
	Spend(hash []byte, until, now record.Time) (fresh bool, err error)
	Swap(name string, next func(state []byte) []byte) error
	Note(Note) error
	Notes(below uuid.UUID, limit int) ([]Note, error)
	Remember(name string, fact []byte) error
	Recall(name string) ([]byte, error)
	Size() (int64, error)
	Check() error
	Close() error
}

// Note is an entry in the record of what operators have done. The store does not read its Data.
type Note struct {
	ID   uuid.UUID
	Data []byte
}

// MaxNotes is how many are kept. A new one pushes the oldest out.
const MaxNotes = 10_000

// Common is what a store gives its Engine.
type Common struct {
	record.Codec
	Absences Absences
	Syncs    Syncs
}

// Syncs estimates how long the disk takes over a commit, however little is in it.
type Syncs struct{ least atomic.Int64 }

// Note is given the time that one has taken. A busy machine makes most look slower
// than they are, so the estimate is the shortest, and grows slowly while none is as short.
func (s *Syncs) Note(took time.Duration) {
	if least := s.Estimate(); least != 0 {
		took = min(took, least+least/64+1)
	}
	s.least.Store(int64(took))
}

// Estimate is zero until there has been a commit.
func (s *Syncs) Estimate() time.Duration { return time.Duration(s.least.Load()) }

// NonceSweep is how many ended nonces each new one takes away.
const NonceSweep = 4

// Scope says beforehand what a View or Update will read. It may read more. With
// a database, a Scope saves round trips, and has its locks, and those of its triggers'
// Dependents, taken in an order that cannot deadlock. An Update that reads more may
// deadlock with another, and the database then fails one of them.
type Scope struct {
	Triggers []uuid.UUID
	Leases   []*Lease
	// Upstream and Key are for ByKey, and Fingerprint for Twins.
	Upstream, Key string
	Fingerprint   []byte
}

// Lease is one replica's right to carry out a leg's task. It ends with a Release
// or a Return, or lapses when the replica has been silent for too long.
type Lease struct {
	record.LegID
	// Lapsed is set if an earlier holder never said how it went, and so may have done the task.
	Lapsed bool

	terms Terms
}

// Terms are what an Engine knows of a Lease.
type Terms struct {
	// Holder is the replica's ID, and ValidID returns that for as long as its leases are sure not to have lapsed.
	Holder  int64
	ValidID func() int64
	// Record and Plan are as they were claimed.
	Record, Plan []byte
	Used         bool
	// Settled is set once its release is committed.
	Settled atomic.Bool
}

// TermsOf is a function, so that a caller of package store cannot reach them.
func TermsOf(l *Lease) *Terms { return &l.terms }

// Use is called just before the task is carried out. It returns false if the
// lease may have lapsed, by this replica's own clock.
func (l *Lease) Use() bool {
	l.terms.Used = l.terms.ValidID() == l.terms.Holder
	return l.terms.Used
}

// Dump is all that a store holds, as it is stored, for another Engine to take in.
type Dump interface {
	Pauses() map[string]record.Time
	// Nonces yields each hash with its end.
	Nonces() iter.Seq2[[]byte, record.Time]
	Records() iter.Seq2[uuid.UUID, []byte]
	Contents(id uuid.UUID) iter.Seq[ContentPart]
	Notes() iter.Seq[Note]
	// Facts yields all that has been remembered, by name.
	Facts() iter.Seq2[string, []byte]
	// Stamp is that of its Absences, or nil.
	Stamp() []byte
}
