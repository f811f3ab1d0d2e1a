package loop

import (
	"cmp"
	"errors"
	"time"

	"github.com/google/uuid"
	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cascade/internal/lane"
	"github.com/tcdn/tcdn/cascade/internal/machine"
	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/store"
)

// round is the loop under one setup.
type round struct {
	*Loop
	setup   Setup
	workers *workers
}

// commit is one transaction, and the machine.Facts of its steps.
type commit struct {
	round
	*store.Tx
	topo *plan.Topology
	now  store.Time
	// removed has the last state of each trigger that a step has removed.
	removed map[uuid.UUID]*store.Record
	// ended are the claims that it ends, and jobs those that it begins.
	ended map[store.LegID]bool
	jobs  []*Job
}

// Claimed implements machine.Facts.
func (c *commit) Claimed(leg store.LegID) bool { return c.claims[leg] }

// Paused implements machine.Facts.
func (c *commit) Paused(downstream string) bool { return c.setup.Paused(downstream) }

// Started implements machine.Facts.
func (c *commit) Started() store.Time { return c.started }

// Away implements machine.Facts.
func (c *commit) Away(from, to store.Time) time.Duration { return c.store.Away(from, to) }

// commit applies some posts in one transaction, with all else that is due.
func (r round) commit(posts []*post) {
	c := &commit{round: r, topo: r.setup.Topology(), removed: map[uuid.UUID]*store.Record{}, ended: map[store.LegID]bool{}}
	if len(posts) == 0 && !r.delivering() {
		return
	}
	busy := make([][]machine.Event, len(posts))
	var changes []machine.Change
	err := r.store.Update(func(tx *store.Tx) error {
		c.Tx, c.now = tx, store.Now()
		c.load(posts)
		for i, p := range posts {
			busy[i] = c.apply(p)
		}
		if r.delivering() {
			c.tick()
		}
		c.enqueue()
		if r.delivering() {
			c.dispatch()
		}
		changes = c.changes()
		return nil
	})
	if err != nil {
		c.undo(posts, err)
		return
	}
	for _, j := range c.jobs {
		r.workers.start(j)
	}
	for i := range changes {
		r.setup.Committed(&changes[i])
	}
	for i, p := range posts {
		p.events = busy[i]
		if p.events == nil || p.job == nil && due(p.deadline, c.now) || p.job != nil && r.stopping() {
			r.finish(p, nil)
		} else {
			r.later, r.laterAt = append(r.later, p), lane.Earlier(r.laterAt, store.Now().Add(store.BusyPause()))
		}
	}
}

func (c *commit) load(posts []*post) {
	var scopes []store.Scope
	for i := 0; c.store.Replicated() && i < len(posts); i++ {
		for _, event := range posts[i].events {
			scopes = append(scopes, event.Scope())
		}
	}
	c.Load(scopes...)
}

// apply steps the machine for each event of a post, and returns those whose triggers are busy.
func (c *commit) apply(p *post) (busy []machine.Event) {
	for _, event := range p.events {
		end, ends := event.(machine.Ended)
		if ends {
			delete(c.claims, end.LegID)
		}
		err := c.step(event)
		switch {
		case errors.Is(err, store.ErrBusy):
			busy = append(busy, event)
			if ends {
				c.claims[end.LegID] = true
			}
			continue
		case err == nil, errors.Is(err, store.ErrNotFound) && !p.strict:
		case ends:
			c.log.Warn("an outcome was dropped", zap.Stringer("trigger", end.Trigger), zap.Error(err))
		case p.err == nil:
			p.err = err
		}
		if ends {
			c.ended[end.LegID] = true
		}
	}
	return busy
}

func (c *commit) step(event machine.Event) error {
	changes, err := machine.Step(c.topo, c, event, c.now)
	for _, change := range changes {
		r := change.After
		c.Use(store.UsageKey{Day: c.now.Day(), Upstream: r.Upstream, Downstream: change.Usage.Downstream}, change.Usage.Used)
		if change.Removed {
			c.removed[r.ID] = r
			c.Archive(r)
			continue
		}
		if change.Content != nil {
			r.ContentBytes += c.PutContent(r.ID, change.Content)
		}
		c.Put(r)
		c.tickAt = lane.Earlier(c.tickAt, r.Wake)
		if r.Wake != 0 {
			c.wakesFrom = min(c.wakesFrom, r.Wake)
		}
	}
	return err
}

// changes returns all that the commit does to each trigger.
func (c *commit) changes() (all []machine.Change) {
	for was, is := range c.Changed() {
		if is != nil {
			all = append(all, machine.Change{Before: was, After: is})
		} else if was != nil {
			all = append(all, machine.Change{Before: was, After: c.removed[was.ID], Removed: true})
		}
	}
	return all
}

// undo follows a commit that has failed, or may have. Callers get the error, and outcomes are tried again.
func (c *commit) undo(posts []*post, err error) {
	for leg := range c.ended {
		c.claims[leg] = true
	}
	var outcomes []*post
	for _, j := range c.jobs { // With replicas their claims may have been stored, so they are ended as any are.
		j.Slot.Free()
		c.workers.jobs.Add(1)
		outcomes = append(outcomes, &post{events: j.Abandon(), job: j})
	}
	for _, p := range posts {
		if p.job != nil && !c.stopping() {
			outcomes = append(outcomes, p)
		} else {
			c.finish(p, err)
		}
	}
	retry := store.Now().Add(lane.StoreRetry)
	if outcomes != nil {
		c.failed, c.failedAt = append(c.failed, outcomes), lane.Earlier(c.failedAt, retry)
	}
	c.tickAt, c.rereadAt, c.adoptAt, c.rewindAt = retry, retry, 0, 0
	if outcomes != nil || posts == nil {
		c.log.Error("cannot record a change", zap.Int("outcomes", len(outcomes)), zap.Error(err))
	}
}

// finish answers a post. err is that of its commit.
func (r round) finish(p *post, err error) {
	if p.job == nil {
		if err == nil && p.events != nil {
			err = store.ErrBusy
		}
		p.done <- cmp.Or(err, p.err)
		return
	}
	for _, event := range p.events { // They have been given up.
		delete(r.claims, event.(machine.Ended).LegID)
	}
	if p.job.release() {
		r.Freed()
	}
	p.job.workers.jobs.Done()
}
