package rewrite

import (
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
)

// randomScope draws on few labels and folders, so that its entries often meet. Some scopes are too short to be indexed.
func randomScope(r *rand.Rand, wildcards bool) (s Scope) {
	for range []int{0, 1, 3, 2 * few}[r.IntN(4)] {
		p := Prefix{"test", "/"}
		for range 1 + r.IntN(3) {
			p.host = []string{"a.", "b.", "ab.", "c."}[r.IntN(4)] + p.host
		}
		for range r.IntN(3) {
			p.path += []string{"a/", "A/", "ab/", "/"}[r.IntN(4)]
		}
		switch n := r.IntN(400); {
		case wildcards && n == 0:
			p = everything
		case wildcards && n < 80:
			p.host = "*." + p.host
		}
		s = append(s, p)
	}
	return s
}

func randomRules(r *rand.Rand) (rules []Rule) {
	from := randomScope(r, false)
	for _, p := range from {
		rules = append(rules, Rule{p, from[r.IntN(len(from))]})
	}
	return rules
}

func forSeeds(t *testing.T, seeds uint64, test func(*testing.T, *rand.Rand)) {
	t.Helper()
	for seed := range seeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) { test(t, rand.New(rand.NewPCG(seed, 0))) })
	}
}

func naiveCovers(s, other Scope) bool {
	return !slices.ContainsFunc(other, func(q Prefix) bool {
		return !slices.ContainsFunc(s, func(p Prefix) bool { return p.covers(q) })
	})
}

func naiveIntersect(s, other Scope) (common Scope) {
	for _, p := range s {
		for _, q := range other {
			if both, ok := p.meet(q); ok && !naiveCovers(common, Scope{both}) {
				common = append(slices.DeleteFunc(common, both.covers), both)
			}
		}
	}
	return common
}

func TestAnIndexFindsWhatComparingAllPairsDoes(t *testing.T) {
	forSeeds(t, 300, func(t *testing.T, r *rand.Rand) {
		a, b := randomScope(r, true), randomScope(r, true)
		var got, want [][2]int
		for i, p := range a {
			for j, q := range b {
				if _, ok := p.meetFold(q); ok {
					want = append(want, [2]int{i, j})
				}
			}
		}
		for i, j := range NewIndex(a).Pairs(NewIndex(b)) {
			got = append(got, [2]int{i, j})
		}
		if !slices.Equal(got, want) {
			t.Errorf("the pairs of %v and %v are %v, want %v", a, b, got, want)
		}
		common := naiveIntersect(a, b)
		if got := a.Intersect(b); !slices.Equal(got, common) || NewIndex(a).Meets(NewIndex(b)) != (common != nil) {
			t.Errorf("%v and %v have %v in common, want %v", a, b, got, common)
		}
		if a.Covers(b) != naiveCovers(a, b) || !a.Covers(common) {
			t.Errorf("wrong about what %v covers of %v", a, b)
		}
	})
}

// scanned returns the same map with no index, so that it compares all pairs.
func scanned(m *Map) *Map {
	plain := *m
	plain.owned.slots, plain.targets.slots = nil, nil
	return &plain
}

func TestADirectoryMakesTheMapsAndConflictsThatComparingAllPairsDoes(t *testing.T) {
	forSeeds(t, 60, func(t *testing.T, r *rand.Rand) {
		owners := []Scope{randomScope(r, true), randomScope(r, true), randomScope(r, true)}
		served, rules := randomScope(r, true), randomRules(r)
		got := make([]*Map, len(owners))
		for i, m := range NewDirectory(owners, func(s *Scope) Scope { return *s }).Maps(served, rules) {
			got[i] = m
		}
		var last *Map
		for i, m := range got {
			want := newMap(Index{entries: owners[i]}, Index{entries: orEverything(served)}, Index{entries: sourcesOf(rules)}, rules)
			if (m == nil) != want.Empty() || m != nil && !slices.Equal(m.regions, want.regions) {
				t.Fatalf("owner %d has the map %v, want %v", i, m, want)
			}
			if m == nil {
				continue
			}
			if !reflect.DeepEqual(m.Collapses(), scanned(m).Collapses()) {
				t.Errorf("owner %d has other collapses", i)
			}
			if last != nil && !reflect.DeepEqual(m.Trespasses(last), scanned(m).Trespasses(scanned(last))) {
				t.Errorf("owner %d has other trespasses", i)
			}
			last = m
		}
	})
}

func TestAnIndexOffersOnlyTheEntriesThatConcernAPrefix(t *testing.T) {
	for _, form := range []string{"t%d.test", "*.t%d.test", "w.test/t%d/", "*.test/all/t%d/"} {
		var all Scope
		for i := range 1000 {
			p, _ := ParsePrefix(fmt.Sprintf(form, i))
			all = append(all, p)
		}
		if got := NewIndex(all).candidates(all[7:8]); !slices.Equal(got, []int{7}) {
			t.Errorf("%s is compared with %d entries", all[7], len(got))
		}
	}
}
