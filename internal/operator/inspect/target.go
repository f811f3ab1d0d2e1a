package inspect

import (
	"slices"
	"strings"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/rewrite"
	"github.com/tcdn/tcdn/store"
)

// target is one URL, in each of the spellings that clients ask for it by.
type target struct {
	spellings []rewrite.URL
}

// parseTarget takes a URL as it is pasted: with or without its scheme, and perhaps with a fragment. It returns nil for any other text.
func parseTarget(text string) *target {
	text, _, _ = strings.Cut(strings.TrimSpace(text), "#")
	u, err := rewrite.ParseURL(text)
	if host, _, hasPath := strings.Cut(text, "/"); err != nil && hasPath && strings.Contains(host, ".") {
		u, err = rewrite.ParseURL("https://" + text)
	}
	if err != nil {
		return nil
	}
	t, slash := &target{[]rewrite.URL{u}}, strings.IndexByte(u.Key(), '/')
	for _, rest := range driver.Spellings(u.Key()[slash:]) {
		if other, err := rewrite.ParseURL("https://" + u.Key()[:slash] + rest); err == nil && other.Key() != u.Key() {
			t.spellings = append(t.spellings, other)
		}
	}
	return t
}

// is reports whether some text is the same URL.
func (t *target) is(text string) bool {
	u, err := rewrite.ParseURL(strings.ReplaceAll(text, " ", "%20")) // No client sends a space as it is.
	return err == nil && slices.ContainsFunc(t.spellings, func(own rewrite.URL) bool { return own.Key() == u.Key() })
}

// hasPath reports whether some text is the same URL but for its query.
func (t *target) hasPath(text string) bool {
	u, err := rewrite.ParseURL(strings.ReplaceAll(text, " ", "%20"))
	return err == nil && slices.ContainsFunc(t.spellings, func(own rewrite.URL) bool { return own.PathKey() == u.PathKey() })
}

// selectedBy reports whether an item of a spec is the URL, or is a pattern or regex for content that matches it.
func (t *target) selectedBy(s cdni.Spec, item string) bool {
	switch {
	case s.Type == cdni.URLs, s.Type == cdni.ObjectList:
		return t.is(item)
	case s.Subject != cdni.Content:
	case s.Type == cdni.Pattern:
		p, err := rewrite.ParsePattern(s.Match)
		return err == nil && slices.ContainsFunc(t.spellings, p.Matches)
	case s.Type == cdni.Regex:
		r, err := rewrite.ParseRegex(s.Match)
		return err == nil && slices.ContainsFunc(t.spellings, r.Matches)
	}
	return false
}

// Match says how an item bears on a URL that was searched for.
type Match string

// The matches. The zero value is for an item that only has the same text in it, or when no URL was given.
const (
	// Covers is for the URL itself, a pattern or regex that selects it, and a takedown of its path.
	Covers Match = "covers"
	// Lists is for a playlist or other list that was read, and had the URL.
	Lists Match = "lists"
	// MayCover is for a tag, and for a list that tcdn has not read.
	MayCover Match = "may-cover"
	// Misses is for a Trigger that has no such item.
	Misses Match = "misses"
)

// place is that of an item in a trigger.
type place struct{ spec, value int }

// hit is an item that bears on a target.
type hit struct {
	place
	match Match
}

// hits returns the items of a trigger that bear on the URL. Unless its upstream owns the URL, those are only the ones that spell it out.
func (t *target) hits(tx *store.Tx, r *store.Record, asked *cdni.Trigger, owned bool) (all []hit, _ error) {
	var read map[place][]string
	for i, s := range asked.Specs {
		for j := range size(s) {
			at, item := place{i, j}, itemOf(s, j)
			if item.Kind == "list" && read == nil {
				var err error
				if read, err = listsRead(tx, r); err != nil {
					return nil, err
				}
			}
			urls, wasRead := read[at]
			wasRead = wasRead && !unreadable(r, at)
			switch {
			case (owned || item.Kind == "url") && t.selectedBy(s, item.Text), r.Takedown && t.hasPath(item.Text):
				all = append(all, hit{at, Covers})
			case slices.ContainsFunc(urls, t.is):
				all = append(all, hit{at, Lists})
			case owned && !item.Metadata && (item.Kind == "ccid" || item.Kind == "list" && !wasRead):
				all = append(all, hit{at, MayCover})
			}
		}
	}
	return all, nil
}

// unreadable reports whether tcdn has failed to read a list, or some of it.
func unreadable(r *store.Record, list place) bool {
	for _, l := range r.Legs {
		for i := 0; l.Downstream == "" && i < len(l.Faults); i++ {
			if slices.ContainsFunc(l.Faults[i].Parts, list.in) {
				return true
			}
		}
	}
	return false
}

func (at place) in(p store.Part) bool {
	return p.Spec == at.spec && (p.Values == nil || slices.Contains(p.Values, at.value))
}

// listsRead returns the URLs that were found in each of a trigger's lists. It is never nil.
func listsRead(tx *store.Tx, r *store.Record) (map[place][]string, error) {
	read := map[place][]string{}
	for i, l := range slices.Backward(r.Legs) {
		if !onlyReadLists(&l) {
			continue
		}
		plan, err := orEmpty(tx.Plan(r, i))
		if err != nil {
			return nil, err
		}
		urls, err := tx.Derived(r.ID)
		for _, list := range slices.Backward(plan.Lists) {
			if start := len(urls) - list.URLs; start >= 0 {
				urls, read[place{list.Spec, list.Object}] = urls[:start], urls[start:]
			}
		}
		return read, err
	}
	return read, nil
}

// firstCertain returns the first hit that is certain, or else the first of all, of which there must be one.
func firstCertain(all []hit) hit {
	return all[max(slices.IndexFunc(all, func(h hit) bool { return h.match != MayCover }), 0)]
}
