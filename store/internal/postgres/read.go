package postgres

import (
	"cmp"
	"iter"
	"slices"
	"strconv"

	"github.com/tcdn/tcdn/store/internal/engine"
)

const (
	// mostLoaded is the size in bytes of the largest content that Load fetches. A larger one waits until it is asked for.
	mostLoaded = 128 << 10
	// mostKnown bounds the bytes that a View keeps of what it has read.
	mostKnown = 32 << 20
	// A scan reads a first page, and then ever larger ones, since most callers want only a few rows.
	firstPage, largestPage = 64, 16384
)

// tables is the engine.Tx of a database. It never waits for a lock, so a frozen replica holds up
// only the triggers that it has locked, and no two replicas can deadlock.
type tables struct {
	*session
	// locking is set in an Update.
	locking bool
	// known has the keys that have been read or written, and size their bytes.
	known map[place]*cell
	size  int
	// locks has the answers of Lock.
	locks map[int64]*bool
	// members are those of the last beat, until Served has read them.
	members     []member
	membersRead bool
	unsent
}

type place struct {
	table engine.Table
	key   string
}

// cell is what is known of a key. Its value is nil if the key is not there.
type cell struct {
	value []byte
	// busy is set if another replica has locked it, and large if its value has been left in the database.
	busy, large bool
}

func (d *Database) newTables(s *session, locking bool) *tables {
	return &tables{session: s, locking: locking, known: map[place]*cell{}, locks: map[int64]*bool{}, members: d.replica.now.Load().members}
}

func tableOf(t engine.Table) string { return "tcdn_" + t.String() }

// valueOf returns the column of a table's values, as bytes.
func valueOf(t engine.Table) string {
	if t == engine.Counts {
		return "int8send(value)"
	}
	return "value"
}

func (x *tables) Load(t engine.Table, keys [][]byte) { x.load(t, keys, t == engine.Content) }

// load queues the reading of those of some keys that are not known.
func (x *tables) load(t engine.Table, keys [][]byte, smallOnly bool) {
	var unknown bytesArray
	var cells []*cell
	for _, key := range keys {
		if at := (place{t, string(key)}); x.known[at] == nil {
			x.known[at] = &cell{}
			unknown, cells = append(unknown, key), append(cells, x.known[at])
		}
	}
	if unknown == nil {
		return
	}
	value := valueOf(t)
	switch {
	case smallOnly:
		value = "CASE WHEN octet_length(value) <= " + strconv.Itoa(mostLoaded) + " THEN value END"
	case x.locking && t == engine.Records: // The row is locked where it was found, which saves a second search of the index.
		value = "(SELECT value FROM tcdn_records WHERE ctid = e.ctid FOR UPDATE SKIP LOCKED)"
	case x.locking && t == engine.Keys: // A key that is not there yet has no row to lock.
		x.queueLocks(unknown)
	}
	var n int
	var found []byte
	x.queue(`SELECT n, found FROM unnest($1::bytea[]) WITH ORDINALITY k (key, n),
		LATERAL (SELECT `+value+` AS found FROM `+tableOf(t)+` e WHERE key = k.key OFFSET 0) t`, unknown).each(func() {
		*cells[n-1], x.size = cell{found, found == nil && !smallOnly, found == nil && smallOnly}, x.size+len(found)
	}, &n, &found)
}

func (x *tables) Get(t engine.Table, key []byte) ([]byte, error) {
	at := place{t, string(key)}
	if !x.locking && x.size > mostKnown && x.known[at] == nil {
		x.known, x.size = map[place]*cell{}, 0
	}
	x.load(t, [][]byte{key}, false)
	if err := x.send(); err != nil {
		return nil, err
	}
	switch c := x.known[at]; {
	case c.large:
		delete(x.known, at)
		return x.Get(t, key)
	case c.busy, x.locking && t == engine.Keys && x.Lock(key) != nil:
		return nil, engine.ErrBusy
	default:
		return c.value, nil
	}
}

func (x *tables) queueLocks(names [][]byte) {
	var locks []int64
	for _, name := range names {
		if lock := lockOf(string(name)); x.locks[lock] == nil {
			locks, x.locks[lock] = append(locks, lock), new(bool)
		}
	}
	if locks != nil {
		var lock int64
		x.queue(`SELECT l FROM unnest($1::bigint[]) l WHERE pg_try_advisory_xact_lock(l)`, locks).each(func() { *x.locks[lock] = true }, &lock)
	}
}

func (x *tables) Lock(name []byte) error {
	x.queueLocks([][]byte{name})
	if err := x.send(); err != nil || !*x.locks[lockOf(string(name))] {
		return cmp.Or(err, engine.ErrBusy)
	}
	return nil
}

// row is an entry of one of the groups that are being read, counted from one.
type row struct {
	group      int
	key, value []byte
}

func (x *tables) Members(t engine.Table, groups [][]byte, from []byte, backward bool) iter.Seq2[[]byte, []byte] {
	direction := ""
	if backward {
		direction = " DESC"
	}
	sql := `SELECT n, key, value FROM unnest($1::bytea[], $2::bytea[], $3::int[]) WITH ORDINALITY g (low, high, size, n), LATERAL (
		SELECT key, ` + valueOf(t) + ` AS value FROM ` + tableOf(t) + ` WHERE key >= low AND key < high ORDER BY key` + direction + ` LIMIT $4) t
		ORDER BY substr(key, size + 1)` + direction + ` LIMIT $4`
	return func(yield func([]byte, []byte) bool) {
		var lows, highs bytesArray
		var sizes []int32
		for _, group := range groups {
			low, high := append([]byte{}, group...), engine.Past(group)
			if !backward {
				low = append(low, from...)
			} else if from != nil {
				high = slices.Concat(group, from)
			}
			lows, highs, sizes = append(lows, low), append(highs, high), append(sizes, int32(len(group)))
		}
		for limit := firstPage; len(groups) > 0; limit = min(4*limit, largestPage) {
			var r row
			var rows []row
			x.queueWrites()
			x.queue(sql, lows, highs, sizes, limit).each(func() { rows = append(rows, r) }, &r.group, &r.key, &r.value)
			_ = x.send() // The transaction fails.
			for _, r := range rows {
				if !yield(r.key, r.value) {
					return
				}
				if backward {
					highs[r.group-1] = r.key
				} else {
					lows[r.group-1] = append(slices.Clip(r.key), 0)
				}
			}
			if len(rows) < limit {
				return
			}
		}
	}
}

func (x *tables) Groups(t engine.Table, prefix, from []byte, memberSize int) iter.Seq[[]byte] {
	first := `SELECT substr(key, 1, length(key) - $3) AS name FROM ` + tableOf(t) + ` WHERE key < $2 AND `
	sql := `WITH RECURSIVE g AS ((` + first + `key >= $1 ORDER BY key LIMIT 1) UNION ALL
		SELECT n.name FROM g, LATERAL (` + first + `key > g.name || $4::bytea ORDER BY key LIMIT 1) n) SELECT name FROM g LIMIT $5`
	return func(yield func([]byte) bool) {
		low := append(append([]byte{}, prefix...), from...)
		for limit := firstPage; ; limit = min(4*limit, largestPage) {
			var name []byte
			var names [][]byte
			x.queueWrites()
			x.queue(sql, low, engine.Past(prefix), memberSize, slices.Repeat([]byte{0xff}, memberSize), limit).each(func() { names = append(names, name) }, &name)
			_ = x.send() // The transaction fails.
			for _, name := range names {
				if !yield(name) {
					return
				}
			}
			if len(names) < limit {
				return
			}
			low = engine.Past(name)
		}
	}
}
