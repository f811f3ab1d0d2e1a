package courier

import (
	"bytes"
	"errors"
	"maps"
	"slices"
	"sync"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cascade/internal/lane"
	"github.com/tcdn/tcdn/cascade/internal/machine"
	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/store"
)

// checks remembers whether each upstream had open prepositions, so that the jobs of one round ask the store once.
type checks struct {
	mu   sync.Mutex
	last map[string]check
}

type check struct {
	// round is the lane's last when the store was asked.
	round int64
	some  bool
}

// hasPrepositions reports whether a job's upstream may have an open one that came before its legs.
func (c *Courier) hasPrepositions(j *lane.Job) (bool, error) {
	if c.name == plan.ListLane {
		return false, nil
	}
	c.checks.mu.Lock()
	defer c.checks.mu.Unlock()
	if last := c.checks.last[j.Upstream]; last.round >= j.Round {
		return last.some, nil
	}
	next := check{round: c.round()}
	err := c.View(nil, func(tx Tx) error {
		for range tx.Marked(j.Upstream, machine.FillMark) {
			next.some = true
			break
		}
		return nil
	})
	if err != nil {
		return false, err
	}
	if c.checks.last == nil {
		c.checks.last = map[string]check{}
	}
	c.checks.last[j.Upstream] = next
	return next.some, nil
}

// obstacles returns those in the way of a purge's leg.
func (t trip) obstacles(tx Tx, m machine.Member) (all []machine.Obstacle, err error) {
	purged, err := contentOf(tx, m.Trigger)
	if err != nil {
		return nil, err
	}
	err = t.prepositions.before(tx, m.Record, purged, func(fill *store.Record) error {
		more, err := machine.Obstacles(t.topo, m, purged, fill, tx.Plan)
		all = append(all, more...)
		return err
	})
	return all, err
}

func contentOf(tx Tx, id uuid.UUID) (plan.Content, error) {
	t, err := tx.Trigger(id)
	if err != nil {
		return plan.Content{}, err
	}
	derived, err := tx.Derived(id)
	return plan.ContentOf(t, derived), err
}

// prepositions remembers the URLs of each upstream's open prepositions, so that a purge of other URLs reads none of them.
type prepositions struct {
	// mu also lets only one large preposition be read at a time.
	mu   sync.Mutex
	urls map[string]map[uuid.UUID]plan.Content
}

// before calls each with the upstream's open prepositions that came before a purge, and may have some of its content.
func (f *prepositions) before(tx Tx, purge *store.Record, purged plan.Content, each func(*store.Record) error) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.urls == nil {
		f.urls = map[string]map[uuid.UUID]plan.Content{}
	}
	known, open := f.urls[purge.Upstream], slices.Collect(tx.Marked(purge.Upstream, machine.FillMark))
	if known == nil {
		known = map[uuid.UUID]plan.Content{}
		f.urls[purge.Upstream] = known
	}
	if len(known) > len(open) {
		maps.DeleteFunc(known, func(id uuid.UUID, _ plan.Content) bool {
			_, found := slices.BinarySearchFunc(open, id, func(a, b uuid.UUID) int { return bytes.Compare(a[:], b[:]) })
			return !found
		})
	}
	for id := range tx.Marked(purge.Upstream, machine.EditedMark) {
		delete(known, id)
	}
	for _, id := range open {
		urls, ok := known[id]
		if ok && !purged.MayMeet(urls) {
			continue
		}
		r, err := tx.Peek(id)
		if err == nil && !ok && !machine.ReadingLists(r) {
			var c plan.Content
			if c, err = contentOf(tx, id); err == nil {
				if known[id] = c; !purged.MayMeet(c) {
					continue
				}
			}
		}
		if err == nil && machine.Precedes(r, purge) {
			err = each(r)
		}
		if err != nil && !errors.Is(err, store.ErrNotFound) {
			return err
		}
	}
	return nil
}
