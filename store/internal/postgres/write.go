package postgres

import (
	"bytes"
	"cmp"
	"errors"
	"maps"
	"slices"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/tcdn/tcdn/store/internal/engine"
	"github.com/tcdn/tcdn/store/internal/record"
)

// writes is what a group's changes have put, and has yet to be queued.
type writes struct {
	changed  map[uuid.UUID]bool
	contents []engine.ContentPart
	released map[record.LegID]engine.Release
	// These last until the commit.
	counts  map[counter]int64
	settled []*engine.Lease
	news    News
}

func (g *group) apply(tx *engine.Writes) {
	for _, name := range slices.Sorted(maps.Keys(tx.Pauses)) { // Each takes a row lock.
		g.queue(`INSERT INTO tcdn_pauses (downstream, since) VALUES ($1, $2) ON CONFLICT (downstream) DO UPDATE SET since = $2`, name, tx.Pauses[name])
		g.news.All = true
	}
	g.contents = append(g.contents, tx.Contents...)
	for _, r := range tx.Releases {
		if g.settled = append(g.settled, r.Lease); g.Holds(r.Lease) {
			g.released[r.LegID], g.leases[r.LegID], g.changed[r.Trigger] = r, leaseState{lapsed: r.Lapsed}, true
		}
	}
	for _, p := range tx.Records {
		if !p.Remove {
			g.put(p.Record.ID, p.Record)
		} else if _, err := g.Current(p.Record.ID); err == nil {
			g.put(p.Record.ID, nil)
		}
	}
}

func (g *group) put(id uuid.UUID, next *record.Record) {
	if g.rows[id] == nil {
		g.rows[id] = &row{fresh: true}
	}
	g.tally(g.rows[id].latest, -1)
	g.tally(next, +1)
	for _, r := range [...]*record.Record{g.rows[id].latest, next} {
		if r != nil && len(g.answers) > 0 {
			delete(g.answers, keyLock(r.Upstream, r.Key))
			delete(g.answers, twinLock(r.Fingerprint))
		}
	}
	g.rows[id].latest, g.changed[id] = next, true
}

func (g *group) tally(r *record.Record, change int64) {
	if r == nil {
		return
	}
	if !r.Deleted && !r.State.Finished() {
		g.counts[counter{upstreamTotal, r.Upstream}] += change
	}
	for i := range r.Legs {
		if record.IsOpen(&r.Legs[i]) {
			g.counts[counter{downstreamTotal, r.Legs[i].Downstream}] += change
		}
	}
}

// queueCounts comes last, so that a slot is held for no longer than the commit takes.
func (g *group) queueCounts() {
	var kinds []int16
	var names []string
	var changes []int64
	for _, c := range slices.SortedFunc(maps.Keys(g.counts), func(a, b counter) int { return cmp.Or(cmp.Compare(a.kind, b.kind), cmp.Compare(a.name, b.name)) }) {
		if g.counts[c] != 0 {
			kinds, names, changes = append(kinds, int16(c.kind)), append(names, c.name), append(changes, g.counts[c])
		}
	}
	if kinds != nil {
		g.queue(`INSERT INTO tcdn_backlogs AS b SELECT kind, name, pg_backend_pid() % 16, n FROM unnest($1::int2[], $2::text[], $3::int8[]) c (kind, name, n)
			ON CONFLICT (kind, name, slot) DO UPDATE SET count = b.count + excluded.count`, kinds, names, changes)
	}
}

