package cascade

import (
	"cmp"
	"time"

	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cascade/internal/lane"
	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/store"
)

// LaneStatus is the state of a downstream's lane at one moment.
type LaneStatus struct {
	// Breaker is "closed", "open" or "half-open".
	Breaker string
	// ShutUntil is when the open breaker, or a Retry-After, lets requests go again.
	ShutUntil time.Time
	// Paused is since when an operator has paused it.
	Paused time.Time
	// Trouble is why the last request must be tried again, if it must.
	Trouble string
}

// lane returns nil if no downstream has the name.
func (c *Cascade) lane(downstream string) *lane.Lane {
	s := c.setup.Load()
	return s.lanes[s.topo.DownstreamID(downstream)]
}

// Lane returns the status of a downstream's lane, or ErrUnknownDownstream.
func (c *Cascade) Lane(downstream string) (LaneStatus, error) {
	l := c.lane(downstream)
	if l == nil {
		return LaneStatus{}, ErrUnknownDownstream
	}
	return LaneStatus(l.Status()), nil
}

// ShutOut reports whether an upstream's own breaker at a downstream is open.
func (c *Cascade) ShutOut(downstream, upstream string) bool {
	l := c.lane(downstream)
	return l != nil && l.ShutOut(c.UpstreamID(upstream))
}

// Pause stops every new request to a downstream until Resume, across restarts
// too. Its legs wait on disk, and are still given up in their time.
func (c *Cascade) Pause(downstream string) error { return c.setPause(downstream, store.Now()) }

// ownPause is the name under which the store has a pause of tcdn's own requests, which are for
// object lists, metadata and callbacks. No downstream's name has that character.
const ownPause = "\x01own"

func pauseOf(lane string) string {
	if plan.IsOwn(lane) {
		return ownPause
	}
	return lane
}

// pauses are those of the store, as store.Tx.Pauses returns them.
type pauses struct{ since, retryAfter map[string]store.Time }

// Paused implements loop.Setup.
func (s *setup) Paused(downstream string) bool { return s.pauses.Load().since[downstream] != 0 }

// PauseAll is Pause for every downstream. It also stops the reading of lists, and callbacks, until the first Resume.
func (c *Cascade) PauseAll() error {
	err := c.store.Update(func(tx *store.Tx) error {
		paused, _ := tx.Pauses()
		for name := range c.setup.Load().lanes {
			tx.PutPause(pauseOf(name), cmp.Or(paused[pauseOf(name)], store.Now()))
		}
		return nil
	})
	return cmp.Or(err, c.readPauses())
}

// Resume ends a Pause, and any that the downstream has asked for with Retry-After.
func (c *Cascade) Resume(downstream string) error {
	if err := c.setPause(downstream, 0); err != nil {
		return err
	}
	if l := c.lane(downstream); l != nil {
		l.EndRetryAfter()
	}
	return nil
}

func (c *Cascade) setPause(name string, since store.Time) error {
	l := c.lane(name)
	if l == nil {
		return ErrUnknownDownstream
	}
	changed := false
	err := c.store.Update(func(tx *store.Tx) error {
		paused, _ := tx.Pauses()
		changed = (paused[l.ID] == 0) != (since == 0)
		if changed {
			tx.PutPause(l.ID, since)
		}
		if since == 0 {
			tx.PutPause(ownPause, 0)
			tx.PutRetryAfter(l.ID, 0)
		}
		return nil
	})
	switch {
	case err != nil:
		return err
	case changed && since != 0:
		c.log.Warn("paused by an operator", zap.String("downstream", name))
	case changed:
		c.log.Info("resumed by an operator", zap.String("downstream", name))
	}
	return c.readPauses()
}

// readPauses puts those of the store in force.
func (c *Cascade) readPauses() error {
	c.reloading.Lock()
	defer c.reloading.Unlock()
	var stored pauses
	err := c.store.View(func(tx *store.Tx) error {
		stored.since, stored.retryAfter = tx.Pauses()
		return nil
	})
	if err != nil {
		return err
	}
	before := c.pauses.Swap(&stored)
	for name, l := range c.setup.Load().lanes {
		l.SetPause(stored.since[pauseOf(name)])
		l.HearRetryAfter(before.retryAfter[name], stored.retryAfter[name])
	}
	return nil
}
