package store

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store/internal/engine"
)

// An engine that has migrated its tables, or imported a file, leaves the indexes empty and a cursor among the facts.
// Each commit here indexes some records and moves that cursor, so a kill loses nothing and the next start goes on.

// reindexRecords and reindexBytes bound one such commit.
const reindexRecords, reindexBytes = 2000, 32 << 20

// lostHolder is that of a leg which a replica of an older release had leased. No replica has this ID.
const lostHolder = 1 << 62

// opened returns a store that is ready for use, or else closes it.
func (s *Store) opened() (*Store, error) {
	if err := s.finishMigration(); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func (s *Store) finishMigration() error {
	for more := true; more; {
		if err := s.Update(func(tx *Tx) (err error) {
			more, err = tx.reindexSome()
			return err
		}); err != nil {
			return fmt.Errorf("indexing the store's triggers, which the next start goes on with: %w", err)
		}
	}
	return nil
}

func (tx *Tx) reindexSome() (more bool, _ error) {
	fact := []byte(engine.ReindexFact)
	if err := tx.tables.Lock(fact); err != nil { // Replicas that start together take turns.
		return false, err
	}
	cursor, err := tx.tables.Get(engine.Facts, fact)
	if cursor == nil {
		return false, err
	}
	leased := map[LegID]bool{}
	for k := range tx.group(engine.Facts, key(engine.LeasedFact), nil) {
		leased[lastLegID(k)] = true
	}
	var page []entry
	for k, data := range tx.group(engine.Records, nil, cursor) {
		more = len(page) == reindexRecords
		if more {
			break
		}
		page = append(page, entry{key: bytes.Clone(k), value: bytes.Clone(data)})
	}
	peers, err := tx.Peers()
	if err != nil {
		return false, err
	}
	m := migration{tx, leased, peers.Revision == 0, learn(&peers.Upstreams), learn(&peers.Downstreams)}
	for size := 0; len(page) > 0 && size < reindexBytes; page = page[1:] {
		cursor = engine.Past(page[0].key)
		size += m.migrate(uuid.UUID(page[0].key), page[0].value)
	}
	if m.named { // Otherwise these are the records of an imported file, which has its peers and its receipts.
		tx.PutPeers(peers)
		tx.startHistory(!more && len(page) == 0)
	}
	more = more || len(page) > 0
	if more {
		tx.tables.Put(engine.Facts, fact, cursor)
	} else {
		for range tx.group(engine.Notes, nil, nil) {
			tx.counts[counter{kind: keptNotes}]++
		}
		for _, value := range tx.group(engine.Receipts, nil, nil) {
			head, _ := cutReceipt(value)
			tx.counts[counter{kind: receiptBytes}] += head.size
		}
		tx.tables.Delete(engine.Facts, fact)
		tx.tables.Clear(engine.Facts, key(engine.LeasedFact))
	}
	return more, nil
}

// startHistory sets the Horizon, since what format 1 has let expire has left no receipt. Triggers expired in the
// order in which they finished, so all are there that were created after one that is kept had finished.
func (tx *Tx) startHistory(last bool) {
	at := At(time.Now())
	i := slices.IndexFunc(tx.changed, func(v *version) bool { return v.latest.State.Finished() })
	if i >= 0 {
		at = tx.changed[i].latest.Modified
	}
	if tx.Horizon() == 0 && (i >= 0 || last) {
		tx.tables.Put(engine.Facts, horizonFact, newKey().time(at))
	}
}

// format1 is a record with what only the first format had.
type format1 struct {
	Record
	UpstreamPID cdni.PID `cbor:"30,keyasint,omitempty"`
	Unannounced bool     `cbor:"35,keyasint,omitempty"`
}

// migration is one commit of one.
type migration struct {
	*Tx
	leased map[LegID]bool
	// named is set if the records have names in the place of IDs.
	named                  bool
	upstreams, downstreams learning
}

// migrate indexes one record, in today's format, and returns about how many bytes that has touched.
func (tx migration) migrate(id uuid.UUID, data []byte) (size int) {
	old, _, err := decode[format1](id, data)
	if err != nil { // A damaged record must not keep the others from opening. With a Wake, it is reported when tcdn runs.
		tx.tables.Put(engine.Wakes, newKey().time(1).id(id), nil)
		return len(data)
	}
	r, c := &old.Record, &Content{}
	r.ID = id
	if tx.named {
		tx.learnPeers(r, old.UpstreamPID)
	}
	if old.Unannounced {
		r.Callback = &Leg{Downstream: CallbackLane, Task: Send, Due: r.Modified}
	}
	for i := range r.Legs {
		l := &r.Legs[i]
		if tx.named { // Format 1 says this only in words.
			l.GivenUp = r.Window.End == 0 && slices.ContainsFunc(l.Faults, func(f Fault) bool { return f.CDN == l.PID && strings.HasPrefix(f.Description, "gave up after ") })
		}
		if tx.leased[LegID{id, i}] {
			l.Holder = lostHolder
		}
		if p := tx.migratePlan(r, i); p != nil {
			c.Plans, size = append(c.Plans, LegPlan{i, p}), size+p.Trigger.Size()
		}
	}
	c.encode(tx.cache, id, false)
	tx.known[id] = &version{id: id}
	tx.PutContent(id, c)
	if tx.named {
		r.ContentBytes = estimatedContent(r)
	}
	tx.Put(r)
	return size + len(data)
}

// estimatedContent is for a record of format 1, whose content would be costly to read.
func estimatedContent(r *Record) int64 {
	const small = 512
	size := int64(cmp.Or(r.LargeBytes, small))
	for i := range r.Legs {
		if r.Legs[i].PlanOf == 0 {
			size += int64(cmp.Or(r.Legs[i].LargeBytes, small))
		}
	}
	return size
}

// migratePlan returns a leg's plan if that is to be stored anew. Format 1 had an outline as the array of
// its origins, a large plan that equals another leg's as that leg's number, and no pages.
func (tx *Tx) migratePlan(r *Record, leg int) *Plan {
	l := &r.Legs[leg]
	if l.LargeBytes == 0 && !l.Outlined || l.PlanOf != 0 {
		return nil
	}
	data, _ := tx.tables.Get(engine.Content, contentKey(r.ID, firstPlan+leg)) // An error fails the transaction.
	// What cannot be decoded stays as it is, and is reported when it is read.
	switch {
	case startsWith(data, cborNumber):
		if other, _, err := decode[int](r.ID, data); err == nil {
			l.PlanOf = *other + 1
		}
	case startsWith(data, cborArray):
		if origins, _, err := decode[[]Part](r.ID, data); err == nil {
			return &Plan{Origins: *origins}
		}
	case !r.State.Finished():
		if h, _, err := decode[head](r.ID, data); err == nil && h.Items == 0 {
			return &h.Plan
		}
	}
	return nil
}
