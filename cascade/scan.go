package cascade

import (
	"bytes"
	"context"
	"errors"
	"iter"
	"slices"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cascade/internal/machine"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// index yields some of an upstream's triggers.
type index func(tx *store.Tx, upstream string) iter.Seq[uuid.UUID]

func inStates(states ...cdni.State) index {
	return func(tx *store.Tx, upstream string) iter.Seq[uuid.UUID] {
		return func(yield func(uuid.UUID) bool) {
			for _, state := range states {
				for e := range tx.InState(upstream, state) {
					if !yield(e.ID) {
						return
					}
				}
			}
		}
	}
}

// failing yields every trigger that may have a failed leg.
func failing(tx *store.Tx, upstream string) iter.Seq[uuid.UUID] {
	return slices.Values(slices.AppendSeq(slices.Collect(tx.Marked(upstream, machine.FailingMark)), inStates(cdni.Failed, cdni.Cancelled)(tx, upstream)))
}

// errEnough ends a scan early.
var errEnough = errors.New("enough")

// scan calls each for the triggers in an index, the newest first. They are one upstream's, or with no name
// everybody's. It holds no snapshot for longer than a page, and passes over what has gone meanwhile.
func (c *Cascade) scan(ctx context.Context, upstream string, from index, each func(*store.Tx, *store.Record) error) error {
	var ids []uuid.UUID
	err := c.viewByName(func(tx *store.Tx) error {
		for _, name := range tx.Upstreams() {
			if upstream == "" || name == upstream {
				ids = slices.AppendSeq(ids, from(tx, name))
			}
		}
		return nil
	})
	slices.SortFunc(ids, func(a, b uuid.UUID) int { return bytes.Compare(b[:], a[:]) })
	for some := range slices.Chunk(ids, page) {
		if err = errors.Join(err, ctx.Err()); err != nil {
			break
		}
		err = c.store.ViewOf(store.Scope{Triggers: some}, func(tx *store.Tx) error {
			for _, id := range some {
				r, err := tx.Peek(id)
				if err == nil && !r.Deleted {
					err = each(tx, r)
				}
				if err != nil && !errors.Is(err, ErrNotFound) {
					return err
				}
			}
			return nil
		})
	}
	if errors.Is(err, errEnough) {
		return nil
	}
	return err
}

// Page returns up to limit of an upstream's triggers from below an ID, the newest first. They have a label, if one is
// given, or else are in one of some states. edition is zero for both.
func (c *Cascade) Page(upstream, label string, states []cdni.State, edition int, below uuid.UUID, limit int) (entries []store.Entry, err error) {
	take := func(from iter.Seq[store.Entry]) {
		before := len(entries)
		for e := range from {
			if len(entries)-before == limit {
				break
			}
			if edition == 0 || int(e.Edition) == edition {
				entries = append(entries, e)
			}
		}
	}
	err = c.viewByName(func(tx *store.Tx) error {
		if label != "" {
			take(tx.LabelledBelow(upstream, label, below))
		}
		for i := 0; label == "" && i < len(states); i++ {
			take(tx.InStateBelow(upstream, states[i], below))
		}
		return nil
	})
	slices.SortFunc(entries, func(a, b store.Entry) int { return bytes.Compare(b.ID[:], a.ID[:]) })
	return entries[:min(len(entries), limit)], err
}
