package objectlist

import (
	"fmt"
	"regexp"
	"strings"
)

// playersEncode are the printable characters that a player does not send as
// they are (WHATWG URL, "path percent-encode set").
const playersEncode = " \"<>`{}"

// escape percent-encodes the characters given and those beyond ASCII, and
// leaves every other byte alone.
func escape(s, chars string) string {
	var b strings.Builder
	for i := range len(s) {
		if c := s[i]; c >= 0x80 || strings.IndexByte(chars, c) >= 0 {
			fmt.Fprintf(&b, "%%%02X", c)
		} else {
			b.WriteByte(c)
		}
	}
	return b.String()
}

// urlParts splits a reference into scheme, authority, path and query, each with
// its punctuation.
var urlParts = regexp.MustCompile(`(?s)^([A-Za-z][A-Za-z0-9+.-]*:)?(//[^/?#]*)?([^?#]*)(\?[^#]*)?`)

// resolve returns the URL that a player requests for a reference (RFC 3986,
// section 5.2). It works on the text, since net/url meets one space by decoding
// and encoding the whole path, which makes "%2F" a slash and so names another object.
func resolve(base, ref string) string {
	b, r := urlParts.FindStringSubmatch(base), urlParts.FindStringSubmatch(ref)
	scheme, authority, path, query := b[1], b[2], r[3], r[4]
	switch {
	case r[1] != "":
		scheme, authority = r[1], r[2]
	case r[2] != "":
		authority = r[2]
	case path == "":
		if path = b[3]; query == "" {
			query = b[4]
		}
	case path[0] != '/':
		path = "/" + strings.TrimPrefix(b[3][:strings.LastIndexByte(b[3], '/')+1], "/") + path
	}
	return scheme + authority + escape(withoutDots(path), playersEncode) + escape(query, " \"<>")
}

func withoutDots(path string) string {
	if !strings.HasPrefix(path, "/") || !strings.Contains(path, "/.") {
		return path
	}
	var kept []string
	segments := strings.Split(path[1:], "/")
	for i, segment := range segments {
		if segment == ".." {
			kept = kept[:max(len(kept)-1, 0)]
		}
		if segment != "." && segment != ".." {
			kept = append(kept, segment)
		} else if i == len(segments)-1 {
			kept = append(kept, "")
		}
	}
	return "/" + strings.Join(kept, "/")
}
