package store

import (
	"bytes"
	"hash/crc32"
	"maps"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store/internal/engine"
)

// Open prepositions are indexed by their URLs, so that a purge reads only those that it overlaps.
// The URLs of each folder are spread over 256 shelves, and a preposition has one entry on each shelf that it uses:
//
//	upstream, 's', folder in lower case, shelf | since, id → its URLs there, each between two line feeds
//	upstream, 'a' | since, id                              every open one
//	upstream, 'u' | since, id                              one whose URLs are unknown
const fillMember = timeSize + idSize

// shelf is an entry of a preposition's cover.
type shelf struct {
	Name []byte `cbor:"1,keyasint"`
	URLs []byte `cbor:"2,keyasint"`
}

func folded(text string) string { return strings.ToLower(text[:min(len(text), longestName)]) }

func folderOf(url string) string {
	path, _, _ := strings.Cut(url, "?")
	return folded(path[:strings.LastIndexByte(path, '/')+1])
}

func shelfOf(url string) string {
	return string(append(named(folderOf(url)), byte(crc32.ChecksumIEEE([]byte(url)))))
}

func shelve(urls []string) []shelf {
	lines := map[string][]byte{}
	for _, url := range urls {
		name := shelfOf(url)
		lines[name] = append(append(lines[name], '\n'), url...)
	}
	shelves := make([]shelf, 0, len(lines))
	for _, name := range slices.Sorted(maps.Keys(lines)) {
		shelves = append(shelves, shelf{[]byte(name), append(lines[name], '\n')})
	}
	return shelves
}

// fill is all that decides a record's entries. The zero value has none.
type fill struct {
	id       uuid.UUID
	upstream string
	// since is a time before which no purge has to wait for it.
	since   Time
	covered bool
}

func fillOf(r *Record) fill {
	switch {
	case r == nil || r.Action != cdni.Preposition || r.State.Finished():
		return fill{}
	case r.Edits > 0: // It may have legs open as they were before.
		return fill{r.ID, r.Upstream, r.Created, false}
	}
	return fill{r.ID, r.Upstream, max(r.Created, r.Window.Start), r.Covered}
}

func (tx *Tx) reindexPreposition(was, is *Record) {
	if old, next := fillOf(was), fillOf(is); old != next {
		for _, e := range tx.fillEntries(old) {
			tx.tables.Delete(engine.Fills, e.key)
		}
		for _, e := range tx.fillEntries(next) {
			tx.tables.Put(engine.Fills, e.key, e.value)
		}
	}
}

func (tx *Tx) fillEntries(f fill) []entry {
	if f == (fill{}) {
		return nil
	}
	keyOf := func(kind byte, name []byte) key {
		return append(append(named(f.upstream), kind), name...).time(f.since).id(f.id)
	}
	all := []entry{{key: keyOf('a', nil)}}
	if !f.covered {
		return append(all, entry{key: keyOf('u', nil)})
	}
	shelves, err := readPart[[]shelf](tx, f.id, coverKey(f.id))
	if err != nil { // Then every purge looks at it. Entries that are left behind only name a trigger in vain.
		return append(all, entry{key: keyOf('u', nil)})
	}
	for _, s := range *shelves {
		all = append(all, entry{key: keyOf('s', s.Name), value: s.URLs})
	}
	return all
}

// Overlap is what a purge covers.
type Overlap struct {
	// URLs has the rewrite.URL.Key of each that it names.
	URLs []string
	// Matches selects other URLs by their keys. Each of those begins with one of Starts, if case is ignored.
	Matches func(key string) bool
	Starts  []string
}

// OpenPrepositions counts an upstream's.
func (tx *Tx) OpenPrepositions(upstream string) int {
	return tx.counted(counter{openPrepositions, upstream, 0})
}

// Prepositioners returns the upstreams that have open prepositions. It is for a View.
func (tx *Tx) Prepositioners() (upstreams []string) {
	for k, n := range tx.group(engine.Counts, key{openPrepositions}, nil) {
		if upstream, _ := cutName(k[1:]); numberOf(n) > 0 {
			upstreams = append(upstreams, upstream)
		}
	}
	return upstreams
}

