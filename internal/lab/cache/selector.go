package cache

import (
	"slices"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/rewrite"
)

// Selector returns a test of whether a spec selects the object with a URL and a CCID. A malformed spec selects nothing.
func Selector(spec cdni.Spec) func(url, ccid string) bool {
	matches := func(rewrite.URL) bool { return false }
	switch spec.Type {
	case cdni.CCIDs:
		return func(_, ccid string) bool { return slices.Contains(spec.Values, ccid) }
	case cdni.Pattern:
		if p, err := rewrite.ParsePattern(spec.Match); err == nil {
			matches = p.Matches
		}
	case cdni.Regex:
		if r, err := rewrite.ParseRegex(spec.Match); err == nil {
			matches = r.Matches
		}
	default:
		named := map[string]bool{}
		for _, url := range spec.Values {
			if u, err := rewrite.ParseURL(url); err == nil {
				named[u.Key()] = true
			}
		}
		matches = func(u rewrite.URL) bool { return named[u.Key()] }
	}
	return func(url, _ string) bool {
		u, err := rewrite.ParseURL(url)
		return err == nil && matches(u)
	}
}
