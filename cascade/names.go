package cascade

import (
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

// laneOf returns the name under which a leg belongs.
func (t *topology) laneOf(r *store.Record, l *store.Leg) string {
	d := t.downstreamByPID[l.PID]
	if d == nil || d.Name == l.Downstream || l.Downstream == listLane {
		return l.Downstream
	}
	// If it has a leg of its own, it shared the PID with one that has been removed.
	if slices.ContainsFunc(r.Legs, func(o store.Leg) bool { return o.Downstream == d.Name && o.PID == d.PID }) {
		return l.Downstream
	}
	return d.Name
}

// renameLegs gives the legs the names that their downstreams have now.
func (e *edit) renameLegs() {
	var names map[string]string
	for i := range e.Legs {
		l := &e.Legs[i]
		// While another replica has the old name and this one has not, the leg is that replica's.
		if name := e.topo.laneOf(e.Record, l); name != l.Downstream && (e.topo.downstreams[l.Downstream] != nil || !e.replicas.Served(l.Downstream)) {
			if names == nil {
				names = map[string]string{}
			}
			names[l.Downstream] = name
		}
	}
	if names == nil {
		return
	}
	rename := func(name *string) {
		if now, ok := names[*name]; ok {
			*name = now
		}
	}
	for i := range e.Legs {
		l := &e.Legs[i]
		rename(&l.Downstream)
		l.After = slices.Clone(l.After)
		for j := range l.After {
			rename(&l.After[j])
		}
	}
	rename(&e.Only)
	e.dirty, e.renamed = true, true
}

// misnamed reports whether a trigger is stored under a name that is not its upstream's.
func (t *topology) misnamed(r *store.Record) bool { return t.ownerOf(r) != r.Upstream }

// misfiled is misnamed, or else true if the trigger would not survive a later rename.
func (t *topology) misfiled(r *store.Record) bool {
	up := t.tenantOf(r)
	return up != nil && (up.Name != r.Upstream || t.pidToStore(up) != r.UpstreamPID)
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
	err := c.refile(topo.misnamed, func() bool { return true })
	if err == nil {
		c.named.Store(topo.generation)
	}
	return err
}

// refile brings the upstream's name and PID up to date in the triggers that are
// wrong, for as long as goOn returns true.
func (c *Cascade) refile(wrong func(*store.Record) bool, goOn func() bool) error {
	var names []string
	err := c.store.View(func(tx *store.Tx) error {
		names = slices.DeleteFunc(tx.Upstreams(), func(name string) bool { return !seemsWrong(tx, name, wrong) })
		return nil
	})
	for _, name := range names {
		for below, more := uuid.Max, true; more && err == nil && goOn(); {
			var ids []uuid.UUID
			err = c.store.View(func(tx *store.Tx) error {
				seen := 0
				for below = range tx.Newest([]string{name}, cdni.States(), below) {
					if r, err := tx.Peek(below); err == nil && wrong(r) {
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
				err = c.commit(scopeOf(ids...), func(cm *commit) error { return cm.refile(ids) })
			}
		}
	}
	return err
}

// seemsWrong looks at the newest trigger under a name, and the oldest in each state.
// Triggers are refiled from the newest down, so one of these shows work that was cut short.
func seemsWrong(tx *store.Tx, name string, wrong func(*store.Record) bool) bool {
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
	return slices.ContainsFunc(ids, func(id uuid.UUID) bool {
		r, err := tx.Peek(id)
		return err == nil && wrong(r)
	})
}

func (cm *commit) refile(ids []uuid.UUID) error {
	for _, id := range ids {
		e, err := cm.edit(id)
		if errors.Is(err, ErrNotFound) {
			continue
		}
		if err != nil {
			return err
		}
		if !cm.topo.misfiled(e.Record) {
			continue
		}
		up := cm.topo.tenantOf(e.Record)
		if e.Key != "" && up.Name != e.Upstream {
			// A name has each key once. If two upstreams swap names and both have used a key, one forgets it.
			if _, err := cm.ByKey(up.Name, e.Key); err == nil {
				e.Key = ""
			} else if !errors.Is(err, ErrNotFound) {
				return err
			}
		}
		e.Upstream, e.UpstreamPID, e.dirty = up.Name, cm.topo.pidToStore(up), true
	}
	return nil
}
