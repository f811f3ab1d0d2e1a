package store

import (
	"cmp"
	"errors"
	"iter"
	"slices"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/store/internal/engine"
)

// Tx reads the store and, within Update, changes it. Its reads show its own changes. If the store cannot be read,
// an answer is cut short, and the View or Update fails. It must not outlive the function that it is given to.
//
// This is the one place where uncommitted records live. A record is encoded and indexed only when the Update
// ends or an index is read, so one that several steps change is mostly written once.
type Tx struct {
	tables     engine.Tx
	cache      *caches
	replicated bool
	// known has the records that an Update has read or put. It is nil in a View.
	known map[uuid.UUID]*version
	// changed are those that it has put, and unwritten those of them that the tables do not have yet.
	changed, unwritten []*version
	// newKeys has the Idempotency-Keys that may be among the unwritten.
	newKeys map[string]bool
	counts  map[counter]int64
	used    map[UsageKey]Used
	// settingsChanged is for the other replicas.
	settingsChanged bool
	err             error
}

// version is a record as the Update found it, as the tables have it, and as it is now. Any may be nil.
type version struct {
	id                     uuid.UUID
	found, written, latest *Record
	changed, unwritten     bool
	// receipt is its last state, if it is to leave one.
	receipt *Record
}

// Scope says beforehand what is about to be read, which saves a database round trips.
type Scope struct {
	Triggers []uuid.UUID
	// Plans are the triggers whose small content will be read too.
	Plans []uuid.UUID
	// Upstream is for Backlog, for Overdue and, with Key, for ByKey.
	Upstream, Key string
}

// Load fetches what some scopes name. Reads need no Load.
func (tx *Tx) Load(scopes ...Scope) {
	if !tx.replicated {
		return
	}
	var keys [engine.TableCount][][]byte
	for _, s := range scopes {
		for _, id := range s.Triggers {
			keys[engine.Records] = append(keys[engine.Records], id[:])
		}
		for _, id := range s.Plans {
			keys[engine.Content] = append(keys[engine.Content], contentKey(id, triggerPart))
		}
		if s.Upstream != "" {
			keys[engine.Counts] = append(keys[engine.Counts], counter{openTriggers, s.Upstream, 0}.key(), counter{openPrepositions, s.Upstream, 0}.key())
		}
		if s.Upstream != "" && keys[engine.Facts] == nil {
			keys[engine.Facts] = [][]byte{configsFact}
		}
		if s.Key != "" {
			keys[engine.Keys] = append(keys[engine.Keys], append(named(s.Upstream), s.Key...))
		}
	}
	for t := range engine.TableCount {
		tx.tables.Load(t, keys[t])
	}
}

// Peek returns a trigger's record, which must not be changed, or ErrNotFound. Within
// an Update no other replica can change it afterwards. If one is doing so now, the error is ErrBusy.
func (tx *Tx) Peek(id uuid.UUID) (*Record, error) {
	v, err := tx.versionOf(id)
	if err == nil && v.latest == nil {
		err = ErrNotFound
	}
	if err != nil {
		return nil, err
	}
	return v.latest, nil
}

// Get is Peek for a copy that may be changed.
func (tx *Tx) Get(id uuid.UUID) (*Record, error) {
	r, err := tx.Peek(id)
	if err != nil {
		return nil, err
	}
	return r.Clone(), nil
}

func (tx *Tx) versionOf(id uuid.UUID) (*version, error) {
	if v := tx.known[id]; v != nil {
		return v, nil
	}
	var r *Record
	data, err := tx.tables.Get(engine.Records, id[:])
	if data != nil {
		r, err = tx.cache.records.decode(LegID{Trigger: id}, data, func(r *Record) { r.ID = id })
	}
	if err != nil {
		return nil, err
	}
	v := &version{id: id, found: r, written: r, latest: r}
	if tx.known != nil {
		tx.known[id] = v
	}
	return v, nil
}

// Put writes a record. It must not be changed afterwards.
func (tx *Tx) Put(r *Record) { tx.replace(r.ID, r) }

// Remove deletes a record with all its content.
func (tx *Tx) Remove(id uuid.UUID) { tx.replace(id, nil) }

func (tx *Tx) replace(id uuid.UUID, r *Record) {
	v, err := tx.versionOf(id)
	if err == nil && tx.known == nil {
		err = errors.New("a View cannot change the store")
	}
	if err != nil {
		tx.err = cmp.Or(tx.err, err)
		return
	}
	for _, either := range [...]*Record{v.latest, r} {
		if either != nil && either.Key != "" {
			tx.newKeys[either.Key] = true
		}
	}
	tx.countTrigger(v.latest, -1)
	tx.countTrigger(r, +1)
	if !v.changed {
		tx.changed = append(tx.changed, v)
	}
	if !v.unwritten {
		tx.unwritten = append(tx.unwritten, v)
	}
	v.latest, v.changed, v.unwritten = r, true, true
}

// Changed yields each record that the Update has changed, as it was and as it is. A new one was nil, and a removed one is.
func (tx *Tx) Changed() iter.Seq2[*Record, *Record] {
	return func(yield func(was, is *Record) bool) {
		for _, v := range tx.changed {
			if !yield(v.found, v.latest) {
				return
			}
		}
	}
}

// indexes returns the tables, once they have every change so far.
func (tx *Tx) indexes() engine.Tx {
	// In order, keys are appended to their pages and not inserted.
	slices.SortFunc(tx.unwritten, func(a, b *version) int { return slices.Compare(a.id[:], b.id[:]) })
	for _, v := range tx.unwritten {
		tx.reindex(v.written, v.latest)
		switch {
		case v.latest == nil && v.receipt != nil:
			tx.tables.Delete(engine.Records, v.id[:])
			tx.putReceipt(v.receipt)
		case v.latest == nil:
			tx.tables.Delete(engine.Records, v.id[:])
			tx.tables.Clear(engine.Content, v.id[:])
		default:
			data, err := tx.cache.records.encode(LegID{Trigger: v.id}, v.latest)
			tx.err = cmp.Or(tx.err, err)
			tx.tables.Put(engine.Records, v.id[:], data)
		}
		v.written, v.unwritten = v.latest, false
	}
	tx.unwritten = nil
	clear(tx.newKeys)
	return tx.tables
}

// finish gives the tables all that is left.
func (tx *Tx) finish() error {
	tx.indexes()
	tx.addUsage()
	for c, change := range tx.counts {
		if change != 0 {
			tx.tables.Add(c.key(), change)
		}
	}
	return tx.err
}
