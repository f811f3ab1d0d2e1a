// Package engine is what a bbolt file and a PostgreSQL database have in common: ordered tables
// of keys and values, changed in transactions. It knows nothing of triggers, so every
// index and query is written once, in package store.
package engine

import (
	"errors"
	"iter"
	"slices"
	"time"
)

// Errors that callers tell apart. Package store describes them.
var (
	ErrClosed  = errors.New("the store is closed")
	ErrLocked  = errors.New("is locked: another process, probably a running tcdn, has it open")
	ErrInDoubt = errors.New("it is not known whether the change was stored")
	ErrCorrupt = errors.New("the store is damaged")
	ErrBusy    = errors.New("another replica is changing it")
)

// Table is one ordered map. store/keys.go has the layout of each.
type Table int

// The tables. Those from FirstIndex on can be made again from the others.
const (
	Records Table = iota
	Content
	Pauses
	Notes
	Facts
	Receipts
	States
	Labels
	Keys
	Twins
	Ranks
	Wakes
	Queues
	Watches
	Waiters
	Fills
	Failures
	Counts
	TableCount

	FirstIndex = States
)

// KeptCounts starts those keys of Counts that are a history, and so cannot be made again.
const KeptCounts = 'h'

var names = [TableCount]string{
	"records", "content", "pauses", "notes", "facts", "receipts",
	"states", "labels", "keys", "twins", "ranks", "wakes", "queues", "watches", "waiters", "fills", "failures", "counts",
}

func (t Table) String() string { return names[t] }

// Engine keeps tables. Its other methods are those of a store.Store.
type Engine interface {
	// Update commits what fn has written, unless fn returns an error.
	Update(fn func(Tx) error) error
	// View gives fn a snapshot.
	View(fn func(Tx) error) error
	UseNonce(hash []byte, until, now time.Time) (fresh bool, err error)
	Swap(name string, next func(state []byte) []byte) error
	Size() (int64, error)
	Check() error
	Close() error
}

// Tx is a transaction, and reads its own writes. The bytes that it returns last only as long as it
// does, and those that it is given must not change. If the store fails, answers are cut short, and
// the View or Update returns the error.
type Tx interface {
	// Get returns nil for a key that is not there. Within an Update it keeps other
	// replicas from changing a key of Records or of Keys, or else returns ErrBusy.
	Get(t Table, key []byte) ([]byte, error)
	// Load says that some keys are about to be read, which saves a database round trips.
	Load(t Table, keys [][]byte)
	// Members yields the entries whose keys start with one of some groups, in the order of the rest of their
	// keys. It starts at the member from or, going backward, just below it. A nil from leaves nothing out.
	Members(t Table, groups [][]byte, from []byte, backward bool) iter.Seq2[[]byte, []byte]
	// Groups yields the distinct starts of the keys that have a prefix, from a key on. The
	// start of a key is all but its last memberSize bytes. It reads one entry for each.
	Groups(t Table, prefix, from []byte, memberSize int) iter.Seq[[]byte]
	// Served reports whether any replica has joined with a name.
	Served(name string) bool

	// Lock keeps other replicas from locking a name until the Update has ended, or else returns ErrBusy.
	Lock(name []byte) error
	Put(t Table, key, value []byte)
	Delete(t Table, key []byte)
	// Clear deletes a group, which the transaction must not put or read afterwards.
	Clear(t Table, group []byte)
	// Add changes a number in Counts, where each value has eight bytes and none is zero. Get does not show the change.
	Add(key []byte, n int64)
}

// Past returns the least key that is greater than all with a prefix.
func Past(prefix []byte) []byte {
	for i, b := range slices.Backward(prefix) {
		if b < 0xff {
			return append(slices.Clone(prefix[:i]), b+1)
		}
	}
	return slices.Repeat([]byte{0xff}, len(prefix)+32) // No key starts with so many.
}

// The facts by which an Engine asks package store to finish a migration.
const (
	// ReindexFact is there while the indexes lack the records from its value on.
	ReindexFact = "tcdn:reindex"
	// LeasedFact, a trigger's ID and a leg's number say that a replica of an older release may have sent that leg.
	LeasedFact = "tcdn:leased:"
)

// NonceSweep is how many ended nonces each new one takes away.
const NonceSweep = 4

// Dump is all that a file holds, for a database to take in.
type Dump interface {
	Entries(t Table) iter.Seq2[[]byte, []byte]
	// Nonces yields each hash with its end, in microseconds.
	Nonces() iter.Seq2[[]byte, int64]
	// Stamp is that of its Absences, or nil.
	Stamp() []byte
}
