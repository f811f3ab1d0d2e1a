package cascade

import (
	"cmp"
	"errors"
	"slices"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// Records and legs are stored under names, and a config may rename a peer. So the PID
// decides whose they are if exactly one peer has it, and otherwise the name does.

// byPID maps each PID to the one peer that has it, or to nil if several do.
type byPID[T any] map[cdni.PID]*T

func (m byPID[T]) add(pid cdni.PID, peer *T) {
	if _, taken := m[pid]; taken || pid == "" {
		peer = nil
	}
	m[pid] = peer
}

// tenantOf returns whose a trigger is, or nil if its upstream has been removed.
func (t *topology) tenantOf(r *store.Record) *tenant {
	if up := t.tenantByPID[r.UpstreamPID]; up != nil {
		return up
	}
	return t.tenants[r.Upstream]
}

// ownerOf returns the name under which a trigger belongs.
func (t *topology) ownerOf(r *store.Record) string {
	if up := t.tenantOf(r); up != nil {
		return up.Name
	}
	return r.Upstream
}

// NameOf returns the name, in the Config in force, of an upstream of an earlier one.
func (c *Cascade) NameOf(upstream string, pid cdni.PID) string {
	return c.topo.Load().ownerOf(&store.Record{Upstream: upstream, UpstreamPID: pid})
}

// pidToStore is empty for a PID that two upstreams share: if one were removed, the other would get its triggers.
func (t *topology) pidToStore(up *tenant) cdni.PID {
	if t.tenantByPID[up.PID] == nil {
		return ""
	}
	return up.PID
}

// removed is the name for what a peer has left behind, once another of the same config has taken its name.
func removed(name string) string { return name + " (removed)" }

// laneOf returns the name under which a leg belongs.
func (t *topology) laneOf(r *store.Record, l *store.Leg) string {
	named, same := t.downstreams[l.Downstream], t.downstreamByPID[l.PID]
	hasLeg := func(pid cdni.PID, under func(name string) bool) bool {
		return slices.ContainsFunc(r.Legs, func(o store.Leg) bool { return o.PID == pid && under(o.Downstream) })
	}
	switch {
	case l.Downstream == listLane || named != nil && named.PID == l.PID:
	case same != nil:
		// If it has a leg of its own, it shared the PID with one that has been removed.
		if !hasLeg(same.PID, func(name string) bool { return name == same.Name }) {
			return same.Name
		}
	case named != nil && t.downstreamByPID[named.PID] != nil:
		if hasLeg(named.PID, func(name string) bool { return name != l.Downstream && name != listLane }) {
			return removed(l.Downstream)
		}
	}
	return l.Downstream
}

// renameLegs gives the legs the names that their downstreams have now.
func (e *edit) renameLegs() {
	var lanes map[int]string
	for i := range e.Legs {
		l := &e.Legs[i]
		// While another replica has the old name and this one has not, the leg is that replica's.
		if name := e.topo.laneOf(e.Record, l); name != l.Downstream && (e.topo.downstreams[l.Downstream] != nil || !e.replicas.Served(l.Downstream)) {
			if lanes == nil {
				lanes = map[int]string{}
			}
			lanes[i] = name
		}
	}
	if lanes == nil {
		return
	}
	names := map[string]string{}
	for i := range e.Legs {
		if l := &e.Legs[i]; lanes[i] != "" {
			names[l.Downstream], l.Downstream = lanes[i], lanes[i]
		}
	}
	for i := range e.Legs {
		l := &e.Legs[i]
		l.After = slices.Clone(l.After)
		for j, name := range l.After {
			l.After[j] = cmp.Or(names[name], name)
		}
	}
	e.Only, e.dirty, e.renamed = cmp.Or(names[e.Only], e.Only), true, true
}

// filing returns the upstream's name and PID that a trigger is to be stored with.
type filing func(*store.Record) (string, cdni.PID)

func (f filing) changes(r *store.Record) bool {
	name, pid := f(r)
	return name != r.Upstream || pid != r.UpstreamPID
}

// underOwner follows a change of name or of PID, so that the trigger survives the next one too.
func (t *topology) underOwner(r *store.Record) (string, cdni.PID) {
	if up := t.tenantOf(r); up != nil {
		return up.Name, t.pidToStore(up)
	}
	return r.Upstream, r.UpstreamPID
}

// underNewName follows only a change of name.
func (t *topology) underNewName(r *store.Record) (string, cdni.PID) {
	return t.ownerOf(r), r.UpstreamPID
}

// outOfTheWay moves what removed upstreams have left under names that renamed ones have taken.
func (t *topology) outOfTheWay(taken map[string]bool) filing {
	return func(r *store.Record) (string, cdni.PID) {
		if _, configured := t.tenantByPID[r.UpstreamPID]; taken[r.Upstream] && r.UpstreamPID != "" && !configured {
			return removed(r.Upstream), r.UpstreamPID
		}
		return r.Upstream, r.UpstreamPID
	}
}

// settleNames returns once the triggers of renamed upstreams are under their new names.
// Whatever looks triggers up by an upstream's name calls it first.
func (c *Cascade) settleNames() error {
	if c.named.Load() == c.topo.Load().generation {
		return nil
	}
	c.naming.Lock()
	defer c.naming.Unlock()
	topo := c.topo.Load()
	if c.named.Load() == topo.generation {
		return nil
	}
	taken, always := map[string]bool{}, func() bool { return true }
	err := c.store.View(func(tx *store.Tx) error {
		for _, name := range tx.Upstreams() {
			for _, r := range samples(tx, name) {
				if owner := topo.ownerOf(r); owner != name {
					taken[owner] = true
				}
			}
		}
		return nil
	})
	if err == nil && len(taken) > 0 {
		if err = c.refile(topo.outOfTheWay(taken), always); err == nil {
			err = c.refile(topo.underNewName, always)
		}
	}
	if err == nil {
		c.named.Store(topo.generation)
	}
	return err
}

// refile stores each trigger as f says, for as long as goOn returns true.
func (c *Cascade) refile(f filing, goOn func() bool) error {
	var names []string
	err := c.store.View(func(tx *store.Tx) error {
		names = slices.DeleteFunc(tx.Upstreams(), func(name string) bool { return !slices.ContainsFunc(samples(tx, name), f.changes) })
		return nil
	})
	for _, name := range names {
		for below, more := uuid.Max, true; more && err == nil && goOn(); {
			var ids []uuid.UUID
			err = c.store.View(func(tx *store.Tx) error {
				seen := 0
				for below = range tx.Newest([]string{name}, cdni.States(), below) {
					if r, err := tx.Peek(below); err == nil && f.changes(r) {
						ids = append(ids, below)
					}
					if seen++; seen == page {
						break
					}
				}
				more = seen == page
				return nil
			})
			if err == nil && ids != nil {
				err = c.commit(scopeOf(ids...), func(cm *commit) error { return cm.refile(ids, f) })
			}
		}
	}
	return err
}

// samples returns the newest trigger under a name, and the oldest in each state.
// Triggers are refiled from the newest down, so one of these shows work that was cut short.
func samples(tx *store.Tx, name string) (records []*store.Record) {
	var ids []uuid.UUID
	for id := range tx.Newest([]string{name}, cdni.States(), uuid.Max) {
		ids = append(ids, id)
		break
	}
	for _, state := range cdni.States() {
		for entry := range tx.InState(name, state) {
			ids = append(ids, entry.ID)
			break
		}
	}
	for _, id := range ids {
		if r, err := tx.Peek(id); err == nil {
			records = append(records, r)
		}
	}
	return records
}

func (cm *commit) refile(ids []uuid.UUID, f filing) error {
	for _, id := range ids {
		e, err := cm.edit(id)
		if errors.Is(err, ErrNotFound) {
			continue
		}
		if err != nil {
			return err
		}
		name, pid := f(e.Record)
		if e.Key != "" && name != e.Upstream {
			// A name has each key once. If two upstreams swap names and both have used a key, one forgets it.
			if _, err := cm.ByKey(name, e.Key); err == nil {
				e.Key = ""
			} else if !errors.Is(err, ErrNotFound) {
				return err
			}
		}
		e.Upstream, e.UpstreamPID, e.dirty = name, pid, true
	}
	return nil
}