// PrepositionedAt returns when the record was last given a preposition to send on, or finished with it, or else zero. That matters,
// and is returned, only if its upstream may be one way of a diamond. r may be nil.
func (r *Record) PrepositionedAt() Time {
	sends := func(l Leg) bool { return l.Joined == nil && !l.InPath }
	if r == nil || r.Action != cdni.Preposition || !r.Joinable && !r.DedupIndexed && r.Edits == 0 || !slices.ContainsFunc(r.Legs, sends) {
		return 0
	}
	if r.State.Finished() {
		return r.Modified
	}
	return max(r.Created, r.Edited)
}

func lastPrepositionKey(upstream string) []byte { return []byte("tcdn:prepositioned:" + upstream) }

// notePreposition keeps the time as a fact, which outlasts a preposition that its upstream deletes.
func (tx *Tx) notePreposition(was, is *Record) {
	if at := is.PrepositionedAt(); at > was.PrepositionedAt() {
		tx.tables.Put(engine.Facts, lastPrepositionKey(is.Upstream), newKey().time(at))
	}
}

// LastPreposition returns the latest PrepositionedAt of an upstream's triggers.
func (tx *Tx) LastPreposition(upstream string) Time {
	if at, _ := tx.indexes().Get(engine.Facts, lastPrepositionKey(upstream)); len(at) == timeSize { // An error fails the transaction.
		return timeOf(at)
	}
	return 0
}

// Prepositioning reports whether an upstream has an open preposition that was to run by some time.
func (tx *Tx) Prepositioning(upstream string, by Time) bool {
	for k := range tx.group(engine.Fills, append(named(upstream), 'a'), nil) {
		return timeOf(k[len(k)-fillMember:]) <= by
	}
	return false
}

// Prepositions returns an upstream's open ones that were to run by some time, and have some of a purge's content, or may have.
func (tx *Tx) Prepositions(upstream string, by Time, purged Overlap) []uuid.UUID {
	shelves := append(named(upstream), 's')
	listed, met := map[string][]string{}, map[uuid.UUID]bool{}
	for _, url := range purged.URLs {
		group := string(shelves) + shelfOf(url)
		listed[group] = append(listed[group], url)
	}
	matched := map[string]bool{}
	for _, start := range purged.Starts {
		for _, folders := range []string{folded(start), folderOf(start) + "\x00"} {
			for group := range tx.indexes().Groups(engine.Fills, slices.Concat(shelves, []byte(folders)), nil, fillMember) {
				matched[string(group)] = true
			}
		}
	}
	search := func(groups [][]byte, meets func(group string, urls []byte) bool) {
		const groupsAtOnce = 4096
		for some := range slices.Chunk(groups, groupsAtOnce) {
			for k, urls := range tx.indexes().Members(engine.Fills, some, nil, false) {
				if timeOf(k[len(k)-fillMember:]) > by {
					break
				}
				if !met[lastID(k)] && meets(string(k[:len(k)-fillMember]), urls) {
					met[lastID(k)] = true
				}
			}
		}
	}
	search([][]byte{append(named(upstream), 'u')}, func(string, []byte) bool { return true })
	search(groupsOf(listed), func(group string, urls []byte) bool {
		return slices.ContainsFunc(listed[group], func(url string) bool { return bytes.Contains(urls, []byte("\n"+url+"\n")) })
	})
	search(groupsOf(matched), func(_ string, urls []byte) bool {
		return slices.ContainsFunc(strings.Split(string(urls[1:len(urls)-1]), "\n"), purged.Matches)
	})
	return slices.SortedFunc(maps.Keys(met), func(a, b uuid.UUID) int { return bytes.Compare(a[:], b[:]) })
}

func groupsOf[T any](names map[string]T) (groups [][]byte) {
	for name := range names {
		groups = append(groups, []byte(name))
	}
	return groups
}
