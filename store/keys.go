package store

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"

	"github.com/google/uuid"
)

// The layout of the tables. A name ends with a zero byte, and numbers are big-endian, so that keys
// sort as their parts do. IDs sort by age. A bar divides a key into its group and its member.
//
//	records  id → Record
//	content  id | part, and a page if it has several → see content.go
//	receipts id → its size, when it was created, upstream, Record
//	pauses   downstream → since when it is paused; a zero byte, downstream → until when it wants no requests
//	notes    id → Note
//	facts    name → fact
//	states   upstream, state | id → edition
//	labels   upstream, label | id → edition
//	keys     upstream, Idempotency-Key → id
//	twins    fingerprint or mark, upstream | id
//	ranks    upstream | priority, id; pending triggers whose priority is not zero
//	wakes    time, id
//	queues   see queue.go
//	watches  downstream, location | id, leg → the location, if the key has only its start
//	waiters  id, leg | turn, one more than the item, id, leg of the purge that waits
//	fills    see prepositions.go
//	failures place | id → edition; see debts.go
//	counts   kind, name, second → a number; for usage, kind, day | upstream, downstream, which number
type key []byte

const (
	idSize    = len(uuid.UUID{})
	legIDSize = idSize + 2
	timeSize  = 8
)

func newKey() key { return make(key, 0, 96) }

func named(name string) key { return newKey().name(name) }

func (k key) name(s string) key   { return append(append(k, s...), 0) }
func (k key) id(id uuid.UUID) key { return append(k, id[:]...) }
func (k key) number(n int64) key  { return binary.BigEndian.AppendUint64(k, uint64(n)) }
func (k key) time(t Time) key     { return k.number(int64(t)) }
func (k key) leg(l LegID) key     { return binary.BigEndian.AppendUint16(k.id(l.Trigger), uint16(l.Leg)) }

// longestName keeps a key within what a database's index has room for.
const longestName = 512

// location is name for one that may be longer. Its hash then stands for its end.
func (k key) location(s string) key {
	if len(s) >= longestName {
		sum := sha256.Sum256([]byte(s))
		s = s[:longestName] + hex.EncodeToString(sum[:])
	}
	return k.name(s)
}

func cutName(k []byte) (name string, rest []byte) {
	before, rest, _ := bytes.Cut(k, []byte{0})
	return string(before), rest
}

func numberOf(k []byte) int64 { return int64(binary.BigEndian.Uint64(k)) }

func timeOf(k []byte) Time { return Time(numberOf(k)) }

func legNumber(k []byte) int { return int(int16(binary.BigEndian.Uint16(k))) }

func lastID(k []byte) uuid.UUID { return uuid.UUID(k[len(k)-idSize:]) }

func lastLegID(k []byte) LegID {
	return LegID{uuid.UUID(k[len(k)-legIDSize:]), legNumber(k[len(k)-2:])}
}
