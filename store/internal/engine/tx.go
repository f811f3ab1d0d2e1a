package engine

import (
	"cmp"
	"errors"
	"iter"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store/internal/record"
)

// Tx reads the store and, within Update, collects changes to it. Its reads do
// not show its own changes. It must not outlive the function that it is given to.
type Tx struct {
	Indexes
	source     Source
	codec      *record.Codec
	writes     Writes
	undo, then []func()
}

// NewTx returns one that reads from a Source.
func NewTx(from Source, codec *record.Codec) *Tx {
	return &Tx{Indexes: from, source: from, codec: codec}
}

// Writes are what a Tx has collected.
type Writes struct {
	Records  []Put
	Contents []ContentPart
	Pauses   map[string]record.Time
	Releases []Release
	// err is that of encoding the contents.
	err error
}

// Put is a record to write, or to remove.
type Put struct {
	Record *record.Record
	Remove bool
}

// Release is the end of a lease. Lapsed is set if its task may have been done, with no outcome.
type Release struct {
	*Lease
	Lapsed bool
}

// Get returns a trigger's record, or ErrNotFound.
func (tx *Tx) Get(id uuid.UUID) (*record.Record, error) { return Copy(tx.source, id) }

// Copy is Tx.Get for a Source.
func Copy(from Source, id uuid.UUID) (*record.Record, error) {
	r, err := from.Current(id)
	if err != nil {
		return nil, err
	}
	return r.Clone(), nil
}

// Peek is Get without the copy: the record must not be changed.
func (tx *Tx) Peek(id uuid.UUID) (*record.Record, error) { return tx.source.Current(id) }

// Marked yields an upstream's triggers with a mark, oldest first.
func (tx *Tx) Marked(upstream, mark string) iter.Seq[uuid.UUID] {
	return func(yield func(uuid.UUID) bool) {
		for e := range tx.Labelled(record.Marker(upstream), mark) {
			if !yield(e.ID) {
				return
			}
		}
	}
}

// Trigger returns what the upstream asked for. It must not be changed.
func (tx *Tx) Trigger(id uuid.UUID) (*cdni.Trigger, error) {
	k := record.LegID{Trigger: id, Leg: record.TriggerPart}
	return tx.codec.DecodeTrigger(k, tx.source.Content(k))
}

// Derived returns the URLs that were found in a trigger's object lists, if any.
func (tx *Tx) Derived(id uuid.UUID) ([]string, error) {
	k := record.LegID{Trigger: id, Leg: record.DerivedPart}
	urls, err := record.Decode[[]string](k, tx.source.Content(k))
	if errors.Is(err, record.ErrNotFound) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	return *urls, nil
}

// Plan returns what a leg sends. It must not be changed.
func (tx *Tx) Plan(leg record.LegID) (*record.Plan, error) {
	return tx.codec.DecodePlan(record.LegID{Trigger: leg.Trigger, Leg: record.FirstPlan + leg.Leg}, tx.source.Content)
}

// Put writes a record that is new, or that this Tx has read. It must not be changed afterwards.
func (tx *Tx) Put(r *record.Record) { tx.writes.Records = append(tx.writes.Records, Put{r, false}) }

// Remove deletes a record with all its content.
func (tx *Tx) Remove(r *record.Record) { tx.writes.Records = append(tx.writes.Records, Put{r, true}) }

// OnFailure has undo called if the Update writes nothing after all, before any later commit begins.
func (tx *Tx) OnFailure(undo func()) { tx.undo = append(tx.undo, undo) }

// OnCommit has then called once the Update is on disk, before it returns. For a file, that is in
// the order of the commits and before the next begins, so then must be quick.
func (tx *Tx) OnCommit(then func()) { tx.then = append(tx.then, then) }

// PutPause writes since when a downstream is paused. Zero means that it is not.
func (tx *Tx) PutPause(downstream string, since record.Time) {
	if tx.writes.Pauses == nil {
		tx.writes.Pauses = map[string]record.Time{}
	}
	tx.writes.Pauses[downstream] = since
}

// PutContent writes the parts that c has, and leaves the others.
func (tx *Tx) PutContent(c *Content) {
	tx.writes.Contents, tx.writes.err = append(tx.writes.Contents, c.parts...), cmp.Or(tx.writes.err, c.err)
}

// Release ends a lease in the commit that records how its task went.
func (tx *Tx) Release(l *Lease) { tx.writes.Releases = append(tx.writes.Releases, Release{Lease: l}) }

// Abandon ends a lease with no outcome.
func Abandon(tx *Tx, l *Lease) {
	tx.writes.Releases = append(tx.writes.Releases, Release{l, l.terms.Used || l.Lapsed})
}
