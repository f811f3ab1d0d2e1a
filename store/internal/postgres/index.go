package postgres

import (
	"github.com/google/uuid"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/tcdn/tcdn/store/internal/engine"
	"github.com/tcdn/tcdn/store/internal/record"
)

// Each of these types has, by column, the rows of one table that come and go as
// records move from what they were to what they are.

type labelRows struct {
	// gone are the records whose labels go.
	gone              []*record.Record
	upstreams, labels []string
	ids               idArray
	editions          []int16
}

func (t *labelRows) move(was, is *record.Record) {
	if record.SameLabels(was, is) {
		return
	}
	t.gone = append(t.gone, was)
	for _, l := range record.IndexedLabels(is) {
		t.upstreams, t.labels = append(t.upstreams, l.Upstream), append(t.labels, l.Text)
		t.ids, t.editions = append(t.ids, pgID(is.ID)), append(t.editions, int16(is.Dialect.Edition()))
	}
}

func (t *labelRows) queue(s *session) {
	for _, r := range t.gone {
		for _, l := range record.IndexedLabels(r) {
			s.queue(`DELETE FROM tcdn_labels WHERE (upstream, label, id) = ($1, $2, $3)`, l.Upstream, l.Text, pgID(r.ID))
		}
	}
	if t.ids != nil {
		s.queue(`INSERT INTO tcdn_labels SELECT * FROM unnest($1::text[], $2::text[], $3::uuid[], $4::int2[]) ON CONFLICT DO NOTHING`, t.upstreams, t.labels, t.ids, t.editions)
	}
}

type twinRows struct{ gone, added twinColumns }

type twinColumns struct {
	fingerprints bytesArray
	upstreams    []string
	ids          idArray
}

func (c *twinColumns) add(r *record.Record) {
	c.fingerprints, c.upstreams, c.ids = append(c.fingerprints, r.Fingerprint), append(c.upstreams, r.Upstream), append(c.ids, pgID(r.ID))
}

func (t *twinRows) move(was, is *record.Record) {
	had, has := was.Shared && !was.Deleted, is.Shared && !is.Deleted
	if had == has && was.Upstream == is.Upstream {
		return
	}
	if had {
		t.gone.add(was)
	}
	if has {
		t.added.add(is)
	}
}

func (t *twinRows) queue(s *session) {
	const columns = `unnest($1::bytea[], $2::text[], $3::uuid[]) k (fingerprint, upstream, id)`
	if w := t.gone; w.ids != nil { // A later trigger may have taken the entry over, or be doing so.
		s.queue(`DELETE FROM tcdn_twins WHERE ctid = ANY(ARRAY(SELECT t.ctid FROM `+columns+`, LATERAL (
			SELECT ctid FROM tcdn_twins WHERE (fingerprint, upstream, id) = (k.fingerprint, k.upstream, k.id) FOR UPDATE SKIP LOCKED) t))`, w.fingerprints, w.upstreams, w.ids)
	}
	if w := t.added; w.ids != nil {
		s.queue(`INSERT INTO tcdn_twins SELECT DISTINCT ON (fingerprint, upstream) * FROM `+columns+` ORDER BY fingerprint, upstream, id DESC
			ON CONFLICT (fingerprint, upstream) DO UPDATE SET id = excluded.id`, w.fingerprints, w.upstreams, w.ids)
	}
}

// legRow is what the table has of a leg. The zero value needs no row, unless it is leased.
type legRow struct {
	class    record.Class
	rank     int
	due      record.Time
	merge    record.Merge
	weight   uint32
	task     record.Task
	location string
	open     bool
}

func legRowOf(r *record.Record, i int) (row legRow) {
	l := record.LegAt(r, i)
	if row.open = record.IsOpen(l); l.Watched() {
		row.location = l.Location
	}
	if l.Task != record.None {
		row.class, row.rank, row.due, row.merge = l.Class(), 100-r.Priority, l.Due, l.Merge
		row.weight, row.task = l.Weight, l.Task
	}
	return row
}

type legColumns struct {
	legKeys
	downstreams, upstreams []string
	classes, ranks         []int16
	dues                   []int64
	merges, locations      bytesArray
	created                pgtype.FlatArray[pgtype.Int8]
	// lapses has NULL for a leg whose lease stays as it is.
	lapses pgtype.FlatArray[pgtype.Bool]
}

