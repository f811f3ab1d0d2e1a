package cascade

import (
	"cmp"
	"context"
	"errors"
	"iter"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// page is how many triggers one snapshot or commit of housekeeping takes, so that requests are not kept waiting.
const page = 128

// source yields triggers, the newest first, starting below an ID. One that is passed over comes with a nil record.
type source func(tx *store.Tx, below uuid.UUID) iter.Seq2[uuid.UUID, *store.Record]

// past is the source of those that are kept or have a receipt.
func past(span store.Span) source {
	return func(tx *store.Tx, below uuid.UUID) iter.Seq2[uuid.UUID, *store.Record] {
		return tx.History(span, below)
	}
}

// failedAt is the source of those with an unsettled failure at a place's name or, with none, anywhere.
func (c *Cascade) failedAt(name string) source {
	return listed(func(tx *store.Tx, below uuid.UUID) iter.Seq[store.Entry] {
		return tx.FailedAt(c.Places(tx, name), below)
	})
}

// listed is the source of those in an index.
func listed(index func(tx *store.Tx, below uuid.UUID) iter.Seq[store.Entry]) source {
	return func(tx *store.Tx, below uuid.UUID) iter.Seq2[uuid.UUID, *store.Record] {
		var ids []uuid.UUID
		for _, e := range firstOf(index(tx, below), scanPage) {
			ids = append(ids, e.ID)
		}
		return only(ids...)(tx, below)
	}
}

// firstOf reads no more of a sequence than it must.
func firstOf[T any](all iter.Seq[T], most int) (some []T) {
	for one := range all {
		if len(some) == most {
			break
		}
		some = append(some, one)
	}
	return some
}

// only is the source of a few, which are in order. One that cannot be read is passed over, and holds up no other.
func only(ids ...uuid.UUID) source {
	return func(tx *store.Tx, _ uuid.UUID) iter.Seq2[uuid.UUID, *store.Record] {
		tx.Load(store.Scope{Triggers: ids})
		return func(yield func(uuid.UUID, *store.Record) bool) {
			for _, id := range ids {
				if r, _ := tx.Peek(id); !yield(id, r) {
					return
				}
			}
		}
	}
}

// errEnough ends a scan early.
var errEnough = errors.New("enough")

// scanPage is how many triggers one snapshot of a scan takes.
const scanPage = 1024

// scan calls each for the triggers of a source. It holds no snapshot for longer than a page.
func (c *Cascade) scan(ctx context.Context, from source, each func(*store.Tx, *store.Record) error) (err error) {
	for below, read := uuid.Max, scanPage; err == nil && read == scanPage; err = cmp.Or(err, ctx.Err()) {
		read = 0
		err = c.store.View(func(tx *store.Tx) error {
			for id, r := range from(tx, below) {
				below, read = id, read+1
				if r != nil {
					if err := each(tx, r); err != nil {
						return err
					}
				}
				if read == scanPage {
					break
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
	upstream = c.UpstreamID(upstream)
	err = c.store.View(func(tx *store.Tx) error {
		all := tx.Newest([]string{upstream}, states, below)
		if label != "" {
			all = tx.Labelled(upstream, label, below)
		}
		for e := range all {
			if len(entries) == limit {
				break
			}
			if edition == 0 || int(e.Edition) == edition {
				entries = append(entries, e)
			}
		}
		return nil
	})
	return entries, err
}
