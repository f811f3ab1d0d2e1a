package objectlist

import (
	"cmp"
	"fmt"
	"strings"
)

// playersEncode are the printable characters that a player does not send as
// they are (WHATWG URL, "path percent-encode set").
const playersEncode = " \"<>`{}"

// queriesEncode are those of a query.
const queriesEncode = " \"<>"

// escape percent-encodes the characters given and those beyond ASCII, and
// leaves every other byte alone.
func escape(s, chars string) string {
	if !strings.ContainsFunc(s, func(r rune) bool { return r >= 0x80 }) && !strings.ContainsAny(s, chars) {
		return s
	}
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

// split returns a reference's scheme, authority, path and query, each with its punctuation.
func split(ref string) (scheme, authority, path, query string) {
	path, _, _ = strings.Cut(ref, "#")
	if i := strings.IndexByte(path, '?'); i >= 0 {
		path, query = path[:i], path[i:]
	}
	const letters = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
	if i := strings.IndexByte(path, ':'); i > 0 && strings.Contains(letters, path[:1]) && strings.Trim(path[:i], letters+"0123456789+.-") == "" {
		scheme, path = path[:i+1], path[i+1:]
	}
	if rest, ok := strings.CutPrefix(path, "//"); ok {
		host, _, _ := strings.Cut(rest, "/")
		authority, path = path[:len("//")+len(host)], rest[len(host):]
	}
	return scheme, authority, path, query
}

// resolve returns the URL that a player requests for a reference (RFC 3986,
// section 5.2). It works on the text, since net/url meets one space by decoding
// and encoding the whole path, which makes "%2F" a slash and so names another object.
func resolve(base, ref string) string {
	baseScheme, baseAuthority, basePath, baseQuery := split(base)
	scheme, authority, path, query := split(ref)
	switch {
	case scheme != "":
	case authority != "":
		scheme = baseScheme
	case path == "":
		scheme, authority, path, query = baseScheme, baseAuthority, basePath, cmp.Or(query, baseQuery)
	default:
		scheme, authority = baseScheme, baseAuthority
		if path[0] != '/' {
			path = "/" + strings.TrimPrefix(basePath[:strings.LastIndexByte(basePath, '/')+1], "/") + path
		}
	}
	return scheme + authority + escape(withoutDots(path), playersEncode) + escape(query, queriesEncode)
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
