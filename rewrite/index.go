package rewrite

import (
	"hash/maphash"
	"iter"
	"slices"
	"strings"
)

// few is the number of entries up to which looking at them all is cheaper than filing them.
const few = 32

// Index finds the entries of a scope that meet those of another, without comparing all pairs.
// It never changes, and is safe for concurrent use.
type Index struct {
	entries Scope
	// slots has the last of each slot's filings, counted from one. It is nil if the entries are simply scanned.
	slots   map[slot]int32
	filings []filing
}

// filing is an entry's position in one slot, and the filing before it there.
type filing struct{ position, before int32 }

// Hosts form a tree under their wildcards, and folders form another. Two prefixes meet if,
// in both trees, one is at or above the other. So an entry is filed at its own place and
// as being below each place above it, and a search has only a few slots to read.
// A slot is a hash of its two places. Two that collide only give a search more candidates.
type slot uint64

// place is a hash of a host or a folder. Its complement stands for all that is strictly inside it.
type place uint64

var seed = maphash.MakeSeed()

func placeOf(name string) place { return place(maphash.String(seed, name)) }

// NewIndex returns the index of a scope, which must not change afterwards.
func NewIndex(s Scope) Index { return indexFor(s, len(s)) }

// indexFor files the entries only if that pays for so many searches.
func indexFor(s Scope, searches int) Index {
	x := Index{entries: s}
	if min(len(s), searches) <= few {
		return x
	}
	x.slots, x.filings = make(map[slot]int32, len(s)), make([]filing, 0, 4*len(s))
	for i, p := range s {
		p.slots(true, func(at slot) {
			x.filings = append(x.filings, filing{int32(i), x.slots[at]})
			x.slots[at] = int32(len(x.filings))
		})
	}
	return x
}

// placesFor takes a name's own place in one tree, and then those above it. An entry is filed at its own place,
// and as below each of the others. A search is for the entries that are at, below or above the name.
func placesFor(places []place, filed bool) []place {
	if !filed {
		return append(places, ^places[0])
	}
	for i := 1; i < len(places); i++ {
		places[i] = ^places[i]
	}
	return places
}

// slots combines p's places in the two trees. The case of paths is ignored, as some caches do.
func (p Prefix) slots(filed bool, each func(slot)) {
	path := lower(p.path)
	// A wildcard goes by what follows its "*".
	hosts, folders := append(make([]place, 0, 8), placeOf(strings.TrimPrefix(p.host, "*"))), append(make([]place, 0, 8), placeOf(path))
	if p.host != "*" {
		hosts = append(hosts, placeOf(""))
	}
	for i := range len(p.host) {
		if p.host[i] == '.' && p.host[:i] != "*" {
			hosts = append(hosts, placeOf(p.host[i:]))
		}
	}
	for i := range len(path) - 1 {
		if path[i] == '/' {
			folders = append(folders, placeOf(path[:i+1]))
		}
	}
	folders = placesFor(folders, filed)
	for _, host := range placesFor(hosts, filed) {
		for _, folder := range folders {
			each(slot(host + 3*folder))
		}
	}
}

func upTo(n int) []int {
	positions := make([]int, n)
	for i := range positions {
		positions[i] = i
	}
	return positions
}

// firstFew spares the many small scopes an allocation for each search.
var firstFew = upTo(few)

// candidates returns, in order, the positions of all entries that meet s, and perhaps of others.
// It returns them all if s is the longer, so that it never costs more than the shorter of the two. The caller must not change them.
func (x Index) candidates(s Scope) (positions []int) {
	if len(x.entries) <= few {
		return firstFew[:len(x.entries)]
	}
	if x.slots == nil || len(s) > len(x.entries) {
		return upTo(len(x.entries))
	}
	for _, p := range s {
		p.slots(false, func(at slot) {
			for i := x.slots[at]; i != 0; i = x.filings[i-1].before {
				positions = append(positions, int(x.filings[i-1].position))
			}
		})
	}
	slices.Sort(positions)
	return slices.Compact(positions)
}

// Pairs yields the positions of each two entries, of x and of other, that meet if the case
// of paths is ignored. The order is that of two nested loops.
func (x Index) Pairs(other Index) iter.Seq2[int, int] {
	return func(yield func(int, int) bool) {
		for _, i := range x.candidates(other.entries) {
			for _, j := range other.candidates(x.entries[i : i+1]) {
				if _, ok := x.entries[i].meetFold(other.entries[j]); ok && !yield(i, j) {
					return
				}
			}
		}
	}
}

// Meets reports whether x and other have a URL in common.
func (x Index) Meets(other Index) bool {
	for i, j := range x.Pairs(other) {
		if _, ok := x.entries[i].meet(other.entries[j]); ok {
			return true
		}
	}
	return false
}

// Covers reports whether all of s is in x.
func (x Index) Covers(s Scope) bool {
	return !slices.ContainsFunc(s, func(q Prefix) bool {
		return !slices.ContainsFunc(x.candidates(Scope{q}), func(i int) bool { return x.entries[i].covers(q) })
	})
}

func (x Index) intersect(other Index) Scope {
	var common Scope
	for i, j := range x.Pairs(other) {
		if both, ok := x.entries[i].meet(other.entries[j]); ok {
			common = append(common, both)
		}
	}
	return NewIndex(common).outermost()
}

// outermost leaves out each entry that is inside another, or repeats an earlier one.
func (x Index) outermost() (kept Scope) {
	kept = slices.Grow(kept, len(x.entries))
	for i, p := range x.entries {
		hides := func(j int) bool { return x.entries[j].covers(p) && (j < i || x.entries[j] != p) }
		if !slices.ContainsFunc(x.candidates(Scope{p}), hides) {
			kept = append(kept, p)
		}
	}
	return kept
}

// Directory is an index of many scopes, such as what each upstream owns. It knows each by its position.
type Directory struct {
	each []Index
	// all has the entries of every scope, and holders the position of the scope that each came from.
	all     Index
	holders []int
}

// NewDirectory returns that of the scopes of some items.
func NewDirectory[T any](items []T, scopeOf func(*T) Scope) *Directory {
	d := &Directory{each: make([]Index, len(items))}
	size := 0
	for i := range items {
		d.each[i] = NewIndex(scopeOf(&items[i]))
		size += len(d.each[i].entries)
	}
	all := make(Scope, 0, size)
	for i, x := range d.each {
		all = append(all, x.entries...)
		for range x.entries {
			d.holders = append(d.holders, i)
		}
	}
	d.all = NewIndex(all)
	return d
}

// At returns the index of one scope.
func (d *Directory) At(position int) Index { return d.each[position] }

// Near returns, in order, the positions of the scopes that meet another if the case of paths is ignored.
func (d *Directory) Near(other Index) (positions []int) {
	for entry := range d.all.Pairs(other) {
		positions = append(positions, d.holders[entry])
	}
	return slices.Compact(positions)
}

// Unserved returns the map from one scope to a downstream that serves none of it.
func (d *Directory) Unserved(position int) *Map { return &Map{owned: d.each[position]} }

// Maps yields, in order, the position of each scope that a downstream serves some of, and what New returns for it.
func (d *Directory) Maps(served Scope, rules []Rule) iter.Seq2[int, *Map] {
	return func(yield func(int, *Map) bool) {
		serves, sources := NewIndex(orEverything(served)), NewIndex(sourcesOf(rules))
		for _, i := range d.Near(serves) {
			if m := newMap(d.each[i], serves, sources, rules); !m.Empty() && !yield(i, m) {
				return
			}
		}
	}
}
