package plan

import (
	"fmt"
	"reflect"
	"slices"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/rewrite"
	"github.com/tcdn/tcdn/store"
)

// route is the way to a downstream that serves some of a tenant's content.
type route struct {
	*Downstream
	*rewrite.Map
	// Can is the Downstream's. In a share, it is what holds for that trigger.
	Can cdni.Capabilities
	// everyones are all the upstreams' maps to its cache, if it matches regexes on the path.
	everyones []*rewrite.Map
	// served is what it serves of the tenant's, or nil for all.
	served rewrite.Scope
	// likeLast is set if it makes the same plans as the tenant's route before it.
	likeLast bool
	// targets is what is the tenant's there. shared is set if another has content
	// there that is not the tenant's too.
	targets rewrite.Scope
	shared  bool
	// digest stands for all that a plan by this route follows from.
	digest uint64
}

func (up *Tenant) route(downstream string) *route {
	for i := range up.routes {
		if up.routes[i].Name == downstream {
			return &up.routes[i]
		}
	}
	return nil
}

// Holding returns the Own and the Alone of a leg's contract.Order. With no route, the sender owns nothing.
func (t *Topology) Holding(r *store.Record, l *store.Leg) (own *rewrite.Scope, alone bool) {
	route := t.routeOf(r, l)
	if route == nil {
		return nil, false
	}
	return &route.targets, !route.shared
}

// addRoute does nothing if the downstream serves nothing of the tenant's.
func (up *Tenant) addRoute(d *Downstream) {
	m := rewrite.New(up.Owns, d.Serves, d.Rules)
	if m.Empty() {
		return
	}
	r := route{Downstream: d, Map: m, Can: d.Can, targets: m.Targets()}
	if d.Serves != nil {
		r.served = up.Owns.Intersect(d.Serves)
	}
	if len(up.routes) > 0 {
		r.likeLast = plansAlike(&up.routes[len(up.routes)-1], &r)
	}
	up.routes = append(up.routes, r)
}

// plansAlike is false wherever a plan follows from more than the map and the capabilities.
func plansAlike(a, b *route) bool {
	plain := func(r *route) bool { return r.Fitter == nil && !r.Mirrored && r.RegexOn != rewrite.OnPath }
	return plain(a) && plain(b) && a.RegexOn == b.RegexOn && a.Merge == b.Merge && a.MaxItems == b.MaxItems && a.MaxBytes == b.MaxBytes && (a.Serves == nil) == (b.Serves == nil) &&
		reflect.DeepEqual(a.Map, b.Map) && reflect.DeepEqual(a.Can, b.Can)
}

// neighbours returns the other upstreams' maps to a downstream that matches regexes on the path.
func (r *route) neighbours() []*rewrite.Map {
	return slices.DeleteFunc(slices.Clone(r.everyones), func(m *rewrite.Map) bool { return m == r.Map })
}

// compareTenants works out what each tenant shares with the others, and then the digests of its routes.
func (t *Topology) compareTenants() {
	type user struct {
		*Tenant
		way *route
	}
	byCache, byWhole, all := map[string][]user{}, map[string][]user{}, make([]*Tenant, len(t.Upstreams))
	for n, u := range t.Upstreams {
		up := t.tenants[u.Name]
		for _, other := range all[:n] {
			if len(up.Owns.Intersect(other.Owns)) > 0 {
				up.Overlaps, other.Overlaps = true, true
			}
		}
		all[n] = up
		for i := range up.routes {
			r := &up.routes[i]
			byCache[r.Cache], byWhole[r.Whole] = append(byCache[r.Cache], user{up, r}), append(byWhole[r.Whole], user{up, r})
		}
	}
	layouts := map[string]uint64{}
	for cache, users := range byCache {
		var everyones []*rewrite.Map
		onPath := slices.ContainsFunc(users, func(u user) bool { return u.way.RegexOn == rewrite.OnPath })
		for i := 0; onPath && i < len(users); i++ {
			everyones, layouts[cache] = append(everyones, users[i].way.Map), layouts[cache]+digestOf(fmt.Sprint(users[i].way.targets))
		}
		for _, u := range users {
			u.way.everyones = everyones
			u.crowded = u.crowded || !u.way.ConfinesTags && slices.ContainsFunc(users, func(o user) bool { return !u.Owns.Covers(o.Owns) })
		}
	}
	for _, users := range byWhole {
		for _, u := range users {
			u.way.shared = slices.ContainsFunc(users, func(o user) bool { return o.Tenant != u.Tenant && !u.way.targets.Covers(o.way.targets) })
		}
	}
	for _, up := range all {
		up.digestRoutes(layouts)
	}
}
