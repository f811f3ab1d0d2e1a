package postgres

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/tcdn/tcdn/store/internal/engine"
)

// unsent is what an Update has written since it last had to show that to the database.
type unsent struct {
	// values has nil for a key that is deleted.
	values  [engine.TableCount]map[string][]byte
	cleared [engine.TableCount][][]byte
	added   map[string]int64
	dirty   bool
}

func (x *tables) Put(t engine.Table, key, value []byte) {
	if value == nil {
		value = []byte{}
	}
	x.write(t, key, value)
}

func (x *tables) Delete(t engine.Table, key []byte) { x.write(t, key, nil) }

func (x *tables) write(t engine.Table, key, value []byte) {
	if x.values[t] == nil {
		x.values[t] = map[string][]byte{}
	}
	// A new cell keeps a Load that is still queued from overwriting the value.
	at := place{t, string(key)}
	x.values[t][at.key], x.known[at], x.dirty = value, &cell{value: value}, true
}

func (x *tables) Clear(t engine.Table, group []byte) {
	x.cleared[t], x.dirty = append(x.cleared[t], group), true
}

func (x *tables) Add(key []byte, n int64) {
	if x.added == nil {
		x.added = map[string]int64{}
	}
	x.added[string(key)] += n
	x.dirty = true
}

// queueWrites queues a few statements for each table, with the keys in order.
func (x *tables) queueWrites() {
	for t := range engine.TableCount {
		var deleted, keys, values, highs bytesArray
		for _, key := range slices.Sorted(maps.Keys(x.values[t])) {
			if value := x.values[t][key]; value == nil {
				deleted = append(deleted, []byte(key))
			} else {
				keys, values = append(keys, []byte(key)), append(values, value)
			}
		}
		if deleted != nil {
			x.queue(`DELETE FROM `+tableOf(t)+` WHERE key = ANY($1)`, deleted)
		}
		if keys != nil {
			x.queue(`INSERT INTO `+tableOf(t)+` SELECT * FROM unnest($1::bytea[], $2::bytea[]) ON CONFLICT (key) DO UPDATE SET value = excluded.value`, keys, values)
		}
		for _, group := range x.cleared[t] {
			highs = append(highs, engine.Past(group))
		}
		if highs != nil {
			x.queue(`DELETE FROM `+tableOf(t)+` WHERE key = ANY(ARRAY(SELECT key FROM unnest($1::bytea[], $2::bytea[]) g (low, high),
				LATERAL (SELECT key FROM `+tableOf(t)+` WHERE key >= low AND key < high OFFSET 0) t))`, bytesArray(x.cleared[t]), highs)
		}
		x.values[t], x.cleared[t] = nil, nil
	}
}

// queueCounts locks rows that every replica wants. So it goes in one message with the commit, and takes them in order.
func (x *tables) queueCounts() {
	var keys bytesArray
	var changes []int64
	for _, key := range slices.Sorted(maps.Keys(x.added)) {
		keys, changes = append(keys, []byte(key)), append(changes, x.added[key])
	}
	if keys != nil {
		x.queue(`INSERT INTO tcdn_counts AS c SELECT * FROM unnest($1::bytea[], $2::int8[]) ON CONFLICT (key) DO UPDATE SET value = c.value + excluded.value`, keys, changes)
		x.queue(`DELETE FROM tcdn_counts WHERE key = ANY($1) AND value = 0`, keys)
	}
}

// commit does nothing if nothing has been written.
func (x *tables) commit() error {
	if x.err != nil || !x.dirty {
		return x.err
	}
	x.queueWrites()
	x.queueCounts()
	x.queue("COMMIT")
	err := x.send()
	if err != nil && x.conn != nil && codeOf(err) == "" && !errors.Is(err, errNewerSchema) { // The server has not refused it, and may have been sent all of it.
		return fmt.Errorf("%w: %w", engine.ErrInDoubt, err)
	}
	return err
}
