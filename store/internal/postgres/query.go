package postgres

import (
	"bytes"
	"cmp"
	"iter"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store/internal/record"
)

const (
	inState  = `SELECT id, edition FROM tcdn_triggers WHERE upstream = $1 AND state = $2`
	labelled = `SELECT id, edition FROM tcdn_labels WHERE upstream = $1 AND label = $2`
)

func (s *snapshot) entries(sql, upstream, which string) iter.Seq[record.Entry] {
	return paged(record.Entry{}, largePage, func(last record.Entry, limit int) []record.Entry {
		var e record.Entry
		return collect(s.ask(sql+` AND id > $3 ORDER BY id LIMIT $4`, upstream, which, pgID(last.ID), limit), &e, into(&e.ID), &e.Edition)
	})
}

func (s *snapshot) InState(upstream string, state cdni.State) iter.Seq[record.Entry] {
	return s.entries(inState, upstream, string(state))
}

func (s *snapshot) Labelled(upstream, label string) iter.Seq[record.Entry] {
	return s.entries(labelled, upstream, asText(label))
}

func (s *snapshot) entriesBelow(sql, upstream, which string, below uuid.UUID) iter.Seq[record.Entry] {
	return paged(record.Entry{ID: below}, largePage, func(last record.Entry, limit int) []record.Entry {
		var e record.Entry
		return collect(s.ask(sql+` AND id < $3 ORDER BY id DESC LIMIT $4`, asText(upstream), which, pgID(last.ID), limit), &e, into(&e.ID), &e.Edition)
	})
}

func (s *snapshot) InStateBelow(upstream string, state cdni.State, below uuid.UUID) iter.Seq[record.Entry] {
	return s.entriesBelow(inState, upstream, string(state), below)
}

func (s *snapshot) LabelledBelow(upstream, label string, below uuid.UUID) iter.Seq[record.Entry] {
	return s.entriesBelow(labelled, upstream, asText(label), below)
}

// asText makes a name that was asked for one that the database takes. Nothing stored has what it changes.
func asText(name string) string {
	return strings.ToValidUTF8(strings.ReplaceAll(name, "\x00", "\xff"), "\uFFFD")
}

// Newest fetches each page's triggers too, since its callers read them all.
func (s *snapshot) Newest(upstreams []string, states []cdni.State, below uuid.UUID) iter.Seq[uuid.UUID] {
	upstreams = slices.Clone(upstreams)
	for i := range upstreams {
		upstreams[i] = asText(upstreams[i])
	}
	return paged(below, 256, func(last uuid.UUID, limit int) []uuid.UUID {
		var id uuid.UUID
		ids := collect(s.ask(`SELECT t.id FROM unnest($1::text[]) u, unnest($2::text[]) s,
			LATERAL (SELECT id FROM tcdn_triggers WHERE upstream = u AND state = s AND id < $3 ORDER BY id DESC LIMIT $4) t
			ORDER BY id DESC LIMIT $4`, upstreams, states, pgID(last), limit), &id, into(&id))
		clear(s.records)
		clear(s.parts)
		clear(s.listed)
		s.fetch(ids)
		return ids
	})
}

// distinct returns a query for the distinct values of some columns of an index. It reads one entry for each.
func distinct(columns, from string) string {
	return strings.NewReplacer("COLUMNS", columns, "EARLIER", "d."+strings.ReplaceAll(columns, ", ", ", d."), "SOURCE", from).Replace(
		`WITH RECURSIVE d AS ((SELECT COLUMNS FROM SOURCE ORDER BY COLUMNS LIMIT 1) UNION ALL
		SELECT n.* FROM d, LATERAL (SELECT COLUMNS FROM SOURCE AND (COLUMNS) > (EARLIER) ORDER BY COLUMNS LIMIT 1) n) SELECT * FROM d`)
}

var (
	upstreamsQuery   = distinct("upstream", `tcdn_triggers WHERE state IS NOT NULL`)
	labelsQuery      = distinct("label", `tcdn_labels WHERE upstream = $1`)
	downstreamsQuery = "(" + distinct("downstream", `tcdn_legs WHERE class > 0 AND holder IS NULL`) + ") UNION (" +
		distinct("downstream", `tcdn_legs WHERE location IS NOT NULL`) + ") ORDER BY 1"
	queuesQuery = distinct("class, upstream, rank", `tcdn_legs WHERE downstream = $1 AND class > 0 AND holder IS NULL`)
)

func names(q question) []string {
	var name string
	return collect(q, &name, &name)
}

func (s *snapshot) Upstreams() []string             { return names(s.ask(upstreamsQuery)) }
func (s *snapshot) Labels(upstream string) []string { return names(s.ask(labelsQuery, upstream)) }
func (s *snapshot) Downstreams() []string           { return names(s.ask(downstreamsQuery)) }

// found is a record that has come by way of an index.
type found struct {
	id   uuid.UUID
	data []byte
}

func (s *snapshot) decoded(all []found) (records []*record.Record, err error) {
	for _, f := range all {
		r, err := s.store.DecodeRecord(f.id, f.data, false)
		if err != nil {
			return nil, err
		}
		records = append(records, r.Clone())
	}
	slices.SortFunc(records, record.ByID)
	return records, s.err
}

func (s *snapshot) ByKey(upstream, idempotencyKey string) (*record.Record, error) {
	var f found
	return s.only(collect(s.ask(`SELECT id, record FROM tcdn_triggers WHERE upstream = $1 AND key = $2`, upstream, []byte(idempotencyKey)), &f, into(&f.id), &f.data))
}

func (s *snapshot) only(all []found) (*record.Record, error) {
	records, err := s.decoded(all)
	switch {
	case err != nil:
		return nil, err
	case records == nil:
		return nil, record.ErrNotFound
	}
	return records[0], nil
}

