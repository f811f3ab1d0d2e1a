package cascade

import (
	"cmp"

	"go.uber.org/zap"

	"github.com/tcdn/tcdn/store"
)

type pause struct {
	since store.Time
	// over is closed when it ends.
	over chan struct{}
}

func (l *lane) paused() *pause { return l.c.topo.Load().paused[l.name] }

// Pause stops every new request to a downstream until Resume, across restarts
// too. Its legs wait on disk, and are still given up in their time.
func (c *Cascade) Pause(downstream string) error { return c.setPause(downstream, now()) }

// Resume ends a Pause, and any that the downstream has asked for with Retry-After.
func (c *Cascade) Resume(downstream string) error {
	if err := c.setPause(downstream, 0); err != nil {
		return err
	}
	if l := (*c.lanes.Load())[downstream]; l != nil {
		l.endPause()
	}
	return c.store.Hush(downstream, 0)
}

// endPause ends one that the downstream has asked for.
func (l *lane) endPause() {
	l.settings().gate.pausedUntil.Store(0)
	nudge(l.wake)
}

func (c *Cascade) setPause(name string, since store.Time) error {
	if name == listLane || c.topo.Load().downstreams[name] == nil {
		return ErrUnknownDownstream
	}
	changed := false
	err := c.store.Update(func(tx *store.Tx) error {
		if changed = (tx.Pauses()[name] == 0) != (since == 0); changed {
			tx.PutPause(name, since)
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
	var stored map[string]store.Time
	err := c.store.View(func(tx *store.Tx) error {
		stored = tx.Pauses()
		return nil
	})
	if err != nil {
		return err
	}
	next := *c.topo.Load()
	old := next.paused
	next.paused = map[string]*pause{}
	for name, since := range stored {
		next.paused[name] = cmp.Or(old[name], &pause{since, make(chan struct{})})
	}
	c.topo.Store(&next)
	for name, p := range old {
		if next.paused[name] != nil {
			continue
		}
		close(p.over)
		if l := (*c.lanes.Load())[name]; l != nil {
			nudge(l.wake)
		}
	}
	return nil
}
