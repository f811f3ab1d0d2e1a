package store

import (
	"bytes"
	"errors"
	"maps"
	"slices"

	"github.com/fxamacker/cbor/v2"
	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cdni"
)

// Tx reads the store and, within Update, collects changes to it. Its reads do
// not show its own changes. It must not outlive the function that it is given to.
type Tx struct {
	*buckets
	records  []pending
	contents []*Content
	pauses   map[string]Time
}

type pending struct {
	record *Record
	remove bool
}

// Get returns a trigger's record, or ErrNotFound.
func (tx *Tx) Get(id uuid.UUID) (*Record, error) {
	r, err := tx.Peek(id)
	if err != nil {
		return nil, err
	}
	return r.clone(), nil
}

// Peek is Get without the copy: the record must not be changed.
func (tx *Tx) Peek(id uuid.UUID) (*Record, error) {
	r, err := tx.current(id)
	if err != nil {
		return nil, err
	}
	return r.withID(id), nil
}

// withID fills in what a record that has just been decoded lacks.
func (r *Record) withID(id uuid.UUID) *Record {
	if r.ID == id {
		return r
	}
	c := *r
	c.ID = id
	return &c
}

// Version is the number of commits that a View sees, or that an Update makes it.
func (tx *Tx) Version() int64 { return int64(tx.tx.ID()) }

// current returns a record that must not be changed, and whose ID may be unset.
func (b *buckets) current(id uuid.UUID) (*Record, error) {
	if r := b.deferred[id]; r != nil {
		return r, nil
	}
	return b.stored(id)
}

func (b *buckets) stored(id uuid.UUID) (*Record, error) {
	return b.store.records.decode(id[:], b.bucket(recordBucket).Get(id[:]), true)
}

// clone copies the slices that are changed in place. Their elements' own slices
// are only ever replaced.
func (r *Record) clone() *Record {
	c := *r
	c.Labels, c.Faults, c.Legs = slices.Clone(r.Labels), slices.Clone(r.Faults), slices.Clone(r.Legs)
	c.Prerequisites, c.Dependents = slices.Clone(r.Prerequisites), slices.Clone(r.Dependents)
	for i := range c.Legs {
		c.Legs[i].Faults = slices.Clone(c.Legs[i].Faults)
	}
	return &c
}

// Trigger returns what the upstream asked for. It must not be changed.
func (tx *Tx) Trigger(id uuid.UUID) (*cdni.Trigger, error) {
	k := contentKey(id, triggerPart)
	return tx.store.triggers.decode(k, tx.bucket(contentBucket).Get(k), false)
}

// Derived returns the URLs that were found in a trigger's object lists, if any.
func (tx *Tx) Derived(id uuid.UUID) ([]string, error) {
	k := contentKey(id, derivedPart)
	urls, err := decode[[]string](k, tx.bucket(contentBucket).Get(k))
	if errors.Is(err, ErrNotFound) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	return *urls, nil
}

// Plan returns what a leg sends. It must not be changed.
func (tx *Tx) Plan(leg LegID) (*Plan, error) {
	k := contentKey(leg.Trigger, firstPlan+leg.Leg)
	return tx.store.plans.decode(k, tx.bucket(contentBucket).Get(k), false)
}

// Put writes a record, which must not be changed afterwards.
func (tx *Tx) Put(r *Record) { tx.records = append(tx.records, pending{r, false}) }

// Remove deletes a record with all its content.
func (tx *Tx) Remove(r *Record) { tx.records = append(tx.records, pending{r, true}) }

// PutContent writes the parts that c has, and leaves the others.
func (tx *Tx) PutContent(c *Content) { tx.contents = append(tx.contents, c) }

// Content is the large parts of one trigger. They are encoded as they are set,
// so that this work is done before Update and holds up no other writer. What
// has been set must not be changed afterwards.
type Content struct {
	store *Store
	id    uuid.UUID
	parts []contentPart
	err   error
}

type contentPart struct {
	key  key
	data []byte
}

// NewContent returns empty content for a trigger.
func (s *Store) NewContent(id uuid.UUID) *Content { return &Content{store: s, id: id} }

// NewContent is that of the Store.
func (tx *Tx) NewContent(id uuid.UUID) *Content { return tx.store.NewContent(id) }

// SetTrigger sets what the upstream asked for.
func (c *Content) SetTrigger(t *cdni.Trigger) {
	c.set(triggerPart, func(k key) ([]byte, error) { return c.store.triggers.encode(k, t) })
}

// SetDerived sets the URLs that were found in the trigger's object lists.
func (c *Content) SetDerived(urls []string) {
	c.set(derivedPart, func(key) ([]byte, error) { return cbor.Marshal(urls) })
}

// SetPlan sets what a leg sends.
func (c *Content) SetPlan(leg int, p *Plan) {
	c.set(firstPlan+leg, func(k key) ([]byte, error) { return c.store.plans.encode(k, p) })
}

func (c *Content) set(part int, encode func(key) ([]byte, error)) {
	k := contentKey(c.id, part)
	data, err := encode(k)
	c.parts, c.err = append(c.parts, contentPart{k, data}), errors.Join(c.err, err)
}

func (tx *Tx) apply() error {
	if err := tx.applyPauses(); err != nil {
		return err
	}
	for _, c := range tx.contents {
		if c.err != nil {
			return c.err
		}
		for _, part := range c.parts {
			if err := tx.bucket(contentBucket).Put(part.key, part.data); err != nil {
				return err
			}
		}
	}
	for _, p := range tx.records {
		switch r := p.record; {
		case p.remove:
			tx.erase(r.ID)
		case r.Revision <= 1 || r.Deleted:
			tx.write(r) // The next change may look for it by its key, or count it.
		case tx.deferred == nil:
			tx.deferred = map[uuid.UUID]*Record{r.ID: r}
		default:
			tx.deferred[r.ID] = r
		}
	}
	return tx.err
}

// writeDeferred writes the records that have been put. The legs of a trigger
// often end within one commit, and then it is encoded and indexed once.
func (b *buckets) writeDeferred() {
	if len(b.deferred) == 0 {
		return
	}
	// In order, keys are appended to their pages and not inserted.
	for _, r := range slices.SortedFunc(maps.Values(b.deferred), func(x, y *Record) int { return bytes.Compare(x.ID[:], y.ID[:]) }) {
		b.write(r)
	}
}

// before returns a record as the indexes have it, or nil.
func (b *buckets) before(id uuid.UUID) *Record {
	delete(b.deferred, id)
	old, err := b.stored(id)
	if err != nil {
		if !errors.Is(err, ErrNotFound) {
			b.err = err
		}
		return nil
	}
	return old.withID(id)
}

func (b *buckets) write(r *Record) {
	old := b.before(r.ID)
	data, err := b.store.records.encode(r.ID[:], r)
	b.err = errors.Join(b.err, err, b.bucket(recordBucket).Put(r.ID[:], data), b.reindex(old, r))
}

func (b *buckets) erase(id uuid.UUID) {
	old := b.before(id)
	var keys [][]byte
	for key := range b.scan(contentBucket, id[:], nil) {
		keys = append(keys, bytes.Clone(key))
	}
	for _, key := range keys {
		b.err = errors.Join(b.err, b.bucket(contentBucket).Delete(key))
	}
	b.err = errors.Join(b.err, b.bucket(recordBucket).Delete(id[:]), b.reindex(old, nil))
}
