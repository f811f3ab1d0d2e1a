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

// The layout of format 1. A name ends with a zero byte, and numbers are
// big-endian, so that keys sort as their parts do. IDs sort by age.
const (
	metaBucket    = iota // "format" → version; "absences" → when tcdn last ran, and when it could not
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

const (
	idSize    = len(uuid.UUID{})
	legIDSize = idSize + 2
	timeSize  = 8
)

// buckets opens each bucket of a transaction once, when it is first needed.
type buckets struct {
	engine.Seal
	// read is the bytes of content that have been read.
	read  int64
	store *engine.Common
	tx    *bolt.Tx
	open  [bucketCount]*bolt.Bucket
	// seekers are for get and remove. A bucket's own Get and Delete make a cursor each time.
	seekers [bucketCount]*bolt.Cursor
	backlog map[counter]int64
	// known are the records that a commit has read, as they are stored. It is nil in a View.
	known map[uuid.UUID]*record.Record
	// deferred are the records that have been put and not yet written.
	deferred map[uuid.UUID]*record.Record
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

// seek returns the value of a key, and a cursor that is at it if it is there.
func (b *buckets) seek(which int, k []byte) (value []byte, at *bolt.Cursor) {
	if b.seekers[which] == nil {
		b.seekers[which] = b.bucket(which).Cursor()
	}
	if found, value := b.seekers[which].Seek(k); bytes.Equal(found, k) {
		return value, b.seekers[which]
	}
	return nil, nil
}

func (b *buckets) get(which int, k []byte) []byte {
	value, _ := b.seek(which, k)
	return value
}

func (b *buckets) remove(which int, k []byte) error {
	if _, at := b.seek(which, k); at != nil {
		return at.Delete()
	}
	return nil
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

func (k key) name(s string) key      { return append(append(k, s...), 0) }
func (k key) id(id uuid.UUID) key    { return append(k, id[:]...) }
func (k key) time(t record.Time) key { return binary.BigEndian.AppendUint64(k, uint64(t)) }
func (k key) leg(l record.LegID) key {
	return binary.BigEndian.AppendUint16(k.id(l.Trigger), uint16(l.Leg))
}

// nameEnd returns the index just past the name that starts at from.
func nameEnd(k []byte, from int) int { return from + bytes.IndexByte(k[from:], 0) + 1 }

func lastID(k []byte) uuid.UUID { return uuid.UUID(k[len(k)-idSize:]) }

func lastLegID(k []byte) record.LegID {
	return record.LegID{Trigger: uuid.UUID(k[len(k)-legIDSize:]), Leg: int(binary.BigEndian.Uint16(k[len(k)-2:]))}
}

func statePrefix(upstream string, s cdni.State) key { return named(upstream).name(string(s)) }

func contentKey(part record.LegID) key { return make(key, 0, legIDSize).leg(part) }

func queuePrefix(q record.Queue) key {
	return append(append(named(q.Downstream), byte(q.Class)).name(q.Upstream), byte(100-q.Priority))
}

// The keys of the meta bucket.
const formatKey, absencesKey = "format", "absences"

func metaOf(tx *bolt.Tx) *bolt.Bucket { return tx.Bucket([]byte(bucketNames[metaBucket])) }
