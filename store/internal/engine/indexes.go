package engine

import (
	"iter"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store/internal/record"
)

// Indexes are the questions that a Tx answers. If the store cannot be read, an
// answer is cut short, and the View or Update fails. Only this package has any.
type Indexes interface {
	// Version is the number of commits that a View sees, or that an Update makes
	// it. Replicas do not count theirs, so there it is 0 and 1.
	Version() int64

	// InState yields an upstream's triggers in one state, oldest first.
	InState(upstream string, s cdni.State) iter.Seq[record.Entry]
	// Labelled yields an upstream's triggers with a label, oldest first.
	Labelled(upstream, label string) iter.Seq[record.Entry]
	// InStateBelow and LabelledBelow are those two, with the newest first, starting below an ID.
	InStateBelow(upstream string, s cdni.State, below uuid.UUID) iter.Seq[record.Entry]
	LabelledBelow(upstream, label string, below uuid.UUID) iter.Seq[record.Entry]
	// Newest yields the triggers of the upstreams given that are in the states
	// given, the newest first, starting below the ID given.
	Newest(upstreams []string, states []cdni.State, below uuid.UUID) iter.Seq[uuid.UUID]
	// Upstreams returns the names of those that have a trigger.
	Upstreams() []string
	// Labels returns the labels that an upstream's triggers have.
	Labels(upstream string) []string
	// ByKey returns the trigger that was created with an Idempotency-Key, or ErrNotFound.
	ByKey(upstream, idempotencyKey string) (*record.Record, error)
	// Twins returns each upstream's latest Shared record with a fingerprint, the oldest first.
	Twins(fingerprint []byte) ([]*record.Record, error)
	// Outranking yields an upstream's pending triggers with a priority above the one given.
	Outranking(upstream string, priority int) iter.Seq[uuid.UUID]
	// Wakes yields the triggers that have a Wake, the earliest first.
	Wakes() iter.Seq2[uuid.UUID, record.Time]
	// Backlog returns the number of an upstream's triggers that have not finished.
	// It may lag by the commits under way.
	Backlog(upstream string) int

	// Downstreams returns the names of those with a task to do or a leg to watch.
	Downstreams() []string
	// Queues returns a downstream's queues that are not empty. Those of one class
	// and upstream are together, the highest priority first.
	Queues(downstream string) []record.Queue
	// Tasks yields the legs in a queue, the earliest due first. One that is leased is in none.
	Tasks(q record.Queue) iter.Seq[record.Queued]
	// Locations yields, in order and from the one given on, the locations of a
	// downstream's watched legs.
	Locations(downstream, from string) iter.Seq[string]
	// WatchedAt returns the watched legs that have a location.
	WatchedAt(downstream, location string) []record.LegID
	// OpenLegs returns the number of a downstream's legs that have not finished, and
	// the second in which the oldest of their triggers was created. It is for a View.
	OpenLegs(downstream string) (count int, oldest record.Time)
	// Pauses returns the downstreams that are paused, and since when.
	Pauses() map[string]record.Time

	// Leased reports whether a replica has a leg, or had it and never said how it went.
	// If not, none can claim it until the Update has ended.
	Leased(leg record.LegID) bool
	// Holds is the fence. It reports whether a lease still stands, and then it does
	// until the Update has ended.
	Holds(l *Lease) bool
	// Served reports whether any replica has joined with a name.
	Served(downstream string) bool

	sealed()
}

// Source is what an Engine gives a Tx. It must embed Seal.
type Source interface {
	Indexes
	// Current returns a record that must not be changed.
	Current(id uuid.UUID) (*record.Record, error)
	// Content returns nil for a part that is not there.
	Content(part record.LegID) []byte
}

// Seal keeps other modules from having Indexes, so that methods can be added.
type Seal struct{}

func (Seal) sealed() {} //nolint:unused // It is there to be promoted to the types that embed Seal.
