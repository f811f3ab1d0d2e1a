package store

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"hash"

	"github.com/google/uuid"
	bolt "go.etcd.io/bbolt"
)

// importBytes and importRows are what Import sends at a time.
const importBytes, importRows = 8 << 20, 2000

// Import copies the whole of a file into a Shared store that is empty and has no
// replica running, and returns the number of triggers. It is one transaction, which
// reads all back before it commits. The file must not be open, and is left as it is.
func (s *Store) Import(path string) (triggers int, err error) {
	if s.replica == nil {
		return 0, errors.ErrUnsupported
	}
	db, err := openExisting(path, bolt.Options{ReadOnly: true})
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, db.Close()) }()
	g := newGroup(s, &session{pool: s.replica.db.writes, begin: "BEGIN", wait: 20 * patience})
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
	err = guarded(func() error {
		return db.View(func(tx *bolt.Tx) (err error) {
			triggers, err = g.copyFrom(&buckets{store: s, tx: tx})
			return err
		})
	})
	if err != nil {
		return 0, err
	}
	return triggers, g.commit()
}

func (g *group) copyFrom(b *buckets) (triggers int, err error) {
	if err := g.copyNonces(b); err != nil {
		return 0, err
	}
	g.apply(&Tx{pauses: b.Pauses()})
	var ids []uuid.UUID
	size, want := 0, sha256.New()
	for k, data := range b.scan(recordBucket, nil, nil) {
		r, err := decode[Record](k, data)
		if err != nil {
			return 0, err
		}
		r.ID, size, triggers = uuid.UUID(k), size+len(data), triggers+1
		g.put(r.ID, r)
		ids = append(ids, r.ID)
		stored, err := g.store.records.encode(k, r)
		if err != nil {
			return 0, err
		}
		digest(want, LegID{r.ID, -1}, stored)
		for k, data := range b.scan(contentBucket, k, nil) {
			g.contents, size = append(g.contents, contentPart{k, data}), size+len(data)
			digest(want, lastLegID(k), data)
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

func digest(h hash.Hash, part LegID, data []byte) {
	h.Write(key{}.leg(part).time(Time(len(data))))
	h.Write(data)
}

func (g *group) sendAndCompare(ids []uuid.UUID, want hash.Hash) error {
	var part LegID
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
