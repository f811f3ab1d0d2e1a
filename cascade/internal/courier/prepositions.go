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
func (t trip) hasPrepositions(j *lane.Job) (bool, error) {
	if t.name == plan.ListLane {
		return false, nil
	}
	if !t.Settled(t.topo) {
		return true, nil
	}
	if !t.Prepositions(j.Upstream) {
		return false, nil
	}
	t.checks.mu.Lock()
	defer t.checks.mu.Unlock()
	if last := t.checks.last[j.Upstream]; last.round >= j.Round {
		return last.some, nil
	}
	next := check{round: t.round()}
	err := t.View(nil, func(tx Tx) error {
		next.some = AnyPreposition(tx, j.Upstream)
		return nil
	})
	if err != nil {
		return false, err
	}
	if t.checks.last == nil {
		t.checks.last = map[string]check{}
	}
	t.checks.last[j.Upstream] = next
	return next.some, nil
}

// AnyPreposition reports whether an upstream has one that is open.
func AnyPreposition(tx Tx, upstream string) bool {
	for range tx.Marked(upstream, machine.FillMark) {
		return true
	}
	return false
}

// obstacles returns those in the way of a purge's leg.
func (t trip) obstacles(tx Tx, m machine.Member) (all []machine.Obstacle, err error) {
	purged, err := ContentOf(tx, m.Trigger)
	if err != nil {
		return nil, err
	}
	owner := t.topo.OwnerOf(m.Record)
	names := []string{owner}
	if !t.Settled(t.topo) {
		names = tx.Upstreams()
	}
	for i := 0; err == nil && i < len(names); i++ {
		err = t.prepositions.meeting(tx, names[i], purged, func(fill *store.Record) error {
			if t.topo.OwnerOf(fill) != owner {
				return nil
			}
			more, err := machine.Obstacles(t.topo, m, purged, fill, tx.Plan)
			all = append(all, more...)
			return err
		})
	}
	return all, err
}

// ContentOf returns what a trigger names, with what was found in its lists.
func ContentOf(tx Tx, id uuid.UUID) (plan.Content, error) {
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

// meeting calls each with the open prepositions under an upstream's name that may have some of a purge's content.
func (f *prepositions) meeting(tx Tx, upstream string, purged plan.Content, each func(*store.Record) error) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.urls == nil {
		f.urls = map[string]map[uuid.UUID]plan.Content{}
	}
	known, open := f.urls[upstream], slices.Collect(tx.Marked(upstream, machine.FillMark))
	if known == nil {
		known = map[uuid.UUID]plan.Content{}
		f.urls[upstream] = known
	}
	if len(known) > len(open) {
		maps.DeleteFunc(known, func(id uuid.UUID, _ plan.Content) bool {
			_, found := slices.BinarySearchFunc(open, id, func(a, b uuid.UUID) int { return bytes.Compare(a[:], b[:]) })
			return !found
		})
	}
	for id := range tx.Marked(upstream, machine.EditedMark) {
		delete(known, id)
	}
	for _, id := range open {
		urls, ok := known[id]
		if ok && !purged.MayMeet(urls) {
			continue
		}
		r, err := tx.Peek(id)
		// One that has been modified may have legs open for URLs that it no longer names.
		if err == nil && !ok && !machine.ReadingLists(r) && r.Edits == 0 {
			var c plan.Content
			if c, err = ContentOf(tx, id); err == nil {
				if known[id] = c; !purged.MayMeet(c) {
					continue
				}
			}
		}
		if err == nil {
			err = each(r)
		}
		if err != nil && !errors.Is(err, store.ErrNotFound) {
			return err
		}
	}
	return nil
}
