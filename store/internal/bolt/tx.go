package bolt

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"iter"
	"slices"

	bolt "go.etcd.io/bbolt"

	"github.com/tcdn/tcdn/store/internal/engine"
)

// tables is the engine.Tx of a file. Each table is a bucket.
type tables struct {
	tx *bolt.Tx
	// cursors has one for each table that has been used. A bucket's own Get and Delete would make one each time.
	cursors [engine.TableCount]*bolt.Cursor
	// read is the bytes that Get has returned.
	read  int64
	dirty bool
	// err fails the commit.
	err error
}

func (b *tables) cursor(t engine.Table) *bolt.Cursor {
	if b.cursors[t] == nil {
		bucket := b.tx.Bucket([]byte(t.String()))
		if t != engine.Twins && t != engine.Fills {
			// Keys mostly arrive in order, so a page left half full would stay so.
			bucket.FillPercent = 0.9
		}
		b.cursors[t] = bucket.Cursor()
	}
	return b.cursors[t]
}

func (b *tables) Get(t engine.Table, key []byte) ([]byte, error) {
	found, value := b.cursor(t).Seek(key)
	if !bytes.Equal(found, key) {
		return nil, nil
	}
	b.read += int64(len(value))
	return value, nil
}

func (b *tables) Put(t engine.Table, key, value []byte) {
	b.dirty, b.err = true, cmp.Or(b.err, b.cursor(t).Bucket().Put(key, value))
}

func (b *tables) Delete(t engine.Table, key []byte) {
	if found, _ := b.cursor(t).Seek(key); bytes.Equal(found, key) {
		b.dirty, b.err = true, cmp.Or(b.err, b.cursor(t).Delete())
	}
}

func (b *tables) Clear(t engine.Table, group []byte) {
	var keys [][]byte
	for key := range b.Members(t, [][]byte{group}, nil, false) {
		keys = append(keys, key)
	}
	for _, key := range keys {
		b.Delete(t, key)
	}
}

func (b *tables) Add(key []byte, n int64) {
	if stored, _ := b.Get(engine.Counts, key); len(stored) == 8 {
		n += int64(binary.BigEndian.Uint64(stored))
	}
	if n == 0 {
		b.Delete(engine.Counts, key)
	} else {
		b.Put(engine.Counts, key, binary.BigEndian.AppendUint64(nil, uint64(n)))
	}
}

// head is the next entry of one group.
type head struct {
	cursor     *bolt.Cursor
	group      []byte
	key, value []byte
}

func (h *head) ended() bool { return h.key == nil || !bytes.HasPrefix(h.key, h.group) }

func (b *tables) headOf(t engine.Table, group, from []byte, backward bool) *head {
	h, start := &head{cursor: b.cursor(t).Bucket().Cursor(), group: group}, slices.Concat(group, from)
	if backward && from == nil {
		start = engine.Past(group)
	}
	h.key, h.value = h.cursor.Seek(start)
	if backward && h.key == nil {
		h.key, h.value = h.cursor.Last()
	} else if backward {
		h.key, h.value = h.cursor.Prev()
	}
	return h
}

func (b *tables) Members(t engine.Table, groups [][]byte, from []byte, backward bool) iter.Seq2[[]byte, []byte] {
	step, sign := (*bolt.Cursor).Next, -1
	if backward {
		step, sign = (*bolt.Cursor).Prev, 1
	}
	// The head that is to be yielded next sorts last.
	inOrder := func(x, y *head) int { return sign * bytes.Compare(x.key[len(x.group):], y.key[len(y.group):]) }
	return func(yield func([]byte, []byte) bool) {
		var heads []*head
		for _, group := range groups {
			if h := b.headOf(t, group, from, backward); !h.ended() {
				heads = append(heads, h)
			}
		}
		slices.SortFunc(heads, inOrder)
		for len(heads) > 0 {
			h := heads[len(heads)-1]
			if !yield(h.key, h.value) {
				return
			}
			heads = heads[:len(heads)-1]
			h.key, h.value = step(h.cursor)
			if !h.ended() {
				i, _ := slices.BinarySearchFunc(heads, h, inOrder)
				heads = slices.Insert(heads, i, h)
			}
		}
	}
}

func (b *tables) Groups(t engine.Table, prefix, from []byte, memberSize int) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		c := b.cursor(t).Bucket().Cursor()
		for key, _ := c.Seek(slices.Concat(prefix, from)); key != nil && bytes.HasPrefix(key, prefix); {
			group := slices.Clip(key[:len(key)-memberSize])
			if !yield(group) {
				return
			}
			key, _ = c.Seek(engine.Past(group))
		}
	}
}

// A file has one writer at a time, no round trips and no replicas.

func (*tables) Load(engine.Table, [][]byte) {}
func (*tables) Lock([]byte) error           { return nil }
func (*tables) Served(string) bool          { return false }
