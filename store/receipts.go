package store

import (
	"bytes"
	"cmp"
	"errors"
	"iter"
	"time"

	"github.com/fxamacker/cbor/v2"
	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store/internal/engine"
)

// A receipt is the record of a trigger that has expired or was deleted, without what only delivery needs. It is
// in no index, and never changes. The trigger's content stays where it was, so it is read as any other's is.

// receiptOverhead is about the bytes that the keys of a receipt and of its content take in their pages.
const receiptOverhead = 96

var horizonFact = []byte("tcdn:horizon")

// Archive is Remove, but leaves a receipt. r is the trigger's last state.
func (tx *Tx) Archive(r *Record) {
	tx.Remove(r.ID)
	if v := tx.known[r.ID]; v != nil {
		v.receipt = r
	}
}

func (tx *Tx) putReceipt(last *Record) {
	r := last.Clone()
	r.Key, r.Fingerprint, r.DedupIndexed, r.Trace, r.Wake, r.Revision = "", nil, false, "", 0, 0
	r.Prerequisites, r.Dependents, r.Callback, r.Unobstructed = nil, nil, nil, false
	r.Mark, r.Via, r.Joinable = nil, nil, false
	for i := range r.Legs {
		l := &r.Legs[i]
		l.Merge, l.Identity, l.Route, l.Resume, l.Awaited, l.Progressed = Merge{}, 0, 0, "", nil, 0
		l.Work, l.Joins = "", cdni.Joins{}
	}
	data, err := cbor.Marshal(r)
	size := int64(len(data)) + r.ContentBytes + receiptOverhead
	tx.tables.Put(engine.Receipts, r.ID[:], append(newKey().number(size).time(r.Created).name(r.Upstream), data...))
	tx.counts[counter{kind: receiptBytes}] += size
	tx.err = cmp.Or(tx.err, err)
}

// receiptHead is what can be learnt of a receipt without decoding it.
type receiptHead struct {
	size     int64
	created  Time
	upstream string
}

func cutReceipt(value []byte) (_ receiptHead, record []byte) {
	if len(value) < 2*timeSize { // It is damaged, and will not decode.
		return receiptHead{}, value
	}
	upstream, record := cutName(value[2*timeSize:])
	return receiptHead{numberOf(value), timeOf(value[timeSize:]), upstream}, record
}

func decodeReceipt(id uuid.UUID, value []byte) (*Record, error) {
	_, data := cutReceipt(value)
	r, _, err := decode[Record](id, data)
	if err != nil {
		return nil, err
	}
	r.ID, r.Receipt = id, true
	return r, nil
}

// Find is Peek for a trigger that may have left only its receipt.
func (tx *Tx) Find(id uuid.UUID) (*Record, error) {
	r, err := tx.Peek(id)
	if !errors.Is(err, ErrNotFound) {
		return r, err
	}
	value, err := tx.indexes().Get(engine.Receipts, id[:])
	if value == nil {
		return nil, cmp.Or(err, ErrNotFound)
	}
	return decodeReceipt(id, value)
}

// deleted is the state under which a record is indexed that its upstream has deleted.
const deleted cdni.State = "deleted"

// History reads so many triggers at first, and twice as many each time, up to the second number.
const firstHistoryPage, historyPage = 32, 256

// Span selects the triggers of an upstream's ID, or with none everybody's, that were created from one time and before another. A zero leaves that side open.
type Span struct {
	Upstream     string
	Since, Until Time
}

// Has reports whether it selects a trigger.
func (s Span) Has(upstream string, created Time) bool {
	return (s.Upstream == "" || s.Upstream == upstream) && created >= s.Since && (s.Until == 0 || created < s.Until)
}

// disorder is by how much a trigger may have been created later than one with a greater ID. It allows for a stalled commit, and for replicas' clocks.
const disorder = 10 * time.Minute

