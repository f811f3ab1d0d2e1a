package postgres

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"hash"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/store/internal/engine"
	"github.com/tcdn/tcdn/store/internal/record"
)

// importBytes and importRows are what Import sends at a time.
const importBytes, importRows = 8 << 20, 2000

// Import is one transaction, which reads all back before it commits.
func (d *Database) Import(from engine.Dump) (triggers int, err error) {
	g := newGroup(d.store, &session{pool: d.writes, begin: "BEGIN", wait: 20 * patience})
	defer func() { _ = g.end() }() // Its error has been returned.
	var occupied, running bool
	g.queue(`SET LOCAL idle_in_transaction_session_timeout = 0`)
	g.queue(`LOCK TABLE tcdn_replicas, tcdn_triggers IN EXCLUSIVE MODE`)
	g.queue(`SELECT EXISTS (TABLE tcdn_triggers), EXISTS (SELECT FROM tcdn_replicas WHERE until > now())`).each(nil, &occupied, &running)
	switch err := g.send(); {
	case err != nil:
		return 0, err
	case occupied:
		return 0, errors.New("the database has triggers already, and two stores are not merged")
	case running:
		return 0, errors.New("a tcdn is running on the database; stop it first")
	}
	if triggers, err = g.copyFrom(from); err != nil {
		return 0, err
	}
	return triggers, g.commit()
}

func (g *group) copyNonces(from engine.Dump) error {
	queued := 0
	for hash, end := range from.Nonces() {
		g.queue(`INSERT INTO tcdn_nonces VALUES ($1, $2) ON CONFLICT DO NOTHING`, hash, int64(end))
		if queued++; queued%importRows == 0 && g.send() != nil {
			break
		}
	}
	return g.send()
}

func (g *group) copyFrom(from engine.Dump) (triggers int, err error) {
	if stamp := from.Stamp(); stamp != nil {
		g.queue(`INSERT INTO tcdn_meters VALUES ($1, $2) ON CONFLICT (name) DO UPDATE SET state = $2`, absencesMeter, stamp)
	}
	for n := range from.Notes() {
		g.putNote(n)
	}
	for name, fact := range from.Facts() {
		g.putFact(name, fact)
	}
	if err := g.copyNonces(from); err != nil {
		return 0, err
	}
	g.apply(&engine.Writes{Pauses: from.Pauses()})
	var ids []uuid.UUID
	size, want := 0, sha256.New()
	for id, data := range from.Records() {
		r, err := record.Decode[record.Record](record.LegID{Trigger: id}, data)
		if err != nil {
			return 0, err
		}
		ids, size, triggers = append(ids, id), size+len(data), triggers+1
		g.put(id, r)
		stored, err := g.store.EncodeRecord(r)
		if err != nil {
			return 0, err
		}
		digest(want, record.LegID{Trigger: id, Leg: -1}, stored)
		for part := range from.Contents(id) {
			g.contents, size = append(g.contents, part), size+len(part.Data)
			digest(want, part.ID, part.Data)
		}
		if size >= importBytes || len(ids) == importRows {
			if err := g.sendAndCompare(ids, want); err != nil {
				return 0, err
			}
			ids, size = nil, 0
		}
	}
	return triggers, g.sendAndCompare(ids, want)
}

func digest(h hash.Hash, part record.LegID, data []byte) {
	h.Write(fmt.Appendln(nil, part, len(data)))
	h.Write(data)
}

func (g *group) sendAndCompare(ids []uuid.UUID, want hash.Hash) error {
	var part record.LegID
	var data []byte
	got := sha256.New()
	g.ask(`SELECT id, -1 AS part, record FROM tcdn_triggers WHERE id = ANY($1) UNION ALL SELECT * FROM tcdn_content WHERE id = ANY($1) ORDER BY id, part`, pgIDs(ids)).
		rows(func() { digest(got, part, data) }, into(&part.Trigger), &part.Leg, &data)
	if g.err == nil && !bytes.Equal(got.Sum(nil), want.Sum(nil)) {
		return fmt.Errorf("the database does not give back the triggers from %s on as they were written", ids[0])
	}
	want.Reset()
	clear(g.rows)
	return g.err
}
