package postgres

import (
	"slices"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/store/internal/engine"
	"github.com/tcdn/tcdn/store/internal/record"
)

// smallPart is the bytes of content that come with a record, unasked.
const smallPart = 16 << 10

// snapshot is the Indexes of a View of a database.
type snapshot struct {
	engine.Seal
	*session
	store *engine.Common
	// records has nil for a trigger that is not there.
	records map[uuid.UUID][]byte
	// parts has nil for content that is too large to have come unasked.
	parts map[record.LegID][]byte
	// listed has the triggers whose every part is in parts.
	listed map[uuid.UUID]bool
	// catchUp runs before a query of an index.
	catchUp func()
}

func newSnapshot(store *engine.Common, s *session) *snapshot {
	return &snapshot{session: s, store: store, records: map[uuid.UUID][]byte{}, parts: map[record.LegID][]byte{}, listed: map[uuid.UUID]bool{}, catchUp: func() {}}
}

func (s *snapshot) adopt(l *engine.Lease) {
	terms := engine.TermsOf(l)
	s.records[l.Trigger], s.parts[record.LegID{Trigger: l.Trigger, Leg: record.FirstPlan + l.Leg}] = terms.Record, terms.Plan
}

// fetch reads triggers in one round trip.
func (s *snapshot) fetch(ids []uuid.UUID) {
	if len(ids) == 0 {
		return
	}
	for _, id := range ids {
		s.records[id], s.listed[id] = nil, true
	}
	var part record.LegID
	var data []byte
	s.queue(`SELECT id, record FROM tcdn_triggers WHERE id = ANY($1)`, pgIDs(ids)).
		each(func() { s.records[part.Trigger] = data }, into(&part.Trigger), &data)
	s.queue(`SELECT id, part, CASE WHEN octet_length(data) <= $2 THEN data END FROM tcdn_content WHERE id = ANY($1)`, pgIDs(ids), smallPart).
		each(func() { s.parts[part] = data }, into(&part.Trigger), &part.Leg, &data)
	_ = s.send() // The View fails.
}

func (s *snapshot) Current(id uuid.UUID) (*record.Record, error) {
	if _, known := s.records[id]; !known {
		s.fetch([]uuid.UUID{id})
	}
	if s.err != nil {
		return nil, s.err
	}
	return s.store.DecodeRecord(id, s.records[id], true)
}

func (s *snapshot) Content(part record.LegID) []byte {
	data, exists := s.parts[part]
	if data == nil && (exists || !s.listed[part.Trigger]) {
		s.ask(`SELECT data FROM tcdn_content WHERE id = $1 AND part = $2`, pgID(part.Trigger), part.Leg).rows(nil, &data)
	}
	return data
}

// question is a query that is sent at once.
type question struct {
	query
	session *session
}

func (s *snapshot) ask(sql string, args ...any) question {
	s.catchUp()
	return question{s.queue(sql, args...), s.session}
}

func (q question) rows(do func(), columns ...any) {
	q.each(do, columns...)
	_ = q.session.send() // The View or Update fails.
}

// collect returns a copy of row for each that is scanned into its columns.
func collect[T any](q question, row *T, columns ...any) (all []T) {
	q.rows(func() { all = append(all, *row) }, columns...)
	return slices.Clip(all)
}

func (*snapshot) Version() int64 { return 0 }

// Only an Update can say these for sure.

func (*snapshot) Leased(record.LegID) bool { return false }
func (*snapshot) Holds(*engine.Lease) bool { return false }
