package purgeapi

import (
	"net/url"
	"strings"
)

// A lane that follows an operation has only its location. So that is where a doubt about the purge is kept.
const doubtMark = "doubt "

func withDoubt(location, doubt string) string {
	if doubt == "" {
		return location
	}
	return doubtMark + url.QueryEscape(doubt) + " " + location
}

// withoutDoubt is the inverse of withDoubt.
func withoutDoubt(marked string) (location, doubt string) {
	rest, found := strings.CutPrefix(marked, doubtMark)
	if !found {
		return marked, ""
	}
	escaped, location, _ := strings.Cut(rest, " ")
	doubt, _ = url.QueryUnescape(escaped) // withDoubt has escaped it.
	return location, doubt
}
