package bolt

import (
	"bytes"
	"encoding/binary"
	"iter"
	"slices"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/store/internal/engine"
	"github.com/tcdn/tcdn/store/internal/record"

	bolt "go.etcd.io/bbolt"

	"github.com/tcdn/tcdn/cdni"
)

func (b *buckets) InState(upstream string, s cdni.State) iter.Seq[record.Entry] {
	return b.entries(stateBucket, statePrefix(upstream, s))
}

func (b *buckets) Labelled(upstream, label string) iter.Seq[record.Entry] {
	return b.entries(labelBucket, named(upstream).name(label))
}

func (b *buckets) entries(which int, prefix key) iter.Seq[record.Entry] {
	return func(yield func(record.Entry) bool) {
		for k, v := range b.scan(which, prefix, nil) {
			if !yield(record.Entry{ID: lastID(k), Edition: v[0]}) {
				return
			}
		}
	}
}

func (b *buckets) InStateBelow(upstream string, s cdni.State, below uuid.UUID) iter.Seq[record.Entry] {
	return b.entriesBelow(stateBucket, statePrefix(upstream, s), below)
}

func (b *buckets) LabelledBelow(upstream, label string, below uuid.UUID) iter.Seq[record.Entry] {
	return b.entriesBelow(labelBucket, named(upstream).name(label), below)
}

func (b *buckets) entriesBelow(which int, prefix key, below uuid.UUID) iter.Seq[record.Entry] {
	b.writeDeferred()
	return func(yield func(record.Entry) bool) {
		c := b.bucket(which).Cursor()
		for k, v := before(c, slices.Clone(prefix).id(below)); bytes.HasPrefix(k, prefix) && yield(record.Entry{ID: lastID(k), Edition: v[0]}); {
			k, v = c.Prev()
		}
	}
}

// before moves a cursor to the last key that is less than another.
func before(c *bolt.Cursor, k []byte) (key, value []byte) {
	if next, _ := c.Seek(k); next == nil {
		return c.Last()
	}
	return c.Prev()
}

func (b *buckets) Newest(upstreams []string, states []cdni.State, below uuid.UUID) iter.Seq[uuid.UUID] {
	type head struct {
		cursor *bolt.Cursor
		prefix key
		at     []byte
	}
	b.writeDeferred()
	return func(yield func(uuid.UUID) bool) {
		var heads []*head
		for _, upstream := range upstreams {
			for _, state := range states {
				h := &head{cursor: b.bucket(stateBucket).Cursor(), prefix: statePrefix(upstream, state)}
				h.at, _ = before(h.cursor, slices.Clone(h.prefix).id(below))
				heads = append(heads, h)
			}
		}
		for {
			if heads = slices.DeleteFunc(heads, func(h *head) bool { return !bytes.HasPrefix(h.at, h.prefix) }); len(heads) == 0 {
				return
			}
			h := slices.MaxFunc(heads, func(x, y *head) int { return bytes.Compare(x.at[len(x.prefix):], y.at[len(y.prefix):]) })
			if !yield(lastID(h.at)) {
				return
			}
			h.at, _ = h.cursor.Prev()
		}
	}
}

func (b *buckets) Upstreams() []string { return b.names(stateBucket, nil) }

func (b *buckets) Labels(upstream string) []string {
	return b.names(labelBucket, named(upstream))
}

func (b *buckets) Downstreams() []string {
	names := append(b.names(queueBucket, nil), b.names(watchBucket, nil)...)
	slices.Sort(names)
	return slices.Compact(names)
}

// names returns the distinct names that follow a prefix.
func (b *buckets) names(which int, prefix key) (names []string) {
	for start := range b.groups(which, prefix, func(k []byte) int { return nameEnd(k, len(prefix)) }) {
		names = append(names, string(start[len(prefix):len(start)-1]))
	}
	return names
}

func (b *buckets) ByKey(upstream, idempotencyKey string) (*record.Record, error) {
	id := b.bucket(keyBucket).Get(append(named(upstream), idempotencyKey...))
	if id == nil {
		return nil, record.ErrNotFound
	}
	return engine.Copy(b, uuid.UUID(id))
}

func (b *buckets) Twins(fingerprint []byte) ([]*record.Record, error) {
	var twins []*record.Record
	for _, id := range b.scan(twinBucket, fingerprint, nil) {
		r, err := engine.Copy(b, uuid.UUID(id))
		if err != nil {
			return nil, err
		}
		twins = append(twins, r)
	}
	slices.SortFunc(twins, record.ByID)
	return twins, nil
}

func (b *buckets) Outranking(upstream string, priority int) iter.Seq[uuid.UUID] {
	return func(yield func(uuid.UUID) bool) {
		prefix, ranked := named(upstream), map[uuid.UUID]bool{}
		for k := range b.scan(rankBucket, prefix, nil) {
			above := 100-int(k[len(prefix)]) > priority
			if above && !yield(lastID(k)) || !above && priority >= 0 {
				return
			}
			ranked[lastID(k)] = true
		}
		if priority >= 0 {
			return
		}
		for e := range b.InState(upstream, cdni.Pending) {
			if !ranked[e.ID] && !yield(e.ID) {
				return
			}
		}
	}
}

func (b *buckets) Queues(downstream string) []record.Queue {
	var queues []record.Queue
	prefix := named(downstream)
	class := len(prefix)
	for start := range b.groups(queueBucket, prefix, func(k []byte) int { return nameEnd(k, class+1) + 1 }) {
		last := len(start) - 1
		queues = append(queues, record.Queue{Class: record.Class(start[class]), Upstream: string(start[class+1 : last-1]), Priority: 100 - int(start[last]), Downstream: downstream})
	}
	return queues
}

func (b *buckets) Tasks(q record.Queue) iter.Seq[record.Queued] {
	return func(yield func(record.Queued) bool) {
		prefix := queuePrefix(q)
		for k, v := range b.scan(queueBucket, prefix, nil) {
			if !yield(record.QueuedOf(lastLegID(k), record.Time(binary.BigEndian.Uint64(k[len(prefix):])), v)) {
				return
			}
		}
	}
}

// Locations yields, in order and from the one given on, the locations of a
// downstream's watched legs.
func (b *buckets) Locations(downstream, from string) iter.Seq[string] {
	return func(yield func(string) bool) {
		prefix, last := named(downstream), ""
		for k := range b.scan(watchBucket, prefix, append(named(downstream), from...)) {
			if location := k[len(prefix) : len(k)-legIDSize-1]; string(location) != last {
				if last = string(location); !yield(last) {
					return
				}
			}
		}
	}
}

func (b *buckets) WatchedAt(downstream, location string) (legs []record.LegID) {
	for k := range b.scan(watchBucket, named(downstream).name(location), nil) {
		legs = append(legs, lastLegID(k))
	}
	return legs
}

func (b *buckets) Wakes() iter.Seq2[uuid.UUID, record.Time] {
	return func(yield func(uuid.UUID, record.Time) bool) {
		for k := range b.scan(wakeBucket, nil, nil) {
			if !yield(lastID(k), record.Time(binary.BigEndian.Uint64(k))) {
				return
			}
		}
	}
}
