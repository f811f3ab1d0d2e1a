package cascade

import (
	"bytes"
	"errors"
	"hash/maphash"
	"maps"
	"slices"
	"sync"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/rewrite"
	"github.com/tcdn/tcdn/store"
)

// The marks under which the store finds open prepositions. One that has been modified has both.
const (
	fillMark   = "preposition"
	editedMark = "modified preposition"
)

// marksOf returns those that a record should have.
func marksOf(r *store.Record) []string {
	switch {
	case r.Action != cdni.Preposition || r.State.Finished():
		return nil
	case r.Edits > 0:
		return []string{fillMark, editedMark}
	}
	return []string{fillMark}
}

func hasFills(tx *store.Tx, upstream string) bool {
	for range tx.Marked(upstream, fillMark) {
		return true
	}
	return false
}

// content is what a trigger names, in its upstream's names. What a CCID or an unread list stands for is not known.
type content struct {
	// urls are hashes, in order.
	urls    []uint64
	matches []func(rewrite.URL) bool
}

var urlSeed = maphash.MakeSeed()

func contentOf(tx *store.Tx, id uuid.UUID) (c content, err error) {
	t, err := tx.Trigger(id)
	if err != nil {
		return c, err
	}
	urls, err := tx.Derived(id)
	for _, s := range t.Specs {
		switch s.Type {
		case cdni.URLs, cdni.ObjectList:
			urls = append(urls, s.Items()...)
		case cdni.Pattern:
			if p, err := rewrite.ParsePattern(s.Match); err == nil {
				c.matches = append(c.matches, p.Matches)
			}
		case cdni.Regex:
			if r, err := rewrite.ParseRegex(s.Match); err == nil {
				c.matches = append(c.matches, r.Matches)
			}
		}
	}
	for _, text := range urls {
		if u, err := rewrite.ParseURL(text); err == nil {
			c.urls = append(c.urls, maphash.String(urlSeed, u.Key()))
		}
	}
	slices.Sort(c.urls)
	return c, err
}

func (c content) has(u rewrite.URL) bool {
	_, found := slices.BinarySearch(c.urls, maphash.String(urlSeed, u.Key()))
	return found || slices.ContainsFunc(c.matches, func(matches func(rewrite.URL) bool) bool { return matches(u) })
}

// mayMeet reports whether c may have one of some URLs.
func (c content) mayMeet(urls []uint64) bool {
	few, many := c.urls, urls
	if len(few) > len(many) {
		few, many = many, few
	}
	return c.matches != nil || slices.ContainsFunc(few, func(hash uint64) bool {
		_, found := slices.BinarySearch(many, hash)
		return found
	})
}

// fills remembers the URLs of each upstream's open prepositions, so that a purge of other URLs reads none of them.
type fills struct {
	// mu also lets only one large preposition be read at a time.
	mu   sync.Mutex
	urls map[string]map[uuid.UUID][]uint64
}

// before calls each with the upstream's open prepositions that came before a purge, and may have some of its content.
func (f *fills) before(tx *store.Tx, purge *store.Record, purged content, each func(*store.Record) error) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.urls == nil {
		f.urls = map[string]map[uuid.UUID][]uint64{}
	}
	known, open := f.urls[purge.Upstream], slices.Collect(tx.Marked(purge.Upstream, fillMark))
	if known == nil {
		known = map[uuid.UUID][]uint64{}
		f.urls[purge.Upstream] = known
	}
	if len(known) > len(open) {
		maps.DeleteFunc(known, func(id uuid.UUID, _ []uint64) bool {
			_, found := slices.BinarySearchFunc(open, id, func(a, b uuid.UUID) int { return bytes.Compare(a[:], b[:]) })
			return !found
		})
	}
	for id := range tx.Marked(purge.Upstream, editedMark) {
		delete(known, id)
	}
	for _, id := range open {
		urls, ok := known[id]
		if ok && !purged.mayMeet(urls) {
			continue
		}
		r, err := tx.Peek(id)
		if err == nil && !ok && !readingLists(r) {
			var c content
			if c, err = contentOf(tx, id); err == nil {
				if known[id] = c.urls; !purged.mayMeet(c.urls) {
					continue
				}
			}
		}
		if err == nil && precedes(r, purge) {
			err = each(r)
		}
		if err != nil && !errors.Is(err, ErrNotFound) {
			return err
		}
	}
	return nil
}

func readingLists(r *store.Record) bool {
	return slices.ContainsFunc(r.Legs, func(l store.Leg) bool { return l.Downstream == listLane && !l.State.Finished() })
}

// precedes is false for a preposition that its upstream has put later, by a time window or a prerequisite.
func precedes(fill, purge *store.Record) bool {
	a, b := since(fill), since(purge)
	return len(fill.Prerequisites) == 0 && (a < b || a == b && bytes.Compare(fill.ID[:], purge.ID[:]) < 0)
}
