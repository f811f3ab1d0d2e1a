package store

import (
	"bytes"
	"cmp"
	"errors"
	"slices"

	"github.com/fxamacker/cbor/v2"
	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store/internal/engine"
)

// Content is what a trigger has beside its record. What is nil is left as it is stored. None of it may change once it is set.
type Content struct {
	// Trigger is what the upstream asked for.
	Trigger *cdni.Trigger
	// Derived points to the URLs that were found in its object lists.
	Derived *[]string
	// Cover has the rewrite.URL.Key of each URL of a preposition, for Prepositions to find it by.
	Cover []string
	// Plans are those of the legs that have their own. Once one with specs is stored, it is never replaced.
	Plans    []LegPlan
	Failures []Failures
	Readings []Readings

	encoded []entry
	err     error
}

// LegPlan is what one leg sends.
type LegPlan struct {
	Leg  int   `cbor:"1,keyasint,omitempty"`
	Plan *Plan `cbor:"2,keyasint"`
}

// Failures is what has failed in a part that another leg has absorbed. It is kept out of the
// record, which would otherwise grow with each part, and be written again with each.
type Failures struct {
	// Leg has absorbed it, and Number counts that leg's Archived from zero.
	Leg    int `cbor:"-"`
	Number int `cbor:"-"`
	// From and Items are the part's.
	From  int `cbor:"1,keyasint,omitempty"`
	Items int `cbor:"2,keyasint,omitempty"`
	// Faults has the Parts and Objects of each, and Like which of the leg's Faults says the rest.
	Faults []Fault `cbor:"3,keyasint,omitempty"`
	Like   []int   `cbor:"4,keyasint,omitempty"`
}

// The parts of a trigger's content:
//
//	0             the trigger. In front of a small one are its first plans, so that they cost no entry of their own
//	1             the derived URLs
//	1, 'c'        the cover
//	1, 'r', …     Readings
//	2+leg         a plan, or the head of a large one
//	2+leg, 'p', n a page of it
//	2+leg, 'f', n Failures
const (
	triggerPart = iota
	derivedPart
	firstPlan
)

func contentKey(id uuid.UUID, part int) key { return newKey().leg(LegID{id, part}) }

func coverKey(id uuid.UUID) key { return append(contentKey(id, derivedPart), 'c') }

func failuresGroup(leg LegID) key { return append(contentKey(leg.Trigger, firstPlan+leg.Leg), 'f') }

// smallPlans is a CBOR array, which tells it from the map of the trigger that follows it.
type smallPlans []LegPlan

// The major types of CBOR that tell stored forms apart.
const cborNumber, cborArray = 0, 4

func startsWith(data []byte, major byte) bool { return len(data) > 0 && data[0]>>5 == major }

// mostBundled is the cdni.Trigger.Size up to which a trigger and its plans, all together, are one entry.
const mostBundled = 8 << 10

// Encode does beforehand what PutContent would, so that a large new trigger holds up no other writer.
func (s *Store) Encode(id uuid.UUID, c *Content) { c.encode(&s.cache, id, true) }

func (c *Content) encode(cache *caches, id uuid.UUID, isNew bool) {
	plans := c.Plans
	if c.Trigger != nil {
		size, buffer := c.Trigger.Size(), &bytes.Buffer{}
		buffer.Grow(size)
		if isNew && fitBeside(size, plans) {
			c.err = cbor.MarshalToBuffer(plans, buffer)
			plans = nil
		}
		c.err = cmp.Or(c.err, cbor.MarshalToBuffer(c.Trigger, buffer))
		c.encoded = append(c.encoded, entry{key: contentKey(id, triggerPart), value: buffer.Bytes()})
		if plans == nil && c.Plans != nil {
			cache.plans.keep(LegID{Trigger: id}, buffer.Bytes(), new(smallPlans(c.Plans)))
		}
	}
	if c.Derived != nil {
		addPart(c, contentKey(id, derivedPart), c.Derived)
	}
	if c.Cover != nil {
		addPart(c, coverKey(id), new(shelve(c.Cover)))
	}
	for _, p := range plans {
		c.addPlan(cache, LegID{id, p.Leg}, p.Plan)
	}
	for _, f := range c.Failures {
		addPart(c, failuresGroup(LegID{id, f.Leg}).number(int64(f.Number)), &f)
	}
	for _, r := range c.Readings {
		addPart(c, readingsGroup(id).name(r.Downstream).number(r.Key), &r)
	}
}

