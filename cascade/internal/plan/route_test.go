package plan

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/rewrite"
	"github.com/tcdn/tcdn/store"
)

func mustHave[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// randomBroker has enough tenants to be indexed, and few enough names that they often meet.
func randomBroker(r *rand.Rand) Config {
	name := func() string {
		return fmt.Sprintf("h%d.d%d.test/%s", r.IntN(6), r.IntN(6), []string{"", "a/", "A/", "a/b/", "c/"}[r.IntN(5)])
	}
	c := Config{PID: "AS64500:0"}
	for i := range 40 {
		owns := []string{name(), name(), fmt.Sprintf("*.d%d.test", r.IntN(30))}[:1+r.IntN(3)]
		c.Upstreams = append(c.Upstreams, Upstream{Name: fmt.Sprint("t", i), Owns: mustHave(rewrite.ParseScope(owns...))})
	}
	for i := range 30 {
		from := name()
		c.Downstreams = append(c.Downstreams, Downstream{
			Name: fmt.Sprint("d", i), Cache: fmt.Sprint(r.IntN(20)), Whole: fmt.Sprint(r.IntN(20)), ConfinesTags: r.IntN(3) == 0, RegexOn: rewrite.OnPath,
			Serves: mustHave(rewrite.ParseScope(from, name())), Rules: []rewrite.Rule{mustHave(rewrite.ParseRule(from, name()))},
		})
	}
	return c
}

func TestTenantsAreConnectedAsIfAllPairsWereCompared(t *testing.T) {
	regex := mustHave(rewrite.ParseRegex(cdni.Match{Expr: `^https://h[0-2]\.d[0-5]\.test/a/.*\.ts`}))
	for seed := range uint64(30) {
		topo := mustHave(NewTopology(randomBroker(rand.New(rand.NewPCG(seed, 0))), store.Peers{}))
		for _, up := range topo.tenants {
			var overlaps, crowded bool
			for _, other := range topo.tenants {
				overlaps = overlaps || other != up && up.Owns.Intersect(other.Owns) != nil
			}
			for _, d := range topo.Downstreams {
				r, m := up.route(d.Name), rewrite.New(up.Owns, d.Serves, d.Rules)
				if (r == nil) != m.Empty() || r != nil && r.Layout() != m.Layout() {
					t.Fatalf("seed %d: %s has the wrong route to %s", seed, up.Name, d.Name)
				}
				if r == nil {
					continue
				}
				var shared bool
				var everyones []*rewrite.Map
				for _, other := range topo.tenants {
					for _, o := range other.routes {
						shared = shared || other != up && o.Whole == r.Whole && !r.targets.Covers(o.targets)
						crowded = crowded || o.Cache == r.Cache && !r.ConfinesTags && !up.Owns.Covers(other.Owns)
						if o.Cache == r.Cache && o.Map != r.Map {
							everyones = append(everyones, o.Map)
						}
					}
				}
				got, want := fmt.Sprint(r.PathRegex(regex, r.neighbours())), fmt.Sprint(r.PathRegex(regex, everyones))
				if r.shared != shared || got != want {
					t.Fatalf("seed %d: %s at %s has %v and %s, want %v and %s", seed, up.Name, d.Name, r.shared, got, shared, want)
				}
			}
			if up.Overlaps != overlaps || up.crowded != crowded {
				t.Fatalf("seed %d: %s has %v and %v, want %v and %v", seed, up.Name, up.Overlaps, up.crowded, overlaps, crowded)
			}
		}
	}
}

// behindOneCache gives each pair of a host and its target a tenant, named for the host.
func behindOneCache(on rewrite.RegexTarget, moves ...string) *Topology {
	c := Config{PID: "AS64500:0", Downstreams: []Downstream{{Name: "d", RegexOn: on}}}
	for move := range slices.Chunk(moves, 2) {
		owns, d := mustHave(rewrite.ParseScope(move[0])), &c.Downstreams[0]
		c.Upstreams = append(c.Upstreams, Upstream{Name: move[0], Owns: owns})
		d.Serves, d.Rules = append(d.Serves, owns...), append(d.Rules, mustHave(rewrite.ParseRule(move[0], move[1])))
	}
	return mustHave(NewTopology(c, store.Peers{}))
}

func TestADigestChangesOnlyWithWhatConcernsItsPlan(t *testing.T) {
	for _, c := range []struct {
		on      rewrite.RegexTarget
		moves   []string
		changes bool
	}{
		{rewrite.OnURL, []string{"new.test", "f.test", "a.test", "e.test/a", "b.test", "e.test/b"}, false},
		{rewrite.OnPath, []string{"new.test", "e.test/new", "a.test", "e.test/a", "b.test", "e.test/b"}, false},
		{rewrite.OnPath, []string{"a.test", "e.test/a", "b.test", "f.test/A/b"}, true},
		{rewrite.OnPath, []string{"a.test", "e.test/a", "b.test", "f.test"}, true},
		{rewrite.OnURL, []string{"a.test", "e.test/moved", "b.test", "e.test/b"}, true},
		{rewrite.OnURL, []string{"a.test", "e.test/a"}, true},
	} {
		digest := func(moves ...string) uint64 { return behindOneCache(c.on, moves...).Tenant("a.test").route("d").digest }
		if changed := digest("a.test", "e.test/a", "b.test", "e.test/b") != digest(c.moves...); changed != c.changes {
			t.Errorf("with regexes on the %s and %q, whether the digest has changed is %v", c.on, c.moves, changed)
		}
	}
}

func TestARegexOnThePathIsNotHeldAgainstTenantsInOtherFolders(t *testing.T) {
	var moves []string
	for i := range 100 {
		moves = append(moves, fmt.Sprintf("t%d.test", i), fmt.Sprint("e.test/", i))
	}
	if got := behindOneCache(rewrite.OnPath, moves...).Tenant("t7.test").route("d").neighbours(); len(got) > 1 {
		t.Errorf("it has %d neighbours", len(got))
	}
}
