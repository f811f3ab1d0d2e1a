package store

import (
	"bytes"
	"encoding/binary"
	"iter"
	"slices"

	"github.com/google/uuid"
	bolt "go.etcd.io/bbolt"

	"github.com/tcdn/tcdn/cdni"
)

// Entry is a trigger in a collection.
type Entry struct {
	ID uuid.UUID
	// Edition is that of the dialect that created it.
	Edition uint8
}

// InState yields an upstream's triggers in one state, oldest first.
func (tx *Tx) InState(upstream string, s cdni.State) iter.Seq[Entry] {
	return tx.entries(stateBucket, statePrefix(upstream, s))
}

// Labelled yields an upstream's triggers with a label, oldest first.
func (tx *Tx) Labelled(upstream, label string) iter.Seq[Entry] {
	return tx.entries(labelBucket, named(upstream).name(label))
}

func (tx *Tx) entries(which int, prefix key) iter.Seq[Entry] {
	return func(yield func(Entry) bool) {
		for k, v := range tx.scan(which, prefix, nil) {
			if !yield(Entry{lastID(k), v[0]}) {
				return
			}
		}
	}
}

// Newest yields the triggers of the upstreams given that are in the states
// given, the newest first, starting below the ID given.
func (tx *Tx) Newest(upstreams []string, states []cdni.State, below uuid.UUID) iter.Seq[uuid.UUID] {
	type head struct {
		cursor *bolt.Cursor
		prefix key
		at     []byte
	}
	tx.writeDeferred()
	return func(yield func(uuid.UUID) bool) {
		var heads []*head
		for _, upstream := range upstreams {
			for _, state := range states {
				h := &head{cursor: tx.bucket(stateBucket).Cursor(), prefix: statePrefix(upstream, state)}
				if k, _ := h.cursor.Seek(slices.Clone(h.prefix).id(below)); k == nil {
					h.at, _ = h.cursor.Last()
				} else {
					h.at, _ = h.cursor.Prev()
				}
				heads = append(heads, h)
			}
		}
		for {
			if heads = slices.DeleteFunc(heads, func(h *head) bool { return !bytes.HasPrefix(h.at, h.prefix) }); len(heads) == 0 {
				return
			}
			h := slices.MaxFunc(heads, func(a, b *head) int { return bytes.Compare(a.at[len(a.prefix):], b.at[len(b.prefix):]) })
			if !yield(lastID(h.at)) {
				return
			}
			h.at, _ = h.cursor.Prev()
		}
	}
}

// Upstreams returns the names of those that have a trigger.
func (tx *Tx) Upstreams() []string { return tx.names(stateBucket, nil) }

// Labels returns the labels that an upstream's triggers have.
func (tx *Tx) Labels(upstream string) []string {
	return tx.names(labelBucket, named(upstream))
}

// Downstreams returns the names of those with a task to do or a leg to watch.
func (tx *Tx) Downstreams() []string {
	names := append(tx.names(queueBucket, nil), tx.names(watchBucket, nil)...)
	slices.Sort(names)
	return slices.Compact(names)
}

// names returns the distinct names that follow a prefix.
func (tx *Tx) names(which int, prefix key) (names []string) {
	for start := range tx.groups(which, prefix, func(k []byte) int { return nameEnd(k, len(prefix)) }) {
		names = append(names, string(start[len(prefix):len(start)-1]))
	}
	return names
}

// ByKey returns the trigger that was created with an Idempotency-Key, or ErrNotFound.
func (tx *Tx) ByKey(upstream, idempotencyKey string) (*Record, error) {
	id := tx.bucket(keyBucket).Get(append(named(upstream), idempotencyKey...))
	if id == nil {
		return nil, ErrNotFound
	}
	return tx.Get(uuid.UUID(id))
}

// Twins returns each upstream's latest Shared record with a fingerprint, the oldest first.
func (tx *Tx) Twins(fingerprint []byte) ([]*Record, error) {
	var twins []*Record
	for _, id := range tx.scan(twinBucket, fingerprint, nil) {
		r, err := tx.Get(uuid.UUID(id))
		if err != nil {
			return nil, err
		}
		twins = append(twins, r)
	}
	slices.SortFunc(twins, func(a, b *Record) int { return bytes.Compare(a.ID[:], b.ID[:]) })
	return twins, nil
}

// Outranking yields an upstream's pending triggers with a priority above the one given.
func (tx *Tx) Outranking(upstream string, priority int) iter.Seq[uuid.UUID] {
	return func(yield func(uuid.UUID) bool) {
		prefix, ranked := named(upstream), map[uuid.UUID]bool{}
		for k := range tx.scan(rankBucket, prefix, nil) {
			above := 100-int(k[len(prefix)]) > priority
			if above && !yield(lastID(k)) || !above && priority >= 0 {
				return
			}
			ranked[lastID(k)] = true
		}
		if priority >= 0 {
			return
		}
		for e := range tx.InState(upstream, cdni.Pending) {
			if !ranked[e.ID] && !yield(e.ID) {
				return
			}
		}
	}
}

// Queue is the tasks of one class, upstream and priority at a downstream.
type Queue struct {
	Class    Class
	Upstream string
	Priority int
	prefix   key
}

// Queues returns a downstream's queues that are not empty. Those of one class
// and upstream are together, the highest priority first.
func (tx *Tx) Queues(downstream string) []Queue {
	var queues []Queue
	prefix := named(downstream)
	class := len(prefix)
	for start := range tx.groups(queueBucket, prefix, func(k []byte) int { return nameEnd(k, class+1) + 1 }) {
		last := len(start) - 1
		queues = append(queues, Queue{Class(start[class]), string(start[class+1 : last-1]), 100 - int(start[last]), start})
	}
	return queues
}

// Queued is a leg in a queue.
type Queued struct {
	LegID
	Due   Time
	Merge Merge
}

// Tasks yields the legs in a queue, the earliest due first.
func (tx *Tx) Tasks(q Queue) iter.Seq[Queued] {
	return func(yield func(Queued) bool) {
		for k, v := range tx.scan(queueBucket, q.prefix, nil) {
			if !yield(Queued{lastLegID(k), Time(binary.BigEndian.Uint64(k[len(q.prefix):])), mergeOf(v)}) {
				return
			}
		}
	}
}

// Locations yields, in order and from the one given on, the locations of a
// downstream's watched legs.
func (tx *Tx) Locations(downstream, from string) iter.Seq[string] {
	return func(yield func(string) bool) {
		prefix, last := named(downstream), ""
		for k := range tx.scan(watchBucket, prefix, append(named(downstream), from...)) {
			if location := k[len(prefix) : len(k)-legIDSize-1]; string(location) != last {
				if last = string(location); !yield(last) {
					return
				}
			}
		}
	}
}

// WatchedAt returns the watched legs that have a location.
func (tx *Tx) WatchedAt(downstream, location string) (legs []LegID) {
	for k := range tx.scan(watchBucket, named(downstream).name(location), nil) {
		legs = append(legs, lastLegID(k))
	}
	return legs
}

// Wakes yields the triggers that have a Wake, the earliest first.
func (tx *Tx) Wakes() iter.Seq2[uuid.UUID, Time] {
	return func(yield func(uuid.UUID, Time) bool) {
		for k := range tx.scan(wakeBucket, nil, nil) {
			if !yield(lastID(k), Time(binary.BigEndian.Uint64(k))) {
				return
			}
		}
	}
}
