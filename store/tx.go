package store

import (
	"bytes"
	"errors"
	"iter"
	"slices"

	"github.com/fxamacker/cbor/v2"
	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cdni"
)

// Tx reads the store and, within Update, collects changes to it. Its reads do
// not show its own changes. It must not outlive the function that it is given to.
type Tx struct {
	Indexes
	store    *Store
	records  []pending
	contents []*Content
	pauses   map[string]Time
	releases []release
	undo     []func()
	then     []func()
}

type pending struct {
	record *Record
	remove bool
}

// Get returns a trigger's record, or ErrNotFound.
func (tx *Tx) Get(id uuid.UUID) (*Record, error) { return get(tx.Indexes, id) }

func get(from Indexes, id uuid.UUID) (*Record, error) {
	r, err := from.current(id)
	if err != nil {
		return nil, err
	}
	c := r.Clone()
	c.ID = id
	return c, nil
}

func byID(a, b *Record) int { return bytes.Compare(a.ID[:], b.ID[:]) }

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

// Clone returns a copy that may be changed. The slices within a leg, but for its Faults,
// are shared, and so may only be replaced.
func (r *Record) Clone() *Record {
	c := *r
	c.Labels, c.Faults, c.Legs = slices.Clone(r.Labels), slices.Clone(r.Faults), slices.Clone(r.Legs)
	c.Prerequisites, c.Dependents = slices.Clone(r.Prerequisites), slices.Clone(r.Dependents)
	for i := range c.Legs {
		c.Legs[i].Faults = slices.Clone(c.Legs[i].Faults)
	}
	return &c
}

// Marked yields an upstream's triggers with a mark, oldest first.
func (tx *Tx) Marked(upstream, mark string) iter.Seq[uuid.UUID] {
	return func(yield func(uuid.UUID) bool) {
		for e := range tx.Labelled(marker(upstream), mark) {
			if !yield(e.ID) {
				return
			}
		}
	}
}

// marker is the name under which an upstream's marks stand in the index of labels. No upstream has it.
func marker(upstream string) string { return "\x01" + upstream }

// label is an entry in that index.
type label struct{ upstream, text string }

func (r *Record) indexedLabels() (all []label) {
	for i := 0; !r.Deleted && i < len(r.Labels); i++ {
		all = append(all, label{r.Upstream, r.Labels[i]})
	}
	for _, mark := range r.Marks {
		all = append(all, label{marker(r.Upstream), mark})
	}
	return all
}

func sameLabels(a, b *Record) bool {
	return a.Deleted == b.Deleted && a.Upstream == b.Upstream && slices.Equal(a.Labels, b.Labels) && slices.Equal(a.Marks, b.Marks)
}

// Trigger returns what the upstream asked for. It must not be changed.
func (tx *Tx) Trigger(id uuid.UUID) (*cdni.Trigger, error) {
	k := contentKey(id, triggerPart)
	return tx.store.triggers.decode(k, tx.content(k), false)
}

// Derived returns the URLs that were found in a trigger's object lists, if any.
func (tx *Tx) Derived(id uuid.UUID) ([]string, error) {
	k := contentKey(id, derivedPart)
	urls, err := decode[[]string](k, tx.content(k))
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
	return tx.store.plans.decode(k, tx.content(k), false)
}

// Put writes a record that is new, or that this Tx has read. It must not be changed afterwards.
func (tx *Tx) Put(r *Record) { tx.records = append(tx.records, pending{r, false}) }

// Remove deletes a record with all its content.
func (tx *Tx) Remove(r *Record) { tx.records = append(tx.records, pending{r, true}) }

// OnFailure has undo called if the Update writes nothing after all, before any later commit begins.
func (tx *Tx) OnFailure(undo func()) { tx.undo = append(tx.undo, undo) }

// OnCommit has then called once the Update is on disk, before it returns. For a file, that is in
// the order of the commits and before the next begins, so then must be quick.
func (tx *Tx) OnCommit(then func()) { tx.then = append(tx.then, then) }

// PutPause writes since when a downstream is paused. Zero means that it is not.
func (tx *Tx) PutPause(downstream string, since Time) {
	if tx.pauses == nil {
		tx.pauses = map[string]Time{}
	}
	tx.pauses[downstream] = since
}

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

// Last returns the stored size of the part that was set last, in bytes.
func (c *Content) Last() int { return len(c.parts[len(c.parts)-1].data) }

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
