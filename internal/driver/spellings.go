package driver

import (
	"slices"
	"strconv"
	"strings"

	"github.com/tcdn/tcdn/internal/format/text"
)

// optional are the ASCII characters that one client escapes and another does not.
// No other escape stands for its character: "%2F" is not "/", and "%41" is not "A".
const optional = "\"<>`{}'^|[]"

// client is how one kind of client writes a link: the characters that it escapes in
// the path and in the query, besides a space and all that is not ASCII.
type client struct{ path, query string }

var clients = []client{
	{"\"<>`{}", "\"<>'"},           // Browsers that follow the URL Standard.
	{"\"<>`{}^", "\"<>'"},          // The same, since it added "^".
	{"\"<>`{}^|", "\"<>'"},         // Chromium.
	{"\"<>", "\"<>"},               // Older browsers.
	{"\"<>`{}^|[]", "\"<>`{}^|[]"}, // JavaScript's encodeURI.
	{optional, optional},           // Libraries that escape all that they may.
}

func (c client) write(rest string) string {
	path, query, hasQuery := strings.Cut(rest, "?")
	path = text.Escape(path, " "+c.path)
	if hasQuery {
		return path + "?" + text.Escape(query, " "+c.query)
	}
	return path
}

// AsRequested spells a path and query as a browser asks for it.
func AsRequested(rest string) string { return clients[0].write(rest) }

// Spellings returns each way in which clients ask for one path and query, and so each
// name under which a cache may hold it. The first is AsRequested. A plain URL has no other.
func Spellings(rest string) []string {
	if !strings.ContainsFunc(rest, func(r rune) bool { return r == '%' || r == ' ' || r > '~' || strings.ContainsRune(optional, r) }) {
		return []string{rest}
	}
	var all []string
	add := func(spelling string) {
		for _, s := range [...]string{spelling, mapEscapes(spelling, upperEscape), mapEscapes(spelling, lowerEscape)} {
			if !slices.Contains(all, s) {
				all = append(all, s)
			}
		}
	}
	// A page may link to it as given, or with none of the optional escapes.
	for _, link := range [...]string{rest, mapEscapes(rest, undoOptional)} {
		for _, c := range clients {
			add(c.write(link))
		}
		add(strings.ReplaceAll(link, " ", "%20")) // curl escapes nothing.
	}
	return all
}

// Forms is Spellings for one byte of a pattern or a regex, which was written as an
// escape or not. It says whether clients send the byte itself, and whether they send
// its escape, whose hex digits may be of either case.
func Forms(c byte, wasEscaped bool) (raw, escaped bool) {
	switch {
	case c == ' ':
		return false, true
	case c == '~' && wasEscaped: // Some clients undo this escape, and none adds it.
		return true, true
	case c > 0x7f || strings.IndexByte(optional, c) >= 0:
		return true, true
	}
	return !wasEscaped, wasEscaped
}

// Unescape returns the byte of the escape that s starts with, if it starts with one.
func Unescape(s string) (c byte, ok bool) {
	if len(s) < 3 || s[0] != '%' {
		return 0, false
	}
	n, err := strconv.ParseUint(s[1:3], 16, 8)
	return byte(n), err == nil
}

func mapEscapes(s string, replace func(escape string, c byte) string) string {
	var b strings.Builder
	for s != "" {
		if c, ok := Unescape(s); ok {
			b.WriteString(replace(s[:3], c))
			s = s[3:]
		} else {
			b.WriteByte(s[0])
			s = s[1:]
		}
	}
	return b.String()
}

func upperEscape(escape string, _ byte) string { return strings.ToUpper(escape) }
func lowerEscape(escape string, _ byte) string { return strings.ToLower(escape) }

func undoOptional(escape string, c byte) string {
	if raw, _ := Forms(c, true); raw {
		return string([]byte{c})
	}
	return escape
}
