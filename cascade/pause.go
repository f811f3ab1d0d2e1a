package cascade

import (
	"maps"

	"go.uber.org/zap"

	"github.com/tcdn/tcdn/store"
)

type pause struct {
	since store.Time
	// over is closed when it ends.
	over chan struct{}
}

func storedPauses(s *store.Store) (map[string]*pause, error) {
	paused := map[string]*pause{}
	return paused, s.View(func(tx *store.Tx) error {
		for name, since := range tx.Pauses() {
			paused[name] = &pause{since, make(chan struct{})}
		}
		return nil
	})
}

func (l *lane) paused() *pause { return l.c.topo.Load().paused[l.name] }

// Pause stops every new request to a downstream until Resume, across restarts
// too. Its legs wait on disk, and are still given up in their time.
func (c *Cascade) Pause(downstream string) error { return c.setPause(downstream, now()) }

// Resume ends a Pause, if there is one.
func (c *Cascade) Resume(downstream string) error { return c.setPause(downstream, 0) }

func (c *Cascade) setPause(name string, since store.Time) error {
	c.reloading.Lock()
	defer c.reloading.Unlock()
	next := *c.topo.Load()
	old := next.paused[name]
	switch {
	case name == listLane || next.downstreams[name] == nil:
		return ErrUnknownDownstream
	case (old == nil) == (since == 0):
		return nil
	}
	err := c.store.Update(func(tx *store.Tx) error {
		tx.PutPause(name, since)
		return nil
	})
	if err != nil {
		return err
	}
	next.paused = maps.Clone(next.paused)
	if old == nil {
		next.paused[name] = &pause{since, make(chan struct{})}
		c.topo.Store(&next)
		c.log.Warn("paused by an operator", zap.String("downstream", name))
		return nil
	}
	delete(next.paused, name)
	c.topo.Store(&next)
	close(old.over)
	nudge((*c.lanes.Load())[name].wake)
	c.log.Info("resumed by an operator", zap.String("downstream", name))
	return nil
}