const twinsQuery = `SELECT fingerprint, id, record FROM tcdn_twins w, LATERAL (SELECT record FROM tcdn_triggers WHERE id = w.id OFFSET 0) t
	WHERE fingerprint = ANY($1)`

func (s *snapshot) Twins(fingerprint []byte) ([]*record.Record, error) {
	var f found
	return s.decoded(collect(s.ask(twinsQuery, bytesArray{fingerprint}), &f, nil, into(&f.id), &f.data))
}

func (s *snapshot) Outranking(upstream string, priority int) iter.Seq[uuid.UUID] {
	sql := `SELECT id FROM tcdn_triggers WHERE upstream = $1 AND state = 'pending' AND priority > $2 AND id > $3`
	if priority >= 0 { // Those have an index of their own.
		sql += ` AND priority > 0`
	}
	return paged(uuid.Nil, largePage, func(id uuid.UUID, limit int) []uuid.UUID {
		return collect(s.ask(sql+` ORDER BY id LIMIT $4`, upstream, priority, pgID(id), limit), &id, into(&id))
	})
}

func (s *snapshot) Wakes() iter.Seq2[uuid.UUID, record.Time] {
	all := paged(record.Queued{}, largePage, func(w record.Queued, limit int) []record.Queued {
		return collect(s.ask(`SELECT id, wake FROM tcdn_triggers WHERE wake > 0 AND (wake, id) > ($1, $2) ORDER BY wake, id LIMIT $3`,
			w.Due, pgID(w.Trigger), limit), &w, into(&w.Trigger), &w.Due)
	})
	return func(yield func(uuid.UUID, record.Time) bool) {
		all(func(w record.Queued) bool { return yield(w.Trigger, w.Due) })
	}
}

const backlogQuery = `SELECT coalesce(sum(count), 0)::bigint FROM tcdn_backlogs WHERE kind = $1 AND name = $2`

func (s *snapshot) Backlog(upstream string) (n int) {
	s.ask(backlogQuery, upstreamTotal, upstream).rows(nil, &n)
	return n
}

func (s *snapshot) OpenLegs(downstream string) (count int, oldest record.Time) {
	s.queue(backlogQuery, downstreamTotal, downstream).each(nil, &count)
	s.ask(`SELECT created FROM tcdn_legs WHERE downstream = $1 AND created IS NOT NULL ORDER BY created LIMIT 1`, downstream).rows(nil, &oldest)
	return count, oldest - oldest%record.Time(time.Second/time.Microsecond)
}

func (s *snapshot) Queues(downstream string) (queues []record.Queue) {
	q, rank := record.Queue{Downstream: downstream}, 0
	s.ask(queuesQuery, downstream).rows(func() {
		q.Priority = 100 - rank
		queues = append(queues, q)
	}, &q.Class, &q.Upstream, &rank)
	return queues
}

func (s *snapshot) Tasks(q record.Queue) iter.Seq[record.Queued] {
	return paged(record.Queued{Due: -1}, largePage, func(t record.Queued, limit int) (tasks []record.Queued) {
		var merge []byte
		s.ask(`SELECT id, leg, due, merge FROM tcdn_legs
			WHERE downstream = $1 AND class = $2 AND upstream = $3 AND rank = $4 AND (due, id, leg) > ($5, $6, $7) AND class > 0 AND holder IS NULL
			ORDER BY due, id, leg LIMIT $8`, q.Downstream, int(q.Class), q.Upstream, 100-q.Priority, t.Due, pgID(t.Trigger), t.Leg, limit).rows(func() {
			t = record.QueuedOf(t.LegID, t.Due, merge)
			tasks = append(tasks, t)
		}, into(&t.Trigger), &t.Leg, &t.Due, &merge)
		return tasks
	})
}

func (s *snapshot) Locations(downstream, from string) iter.Seq[string] {
	// A page starts just past its last row, and no location has a zero byte.
	all := paged([]byte(nil), largePage, func(last []byte, limit int) [][]byte {
		start := []byte(from)
		if last != nil {
			start = append(slices.Clip(last), 0)
		}
		return collect(s.ask(`SELECT location FROM tcdn_legs
			WHERE downstream = $1 AND substr(location, 1, 1024) >= substr($2::bytea, 1, 1024) AND location >= $2
			ORDER BY substr(location, 1, 1024), location LIMIT $3`, downstream, start, limit), &last, &last)
	})
	return func(yield func(string) bool) {
		previous := ""
		for location := range all {
			if string(location) != previous {
				if previous = string(location); !yield(previous) {
					return
				}
			}
		}
	}
}

func (s *snapshot) WatchedAt(downstream, location string) []record.LegID {
	var l record.LegID
	legs := collect(s.ask(`SELECT id, leg FROM tcdn_legs WHERE downstream = $1 AND location = $2::bytea AND substr(location, 1, 1024) = substr($2, 1, 1024)`,
		downstream, []byte(location)), &l, into(&l.Trigger), &l.Leg)
	slices.SortFunc(legs, func(a, b record.LegID) int { return cmp.Or(bytes.Compare(a.Trigger[:], b.Trigger[:]), a.Leg-b.Leg) })
	return legs
}

func (s *snapshot) Pauses() map[string]record.Time {
	pauses, name, since := map[string]record.Time{}, "", record.Time(0)
	s.ask(`SELECT downstream, since FROM tcdn_pauses WHERE since > 0`).rows(func() { pauses[name] = since }, &name, &since)
	return pauses
}

func (s *snapshot) Served(downstream string) (served bool) {
	s.ask(`SELECT EXISTS (SELECT FROM tcdn_replicas WHERE $1 = ANY(downstreams))`, downstream).rows(nil, &served)
	return served
}