func (c *legColumns) add(r *record.Record, i int, lapse pgtype.Bool) {
	row := legRowOf(r, i)
	var location []byte
	if row.location != "" {
		location = []byte(row.location)
	}
	c.legKeys.add(record.LegID{Trigger: r.ID, Leg: i})
	c.downstreams = append(c.downstreams, r.Legs[i].Downstream)
	c.upstreams, c.classes, c.ranks, c.dues = append(c.upstreams, r.Upstream), append(c.classes, int16(row.class)), append(c.ranks, int16(row.rank)), append(c.dues, int64(row.due))
	c.merges, c.locations = append(c.merges, record.QueueValue(&r.Legs[i])), append(c.locations, location)
	c.created, c.lapses = append(c.created, pgtype.Int8{Int64: int64(r.Created), Valid: row.open}), append(c.lapses, lapse)
}

func (c *legColumns) queue(s *session, before, after string) {
	if c.ids != nil {
		s.queue(before+` unnest($1::text[], $2::uuid[], $3::int[], $4::text[], $5::int2[], $6::int2[], $7::int8[], $8::bytea[], $9::bytea[], $10::int8[], $11::bool[])
			n (downstream, id, leg, upstream, class, rank, due, merge, location, created, lapsed) `+after,
			c.downstreams, c.ids, c.legs, c.upstreams, c.classes, c.ranks, c.dues, c.merges, c.locations, c.created, c.lapses)
	}
}

type legRows struct {
	// gone need no row. Nor do idle, unless they are leased.
	gone, idle            legKeys
	added, woken, updated legColumns
}

func (t *legRows) move(id uuid.UUID, was, is *record.Record, released map[record.LegID]engine.Release, news *News) {
	for i := range max(len(was.Legs), len(is.Legs)) {
		before, after, leg := legRowOf(was, i), legRowOf(is, i), record.LegID{Trigger: id, Leg: i}
		r, free := released[leg]
		moved := was.Upstream != is.Upstream || record.LegAt(was, i).Downstream != record.LegAt(is, i).Downstream
		lapse := pgtype.Bool{Bool: r.Lapsed, Valid: free}
		switch {
		case i >= len(is.Legs) || free && after == legRow{}:
			t.gone.add(leg)
			continue
		case before == after && !free && (!moved || after == legRow{}):
			continue
		case i >= len(was.Legs):
			t.added.add(is, i, lapse)
		case before == legRow{}: // It has a row only if it is leased.
			t.woken.add(is, i, lapse)
			t.updated.add(is, i, lapse)
		case after == legRow{}:
			t.idle.add(leg)
			fallthrough
		default:
			t.updated.add(is, i, lapse)
		}
		if after.class != 0 {
			news.Queued = include(news.Queued, is.Legs[i].Downstream)
		}
		if after.location != "" && (moved || after.location != before.location) {
			news.Watched = include(news.Watched, is.Legs[i].Downstream)
		}
	}
}

func (t *legRows) queue(s *session) {
	const insert = `INSERT INTO tcdn_legs SELECT downstream, id, leg, upstream, class, rank, due, merge, location, created FROM`
	if k := t.gone; k.ids != nil {
		s.queue(`DELETE FROM tcdn_legs WHERE `+someLegs, k.ids, k.legs)
	}
	if k := t.idle; k.ids != nil {
		s.queue(`DELETE FROM tcdn_legs WHERE holder IS NULL AND `+someLegs, k.ids, k.legs)
	}
	t.updated.queue(s, `UPDATE tcdn_legs l SET (downstream, upstream, class, rank, due, merge, location, created) =
		(n.downstream, n.upstream, n.class, n.rank, n.due, n.merge, n.location, n.created),
		holder = CASE WHEN n.lapsed IS NULL THEN l.holder END, lapsed = coalesce(n.lapsed, l.lapsed) FROM`,
		`WHERE (l.id, l.leg) = (n.id, n.leg) AND l.id = ANY($2)`)
	t.woken.queue(s, insert, `ON CONFLICT DO NOTHING`)
	t.added.queue(s, insert, "")
}