// fitBeside reports whether some plans may be stored with a trigger of a size. One with no specs will be replaced, and may not.
func fitBeside(size int, plans []LegPlan) bool {
	for _, p := range plans {
		if size > mostBundled || p.Plan.Trigger.Specs == nil {
			return false
		}
		size += p.Plan.Trigger.Size()
	}
	return len(plans) > 0 && size <= mostBundled
}

func addPart[T any](c *Content, k key, v *T) (data []byte) {
	data, err := cbor.Marshal(v)
	c.encoded, c.err = append(c.encoded, entry{key: k, value: data}), cmp.Or(c.err, err)
	return data
}

// PutContent writes what c has, and leaves the rest. It comes before the Put of a new trigger's record, and returns the bytes written.
func (tx *Tx) PutContent(id uuid.UUID, c *Content) (size int64) {
	if c.encoded == nil {
		_, err := tx.Peek(id)
		c.encode(tx.cache, id, errors.Is(err, ErrNotFound))
		if err == nil && c.Trigger != nil { // The plans that were stored with the old one stay.
			plans, _, err := tx.triggerEntry(id)
			c.encoded[0].value, c.err = slices.Concat(plans, c.encoded[0].value), cmp.Or(c.err, err)
		}
	}
	for _, e := range c.encoded {
		tx.tables.Put(engine.Content, e.key, e.value)
		size += int64(len(e.value))
	}
	tx.err = cmp.Or(tx.err, c.err)
	return size
}

// triggerEntry returns the bytes of a trigger, and those of any plans in front of it.
func (tx *Tx) triggerEntry(id uuid.UUID) (plans, trigger []byte, _ error) {
	data, err := tx.tables.Get(engine.Content, contentKey(id, triggerPart))
	if !startsWith(data, cborArray) {
		return nil, data, err
	}
	_, trigger, err = decode[cbor.RawMessage](id, data)
	return data[:len(data)-len(trigger)], trigger, err
}

// readPart returns ErrNotFound for one that is not there.
func readPart[T any](tx *Tx, id uuid.UUID, k key) (*T, error) {
	data, err := tx.tables.Get(engine.Content, k)
	if err != nil {
		return nil, err
	}
	v, _, err := decode[T](id, data)
	return v, err
}

// Trigger returns what the upstream asked for.
func (tx *Tx) Trigger(id uuid.UUID) (*cdni.Trigger, error) {
	_, data, err := tx.triggerEntry(id)
	if err != nil {
		return nil, err
	}
	t, _, err := decode[cdni.Trigger](id, data)
	return t, err
}

// Derived returns the URLs that were found in a trigger's object lists, if any.
func (tx *Tx) Derived(id uuid.UUID) ([]string, error) {
	urls, err := readPart[[]string](tx, id, contentKey(id, derivedPart))
	if errors.Is(err, ErrNotFound) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	return *urls, nil
}

// Failures returns those that a leg has Archived.
func (tx *Tx) Failures(r *Record, leg int) (all []Failures, _ error) {
	for _, data := range tx.tables.Members(engine.Content, [][]byte{failuresGroup(LegID{r.ID, leg})}, nil, false) {
		if len(all) == r.Legs[leg].Archived { // The others are newer than r.
			break
		}
		f, _, err := decode[Failures](r.ID, data)
		if err != nil {
			return nil, err
		}
		all = append(all, *f)
	}
	return all, nil
}
