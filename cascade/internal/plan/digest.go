package plan

import (
	"fmt"
	"hash/fnv"
	"slices"
	"strconv"

	"github.com/tcdn/tcdn/store"
)

// A leg is sent by the config in force when it goes. It carries a digest of all that its
// plan follows from, and is planned again if that has changed.

// digestOf is never zero, which legs from before there were digests have.
func digestOf(text string) uint64 {
	h := fnv.New64a()
	_, _ = h.Write([]byte(text)) // A hash takes all.
	return h.Sum64() | 1
}

// DigestName is how a replica tells the others that it has a digest.
func DigestName(digest uint64) string { return "digest:" + strconv.FormatUint(digest, 16) }

// TenantName is DigestName for an upstream.
func TenantName(id string) string { return "upstream:" + id }

// digestRoutes leaves out all of other tenants that cannot change a plan, or each new customer would have every waiting leg planned again.
func (up *Tenant) digestRoutes() {
	own := digestOf(fmt.Sprintf("%q %q %v", up.Owns, up.CCIDs, up.crowded))
	for i := range up.routes {
		r := &up.routes[i]
		settings := r.Settings
		if settings == "" {
			settings = fmt.Sprint(r.Can)
		}
		if r.Merge && r.MaxItems+r.MaxBytes > 0 { // They decide which legs are merged.
			settings += fmt.Sprint(r.MaxItems, r.MaxBytes)
		}
		var neighbours uint64
		for _, f := range r.folders {
			neighbours += f.nearDigest
		}
		r.digest = digestOf(fmt.Sprintf("%v %q %v %q %q %v %v %v %v %q %q", own, r.Layout(),
			r.Serves == nil, r.RegexOn, r.Widen, r.Merge, r.Mirrored, r.shared, neighbours, r.Place, settings))
	}
}

// Offered returns what this replica has, for the store to tell the others: downstreams, then digests and upstreams.
func (t *Topology) Offered() (names []string) {
	var digests []string
	for name, d := range t.downstreams {
		names, digests = append(names, name), append(digests, DigestName(d.PlaceDigest))
	}
	for id, up := range t.tenants {
		digests = append(digests, TenantName(id))
		for _, r := range up.routes {
			digests = append(digests, DigestName(r.digest))
		}
	}
	slices.Sort(names)
	slices.Sort(digests)
	return append(names, slices.Compact(digests)...)
}

// Outdated reports whether a leg that is to be sent must first be planned again.
func (t *Topology) Outdated(r *store.Record, l *store.Leg) bool {
	route := t.routeOf(r, l)
	return l.Downstream != ListLane && (route == nil || route.digest != l.Route)
}

// routeOf returns nil if a leg's upstream no longer has a way to its downstream.
func (t *Topology) routeOf(r *store.Record, l *store.Leg) *route {
	if up := t.Tenant(r.Upstream); up != nil {
		return up.route(l.Downstream)
	}
	return nil
}
