package plan

import (
	"fmt"
	"slices"

	"github.com/tcdn/tcdn/rewrite"
)

// folder is a path at a cache that matches regexes on the path, and so on every host. A regex that
// is sent for one folder can reach only those above and below it, so no other concerns its plan.
type folder struct {
	// maps are those that have a target with this path, and digest stands for what they put there.
	maps   []*rewrite.Map
	digest uint64
	// near has the folder itself and those above and below it, and nearDigest stands for them all.
	near       []*folder
	nearDigest uint64
}

// findFolders fills in the folders of the routes to one cache.
func findFolders(users []user) {
	var ways []*route
	for _, u := range users {
		ways = append(ways, u.ways...)
	}
	if !slices.ContainsFunc(ways, func(r *route) bool { return r.RegexOn == rewrite.OnPath }) {
		return
	}
	var paths rewrite.Scope
	byPath := map[rewrite.Prefix]*folder{}
	for _, r := range ways {
		for _, move := range r.Moves("") {
			path := move.To.OnEveryHost()
			if byPath[path] == nil {
				byPath[path], paths = &folder{}, append(paths, path)
			}
			byPath[path].add(r, move)
		}
	}
	index := rewrite.NewIndex(paths)
	for i, j := range index.Pairs(index) {
		f, other := byPath[paths[i]], byPath[paths[j]]
		f.near, f.nearDigest = append(f.near, other), f.nearDigest+other.digest
	}
}

// add must be given all of one route's moves before those of the next.
func (f *folder) add(r *route, move rewrite.Move) {
	f.digest += digestOf(fmt.Sprint(move)) // A sum does not depend on the order of the tenants.
	if len(f.maps) > 0 && f.maps[len(f.maps)-1] == r.Map {
		return
	}
	f.maps = append(f.maps, r.Map)
	if r.RegexOn == rewrite.OnPath {
		r.folders = append(r.folders, f)
	}
}

// neighbours returns the maps whose content a regex on the path could reach. The route's own may be
// among them, which does no harm, since all that it leads to is the tenant's.
func (r *route) neighbours() (all []*rewrite.Map) {
	if len(r.folders) == 1 && len(r.folders[0].near) == 1 { // Thousands may have "/" in common, and their list need not be copied.
		return r.folders[0].maps
	}
	seen := map[*rewrite.Map]bool{r.Map: true}
	for _, own := range r.folders {
		for _, f := range own.near {
			for _, m := range f.maps {
				if !seen[m] {
					seen[m], all = true, append(all, m)
				}
			}
		}
	}
	return all
}