// History yields the triggers of a span that are kept or have a receipt, the newest first, starting below an ID.
// Those that it passes over come with a nil record, so that the caller can bound its work and go on in another snapshot.
func (tx *Tx) History(span Span, below uuid.UUID) iter.Seq2[uuid.UUID, *Record] {
	return func(yield func(uuid.UUID, *Record) bool) {
		upstreams := []string{span.Upstream}
		if span.Upstream == "" {
			upstreams = tx.Upstreams()
		}
		nextKept, stop := iter.Pull(tx.Newest(upstreams, append(cdni.States(), deleted), below))
		defer stop()
		kept, more := nextKept()
		page := make([]pastEntry, 0, firstHistoryPage)
		add := func(e pastEntry) bool {
			page = append(page, e)
			if len(page) < cap(page) {
				return true
			}
			full := page
			page = make([]pastEntry, 0, min(2*len(full), historyPage))
			return tx.yieldPast(span, full, yield)
		}
		keptAbove := func(id []byte) bool {
			for ; more && bytes.Compare(kept.ID[:], id) > 0; kept, more = nextKept() {
				if !add(pastEntry{id: kept.ID}) {
					return false
				}
			}
			return true
		}
		for id, value := range tx.tables.Members(engine.Receipts, [][]byte{nil}, below[:], true) {
			head, _ := cutReceipt(value)
			if head.created.Add(disorder) < span.Since {
				break
			}
			if !keptAbove(id) || !add(pastEntry{uuid.UUID(id), value, !span.Has(head.upstream, head.created)}) {
				return
			}
		}
		if keptAbove(nil) {
			tx.yieldPast(span, page, yield)
		}
	}
}

// pastEntry is a trigger that History has come to. receipt is nil for one that is still kept.
type pastEntry struct {
	id      uuid.UUID
	receipt []byte
	passed  bool
}

func (tx *Tx) yieldPast(span Span, page []pastEntry, yield func(uuid.UUID, *Record) bool) bool {
	var scope Scope
	for _, e := range page {
		if e.receipt == nil {
			scope.Triggers = append(scope.Triggers, e.id)
		}
		if !e.passed {
			scope.Plans = append(scope.Plans, e.id)
		}
	}
	tx.Load(scope)
	for _, e := range page {
		var r *Record
		var err error
		switch {
		case e.receipt == nil:
			r, err = tx.Peek(e.id)
		case !e.passed:
			r, err = decodeReceipt(e.id, e.receipt)
		}
		if r != nil && !span.Has(r.Upstream, r.Created) {
			r = nil
		}
		tx.err = cmp.Or(tx.err, err)
		if err != nil || !yield(e.id, r) {
			return false
		}
	}
	return true
}

// Horizon returns the time from which every trigger is kept or has a receipt. It is zero if that is so of all.
func (tx *Tx) Horizon() Time {
	if at, _ := tx.tables.Get(engine.Facts, horizonFact); at != nil { // An error fails the transaction.
		return timeOf(at)
	}
	return 0
}

// ReceiptBytes returns about how much room the receipts take, with their content.
func (tx *Tx) ReceiptBytes() int64 { return int64(tx.counted(counter{kind: receiptBytes})) }

// Forget deletes some of the oldest receipts: those of triggers created before a time, and more while they
// take over so many bytes. It moves the Horizon past them, and reports whether there may be more to delete.
func (s *Store) Forget(before Time, mostBytes int64) (more bool, err error) {
	// These bound one commit.
	const mostReceipts, mostFreed = 1000, 16 << 20
	unwanted := func(tx *Tx) (ids []uuid.UUID, freed int64, horizon Time) {
		excess, horizon := tx.ReceiptBytes()-mostBytes, tx.Horizon()
		for id, value := range tx.group(engine.Receipts, nil, nil) {
			head, _ := cutReceipt(value)
			if head.created >= before && freed >= excess || len(ids) == mostReceipts || freed >= mostFreed {
				break
			}
			ids, freed, horizon = append(ids, uuid.UUID(id)), freed+head.size, max(horizon, head.created+1)
		}
		return ids, freed, horizon
	}
	err = s.View(func(tx *Tx) error {
		ids, _, _ := unwanted(tx)
		more = ids != nil
		return nil
	})
	if err != nil || !more {
		return false, err
	}
	return true, s.Update(func(tx *Tx) error {
		if err := tx.tables.Lock(horizonFact); err != nil {
			return err
		}
		ids, freed, horizon := unwanted(tx)
		for _, id := range ids {
			tx.tables.Delete(engine.Receipts, id[:])
			tx.tables.Clear(engine.Content, id[:])
		}
		tx.tables.Put(engine.Facts, horizonFact, newKey().time(horizon))
		tx.counts[counter{kind: receiptBytes}] -= freed
		return nil
	})
}
