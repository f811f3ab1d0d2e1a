package plan

import (
	"slices"
	"strings"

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

// TenantOf returns whose a trigger is, or nil if its upstream has been removed.
func (t *Topology) TenantOf(r *store.Record) *Tenant {
	if up := t.tenantByPID[r.UpstreamPID]; up != nil {
		return up
	}
	return t.tenants[r.Upstream]
}

// OwnerOf returns the name under which a trigger belongs.
func (t *Topology) OwnerOf(r *store.Record) string {
	if up := t.TenantOf(r); up != nil {
		return up.Name
	}
	return r.Upstream
}

// PIDToStore is empty for a PID that two upstreams share: if one were removed, the other would get its triggers.
func (t *Topology) PIDToStore(up *Tenant) cdni.PID {
	if t.tenantByPID[up.PID] == nil {
		return ""
	}
	return up.PID
}

// removed is the name for what a peer has left behind, so that another may have its name.
func removed(name string) string { return name + " (removed)" }

// LaneOf returns the name under which a leg belongs.
func (t *Topology) LaneOf(r *store.Record, l *store.Leg) string {
	named, same := t.downstreams[l.Downstream], t.downstreamByPID[l.PID]
	hasLeg := func(pid cdni.PID, under func(name string) bool) bool {
		return slices.ContainsFunc(r.Legs, func(o store.Leg) bool { return o.PID == pid && under(o.Downstream) })
	}
	switch {
	case l.Downstream == ListLane || named != nil && named.PID == l.PID:
	case same != nil:
		// If it has a leg of its own, it shared the PID with one that has been removed.
		if !hasLeg(same.PID, func(name string) bool { return name == same.Name }) {
			return same.Name
		}
	case named != nil && t.downstreamByPID[named.PID] != nil:
		if hasLeg(named.PID, func(name string) bool { return name != l.Downstream && name != ListLane }) {
			return removed(l.Downstream)
		}
	}
	return l.Downstream
}

// Filing returns the upstream's name and PID that a trigger is to be stored with.
type Filing func(*store.Record) (string, cdni.PID)

// Changes reports whether a trigger is stored otherwise.
func (f Filing) Changes(r *store.Record) bool {
	name, pid := f(r)
	return name != r.Upstream || pid != r.UpstreamPID
}

// UnderOwner follows a change of name or of PID, so that the trigger survives the next one too.
func (t *Topology) UnderOwner(r *store.Record) (string, cdni.PID) {
	if up := t.TenantOf(r); up != nil {
		return up.Name, t.PIDToStore(up)
	}
	return r.Upstream, r.UpstreamPID
}

// UnderNewName follows only a change of name.
func (t *Topology) UnderNewName(r *store.Record) (string, cdni.PID) {
	return t.OwnerOf(r), r.UpstreamPID
}

// OutOfTheWay moves what removed upstreams have left under names that others have taken, or may take.
func (t *Topology) OutOfTheWay(taken map[string]bool) Filing {
	return func(r *store.Record) (string, cdni.PID) {
		if _, configured := t.tenantByPID[r.UpstreamPID]; taken[r.Upstream] && r.UpstreamPID != "" && !configured {
			return removed(r.Upstream), r.UpstreamPID
		}
		return r.Upstream, r.UpstreamPID
	}
}

// Departed reports whether a trigger's upstream is gone from the config, and its name is free for another to take.
func (t *Topology) Departed(r *store.Record) bool {
	return t.TenantOf(r) == nil && r.UpstreamPID != "" && !strings.HasSuffix(r.Upstream, removed(""))
}

// VisibleTo reports whether upstream created the trigger and has not deleted it.
func (t *Topology) VisibleTo(r *store.Record, upstream string) bool {
	return t.OwnerOf(r) == upstream && !r.Deleted
}
