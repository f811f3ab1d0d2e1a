package loop

import (
	"errors"
	"maps"
	"time"

	"github.com/google/uuid"
	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cascade/internal/lane"
	"github.com/tcdn/tcdn/cascade/internal/machine"
	"github.com/tcdn/tcdn/store"
)

const (
	// mostTicks is how many triggers one round advances, so that the requests that share it are not kept waiting.
	mostTicks = 128
	// A trigger is left alone for busyRest if another replica has it, and for damagedRest if it cannot be read.
	busyRest, damagedRest = 100 * time.Millisecond, time.Minute
	// tickRest is the least time between a replica's looks at the Wakes, unless the last has left some that were due. Under
	// steady load a trigger expires every moment, and each round of every replica would otherwise search for it.
	tickRest = 100 * time.Millisecond
)

// tick advances the triggers whose Wake has come: to give up a leg, to wake others, or to expire. One that fails holds up no other.
func (c *commit) tick() {
	if !due(c.tickAt, c.now) {
		return
	}
	maps.DeleteFunc(c.skipped, func(_ uuid.UUID, until store.Time) bool { return until <= c.now })
	var ids []uuid.UUID
	if c.rewindAt <= c.now { // For a file that is always.
		c.wakesFrom, c.rewindAt = 0, c.now.Add(c.store.Beat())
	}
	c.tickAt = 0
	if c.store.Replicated() { // Another may set an earlier Wake, and then stop.
		c.tickAt = c.rewindAt
	}
	first := true
	for id, wake := range c.Wakes(c.wakesFrom) {
		if first { // A database keeps the entries before it until a vacuum, and would step over them each time.
			c.wakesFrom, first = wake, false
		}
		if wake > c.now || len(ids) == mostTicks {
			if c.store.Replicated() && wake > c.now && ids != nil {
				wake = max(wake, c.now.Add(tickRest))
			}
			c.tickAt = lane.Earlier(c.tickAt, wake)
			break
		}
		if until, skip := c.skipped[id]; skip {
			c.tickAt = lane.Earlier(c.tickAt, until)
		} else {
			ids = append(ids, id)
		}
	}
	c.Load(store.Scope{Triggers: ids})
	for _, id := range ids {
		rest := busyRest
		switch err := c.step(machine.Tick{ID: id}); {
		case err == nil:
			continue
		case !errors.Is(err, store.ErrBusy) && !errors.Is(err, store.ErrNotFound):
			c.log.Error("cannot advance a trigger", zap.Stringer("trigger", id), zap.Error(err))
			rest = damagedRest
		}
		c.skipped[id] = c.now.Add(rest)
		c.tickAt = lane.Earlier(c.tickAt, c.skipped[id])
	}
}