// flush queues a few statements, each for all the rows of its kind.
func (g *group) flush() {
	var added, updated triggerRows
	var removed []uuid.UUID
	var labels labelRows
	var twins twinRows
	var legs legRows
	for _, id := range slices.SortedFunc(maps.Keys(g.changed), func(a, b uuid.UUID) int { return bytes.Compare(a[:], b[:]) }) {
		r := g.rows[id]
		was, is := cmp.Or(r.stored, record.Absent), cmp.Or(r.latest, record.Absent)
		switch {
		case r.latest == nil && r.err == nil:
			removed = append(removed, id)
		case r.latest == r.stored:
		default:
			data, err := g.store.EncodeRecord(is)
			if g.err = errors.Join(g.err, err); r.stored == nil {
				added.add(is, data)
			} else {
				updated.add(is, data)
			}
		}
		labels.move(was, is)
		twins.move(was, is)
		legs.move(id, was, is, g.released, &g.news)
		if r.stored != nil && (was.Revision != is.Revision || was.Deleted != is.Deleted) {
			g.news.Triggers = append(g.news.Triggers, id)
		}
		if is.Wake != was.Wake {
			g.news.add(News{Wake: is.Wake})
		}
		r.stored = r.latest
	}
	g.queueContents()
	if removed != nil {
		g.queue(`DELETE FROM tcdn_triggers WHERE id = ANY($1)`, pgIDs(removed))
		g.queue(`DELETE FROM tcdn_content WHERE id = ANY($1)`, pgIDs(removed))
	}
	// A key that one trigger gives up may be taken by a new one.
	updated.queue(g.session, `UPDATE tcdn_triggers t SET (upstream, state, priority, wake, key, record) = (n.upstream, n.state, n.priority, n.wake, n.key, n.record) FROM `+triggerColumns+` WHERE t.id = n.id AND t.id = ANY($1)`)
	added.queue(g.session, `INSERT INTO tcdn_triggers SELECT * FROM `+triggerColumns)
	labels.queue(g.session)
	twins.queue(g.session)
	legs.queue(g.session)
	clear(g.changed)
	clear(g.released)
}

// queueContents writes the last that was put of each part. That of a new trigger can meet no row.
func (g *group) queueContents() {
	var fresh, other struct {
		ids   idArray
		parts []int32
		data  bytesArray
	}
	seen := make(map[record.LegID]bool, len(g.contents))
	for _, c := range slices.Backward(g.contents) {
		part, to := c.ID, &other
		if r := g.rows[part.Trigger]; r != nil && r.fresh {
			to = &fresh
		}
		if !seen[part] {
			seen[part], to.ids, to.parts, to.data = true, append(to.ids, pgID(part.Trigger)), append(to.parts, int32(part.Leg)), append(to.data, c.Data)
		}
	}
	const insert = `INSERT INTO tcdn_content SELECT * FROM unnest($1::uuid[], $2::int[], $3::bytea[])`
	if fresh.ids != nil {
		slices.Reverse(fresh.ids) // In order, keys are appended to their pages.
		slices.Reverse(fresh.parts)
		slices.Reverse(fresh.data)
		g.queue(insert, fresh.ids, fresh.parts, fresh.data)
	}
	if other.ids != nil {
		g.queue(insert+` ON CONFLICT (id, part) DO UPDATE SET data = excluded.data`, other.ids, other.parts, other.data)
	}
	for _, c := range g.contents {
		if r := g.rows[c.ID.Trigger]; r != nil {
			r.fresh = false
		}
	}
	g.contents = nil
}

const triggerColumns = `unnest($1::uuid[], $2::text[], $3::text[], $4::int2[], $5::int2[], $6::int8[], $7::bytea[], $8::bytea[])
	n (id, upstream, state, edition, priority, wake, key, record)`

type triggerRows struct {
	ids                  idArray
	upstreams            []string
	states               pgtype.FlatArray[pgtype.Text]
	editions, priorities []int16
	wakes                []int64
	keys, records        bytesArray
}

func (t *triggerRows) add(r *record.Record, data []byte) {
	var key []byte
	if r.Key != "" && !r.Deleted {
		key = []byte(r.Key)
	}
	t.ids, t.upstreams, t.states = append(t.ids, pgID(r.ID)), append(t.upstreams, r.Upstream), append(t.states, pgtype.Text{String: string(r.State), Valid: !r.Deleted})
	t.editions, t.priorities = append(t.editions, int16(r.Dialect.Edition())), append(t.priorities, int16(r.Priority))
	t.wakes, t.keys, t.records = append(t.wakes, int64(r.Wake)), append(t.keys, key), append(t.records, data)
}

func (t *triggerRows) queue(s *session, sql string) {
	if t.ids != nil {
		s.queue(sql, t.ids, t.upstreams, t.states, t.editions, t.priorities, t.wakes, t.keys, t.records)
	}
}

// counter names a number in the table of backlogs.
type counter struct {
	kind byte
	name string
}

// The kinds of counter: an upstream's open triggers, and a downstream's open legs.
const upstreamTotal, downstreamTotal = 'u', 'd'
