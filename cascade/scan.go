package cascade

import (
	"bytes"
	"context"
	"errors"
	"slices"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cascade/internal/machine"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// page is how many triggers one snapshot or commit of housekeeping takes, so that requests are not kept waiting.
const page = 128

// index returns some of an upstream's triggers.
type index func(tx *store.Tx, upstream string) []store.Entry

func inStates(states ...cdni.State) index {
	return func(tx *store.Tx, upstream string) []store.Entry {
		return slices.Collect(tx.Newest([]string{upstream}, states, uuid.Max))
	}
}

// failing returns every trigger that may have a failed leg.
func failing(tx *store.Tx, upstream string) []store.Entry {
	return slices.AppendSeq(inStates(cdni.Failed, cdni.Cancelled)(tx, upstream), tx.Marked(upstream, machine.FailingMark))
}

func idsOf(entries []store.Entry) []uuid.UUID {
	ids := make([]uuid.UUID, len(entries))
	for i, e := range entries {
		ids[i] = e.ID
	}
	return ids
}

// errEnough ends a scan early.
var errEnough = errors.New("enough")

// scan calls each for the triggers in an index, the newest first. They are those of an upstream's ID, or with none
// everybody's. It holds no snapshot for longer than a page, and passes over what has gone meanwhile.
func (c *Cascade) scan(ctx context.Context, upstream string, from index, each func(*store.Tx, *store.Record) error) error {
	var ids []uuid.UUID
	err := c.store.View(func(tx *store.Tx) error {
		for _, name := range tx.Upstreams() {
			if upstream == "" || name == upstream {
				ids = append(ids, idsOf(from(tx, name))...)
			}
		}
		return nil
	})
	slices.SortFunc(ids, func(a, b uuid.UUID) int { return bytes.Compare(b[:], a[:]) })
	for some := range slices.Chunk(ids, page) {
		if err = errors.Join(err, ctx.Err()); err != nil {
			break
		}
		err = c.store.View(func(tx *store.Tx) error {
			tx.Load(store.Scope{Triggers: some})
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
