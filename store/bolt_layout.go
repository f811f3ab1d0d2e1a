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

// The layout of format 1. A name ends with a zero byte, and numbers are
// big-endian, so that keys sort as their parts do. IDs sort by age.
const (
	metaBucket    = iota // "format" → version
	recordBucket         // id → Record
	contentBucket        // id, part → Trigger, derived URLs or Plan
	stateBucket          // upstream, state, id → edition
	labelBucket          // upstream, label, id → edition
	keyBucket            // upstream, Idempotency-Key → id
	twinBucket           // fingerprint, upstream → id
	queueBucket          // downstream, class, upstream, priority, due, id, leg → Merge, if any
	watchBucket          // downstream, location, id, leg → nothing
	wakeBucket           // time, id → nothing
	backlogBucket        // a counter → its value, if that is not zero
	rankBucket           // upstream, priority, id → nothing; pending triggers whose priority is not zero
	pauseBucket          // downstream → when it was paused
	nonceBucket          // 'h', hash → its end; and 'e', end, hash → nothing
	bucketCount
)

var bucketNames = [bucketCount]string{
	"meta", "records", "content", "states", "labels", "keys", "twins", "queue", "watch", "wake", "backlog", "ranks", "pauses", "nonces",
}

// The parts of a trigger's content.
const (
	triggerPart = 0
	derivedPart = 1
	firstPlan   = 2
)

const (
	idSize    = len(uuid.UUID{})
	legIDSize = idSize + 2
	timeSize  = 8
)

// buckets opens each bucket of a transaction once, when it is first needed.
type buckets struct {
	// read is the bytes of content that have been read.
	read    int64
	store   *Store
	tx      *bolt.Tx
	open    [bucketCount]*bolt.Bucket
	backlog map[counter]int64
	// deferred are the records that have been put and not yet written.
	deferred map[uuid.UUID]*Record
	dirty    bool
	// err fails the whole commit.
	err error
}

func (b *buckets) bucket(which int) *bolt.Bucket {
	if b.open[which] == nil {
		b.open[which] = b.tx.Bucket([]byte(bucketNames[which]))
		if which != twinBucket {
			// Keys mostly arrive in order, so a page left half full would stay so.
			b.open[which].FillPercent = 0.9
		}
	}
	return b.open[which]
}

// scan yields the entries with a prefix, from the key given on.
func (b *buckets) scan(which int, prefix, from []byte) iter.Seq2[[]byte, []byte] {
	if which != contentBucket {
		b.writeDeferred()
	}
	if from == nil {
		from = prefix
	}
	return func(yield func([]byte, []byte) bool) {
		c := b.bucket(which).Cursor()
		for k, v := c.Seek(from); k != nil && bytes.HasPrefix(k, prefix); k, v = c.Next() {
			if !yield(k, v) {
				return
			}
		}
	}
}

// groups yields one key for each distinct start among the keys with a prefix,
// without reading the others. length says how much of a key is its start.
func (b *buckets) groups(which int, prefix []byte, length func(key []byte) int) iter.Seq[[]byte] {
	b.writeDeferred()
	return func(yield func([]byte) bool) {
		c := b.bucket(which).Cursor()
		for k, _ := c.Seek(prefix); k != nil && bytes.HasPrefix(k, prefix); {
			start := slices.Clone(k[:length(k)])
			if !yield(start) {
				return
			}
			// No start ends in 0xff: it is a name's zero byte, or a priority.
			start = slices.Clone(start)
			start[len(start)-1]++
			k, _ = c.Seek(start)
		}
	}
}

type key []byte

func named(name string) key { return make(key, 0, len(name)+64).name(name) }

func (k key) name(s string) key   { return append(append(k, s...), 0) }
func (k key) id(id uuid.UUID) key { return append(k, id[:]...) }
func (k key) time(t Time) key     { return binary.BigEndian.AppendUint64(k, uint64(t)) }
func (k key) leg(l LegID) key     { return binary.BigEndian.AppendUint16(k.id(l.Trigger), uint16(l.Leg)) }

// nameEnd returns the index just past the name that starts at from.
func nameEnd(k []byte, from int) int { return from + bytes.IndexByte(k[from:], 0) + 1 }

func lastID(k []byte) uuid.UUID { return uuid.UUID(k[len(k)-idSize:]) }

func lastLegID(k []byte) LegID {
	return LegID{uuid.UUID(k[len(k)-legIDSize:]), int(binary.BigEndian.Uint16(k[len(k)-2:]))}
}

func contentKey(id uuid.UUID, part int) key {
	return make(key, 0, legIDSize).leg(LegID{id, part})
}

func statePrefix(upstream string, s cdni.State) key { return named(upstream).name(string(s)) }
