package store

import (
	"bytes"
	"errors"
	"fmt"
	"math"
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
	force    bool
}

type pending struct {
	record *Record
	remove bool
}

// The sizes of triggers are limited where they come in. What was written must
// always be read again.
var decoder = func() cbor.DecMode {
	mode, err := cbor.DecOptions{MaxArrayElements: math.MaxInt32, UTF8: cbor.UTF8DecodeInvalid}.DecMode()
	if err != nil {
		panic(err)
	}
	return mode
}()

func load[T any](data []byte, id uuid.UUID) (*T, error) {
	if data == nil {
		return nil, ErrNotFound
	}
	v := new(T)
	if err := decoder.Unmarshal(data, v); err != nil {
		return nil, fmt.Errorf("%w: trigger %s: %w", ErrCorrupt, id, err)
	}
	return v, nil
}

// Get returns a trigger's record, or ErrNotFound.
func (tx *Tx) Get(id uuid.UUID) (*Record, error) {
	r, err := load[Record](tx.bucket(recordBucket).Get(id[:]), id)
	if err != nil {
		return nil, err
	}
	r.ID = id
	r.remember()
	return r, nil
}

func (r *Record) remember() {
	stored := *r
	stored.Legs, stored.Labels, stored.stored = slices.Clone(r.Legs), slices.Clone(r.Labels), nil
	r.stored = &stored
}

// Trigger returns what the upstream asked for.
func (tx *Tx) Trigger(id uuid.UUID) (*cdni.Trigger, error) {
	return load[cdni.Trigger](tx.bucket(contentBucket).Get(contentKey(id, triggerPart)), id)
}

// Derived returns the URLs that were found in a trigger's object lists, if any.
func (tx *Tx) Derived(id uuid.UUID) ([]string, error) {
	urls, err := load[[]string](tx.bucket(contentBucket).Get(contentKey(id, derivedPart)), id)
	if errors.Is(err, ErrNotFound) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	return *urls, nil
}

// Plan returns what a leg sends.
func (tx *Tx) Plan(leg LegID) (*Plan, error) {
	return load[Plan](tx.bucket(contentBucket).Get(contentKey(leg.Trigger, firstPlan+leg.Leg)), leg.Trigger)
}

// Put writes a record that is new, or that this Tx returned.
func (tx *Tx) Put(r *Record) { tx.records = append(tx.records, pending{r, false}) }

// Remove deletes a record that this Tx returned, with all its content.
func (tx *Tx) Remove(r *Record) { tx.records = append(tx.records, pending{r, true}) }

// PutContent writes the parts that c has, and leaves the others.
func (tx *Tx) PutContent(c *Content) { tx.contents = append(tx.contents, c) }

// Content is the large parts of one trigger. They are encoded as they are set,
// so that this work is done before Update and holds up no other writer.
type Content struct {
	id    uuid.UUID
	parts []contentPart
	err   error
}

type contentPart struct {
	number int
	data   []byte
}

// NewContent returns empty content for a trigger.
func NewContent(id uuid.UUID) *Content { return &Content{id: id} }

// SetTrigger sets what the upstream asked for.
func (c *Content) SetTrigger(t *cdni.Trigger) { setPart(c, triggerPart, t) }

// SetDerived sets the URLs that were found in the trigger's object lists.
func (c *Content) SetDerived(urls []string) { setPart(c, derivedPart, urls) }

// SetPlan sets what a leg sends.
func (c *Content) SetPlan(leg int, p *Plan) { setPart(c, firstPlan+leg, p) }

func setPart[T any](c *Content, number int, v T) {
	data, err := cbor.Marshal(v)
	if err != nil {
		c.err = err
	}
	c.parts = append(c.parts, contentPart{number, data})
}

func (tx *Tx) apply() error {
	for _, c := range tx.contents {
		if c.err != nil {
			return c.err
		}
		for _, part := range c.parts {
			if err := tx.bucket(contentBucket).Put(contentKey(c.id, part.number), part.data); err != nil {
				return err
			}
		}
	}
	for _, p := range tx.records {
		write := tx.write
		if p.remove {
			write = tx.erase
		}
		if err := write(p.record); err != nil {
			return err
		}
	}
	return nil
}

func (tx *Tx) write(r *Record) error {
	data, err := cbor.Marshal(r)
	if err != nil {
		return err
	}
	if err := tx.bucket(recordBucket).Put(r.ID[:], data); err != nil {
		return err
	}
	return tx.reindex(r.stored, r)
}

func (tx *Tx) erase(r *Record) error {
	var keys [][]byte
	for key := range tx.scan(contentBucket, r.ID[:], nil) {
		keys = append(keys, bytes.Clone(key))
	}
	for _, key := range keys {
		if err := tx.bucket(contentBucket).Delete(key); err != nil {
			return err
		}
	}
	if err := tx.bucket(recordBucket).Delete(r.ID[:]); err != nil {
		return err
	}
	return tx.reindex(r.stored, nil)
}
