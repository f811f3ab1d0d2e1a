package plan

import (
	"reflect"
	"slices"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/rewrite"
)

// route is the way to a downstream that serves some of a tenant's content.
type route struct {
	*Downstream
	*rewrite.Map
	// Can is the Downstream's. In a share, it is what holds for that trigger.
	Can cdni.Capabilities
	// folders are those that its targets are in, if the downstream matches regexes on the path.
	folders []*folder
	// served is what it serves of the tenant's, or nil for all.
	served rewrite.Scope
	// aliased is set if it gives several of the tenant's URLs one name.
	aliased bool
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
		if up.routes[i].ID == downstream {
			return &up.routes[i]
		}
	}
	return nil
}

// NamesOf returns the name that a URL has at each downstream that serves it, for each upstream that owns it. Both go by their IDs.
func (t *Topology) NamesOf(u rewrite.URL) map[string]map[string]string {
	all := map[string]map[string]string{}
	for id, up := range t.tenants {
		if !up.Owns.Has(u) {
			continue
		}
		all[id] = map[string]string{}
		for _, r := range up.routes {
			if name, served := r.URL(u); served {
				all[id][r.ID] = name
			}
		}
	}
	return all
}

// addRoute takes the tenant's map to a downstream that serves some of its content.
func (up *Tenant) addRoute(d *Downstream, m *rewrite.Map) {
	r := route{Downstream: d, Map: m, Can: d.Can, targets: m.Targets(), aliased: len(d.Rules) > 0 && m.Collapses() != nil}
	if d.Serves != nil {
		r.served = m.Domain()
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

// user is a tenant with its routes to one cache.
type user struct {
	*Tenant
	ways []*route
}

// caches has the users of each.
type caches map[string][]user

// add must be given all of one tenant's routes before those of the next.
func (c caches) add(name string, u user, r *route) {
	users := c[name]
	if len(users) == 0 || users[len(users)-1].Tenant != u.Tenant {
		users = append(users, u)
	}
	last := &users[len(users)-1]
	last.ways, c[name] = append(last.ways, r), users
}

// connectTenants works out each tenant's routes, what it shares with the others, and then the digests of its routes.
func (t *Topology) connectTenants() {
	owners := rewrite.NewDirectory(t.Upstreams, func(u *Upstream) rewrite.Scope { return u.Owns })
	for _, d := range t.Downstreams {
		for i, m := range owners.Maps(d.Serves, d.Rules) {
			t.tenants[t.Upstreams[i].ID].addRoute(t.downstreams[d.ID], m)
		}
	}
	byCache, byWhole := caches{}, caches{}
	for i, given := range t.Upstreams {
		u := user{Tenant: t.tenants[given.ID]}
		u.owned = owners.At(i)
		u.Overlaps = slices.ContainsFunc(owners.Near(u.owned), func(j int) bool { return j != i && u.owned.Meets(owners.At(j)) })
		for j := range u.routes {
			r := &u.routes[j]
			byCache.add(r.Cache, u, r)
			byWhole.add(r.Whole, u, r)
		}
	}
	for _, users := range byCache {
		findCrowded(users)
		findFolders(users)
	}
	for _, users := range byWhole {
		findShared(users)
	}
	for _, up := range t.tenants {
		up.digestRoutes()
	}
}

// findCrowded is for the users of one cache. Each search ends at the first stranger, so it passes only tenants that overlap.
func findCrowded(users []user) {
	for _, u := range users {
		stranger := func(o user) bool { return o.Tenant != u.Tenant && !u.owned.Covers(o.Owns) }
		sharesTags := slices.ContainsFunc(u.ways, func(r *route) bool { return !r.ConfinesTags })
		u.crowded = u.crowded || sharesTags && slices.ContainsFunc(users, stranger)
	}
}

// findShared is for the users of all that one purge of everything empties. Its searches end as soon.
func findShared(users []user) {
	for _, u := range users {
		for _, r := range u.ways {
			own := rewrite.NewIndex(r.targets)
			foreign := func(o *route) bool { return !own.Covers(o.targets) }
			r.shared = slices.ContainsFunc(users, func(o user) bool { return o.Tenant != u.Tenant && slices.ContainsFunc(o.ways, foreign) })
		}
	}
}
