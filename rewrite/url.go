package rewrite

import (
	"strings"

	"github.com/tcdn/tcdn/cdni"
)

// MaxURL is the length in bytes of the longest URL or pattern.
const MaxURL = 16 << 10

// URL is a content or metadata URL, split but never cleaned or re-encoded.
type URL struct {
	text string
	host string // lower case, without the scheme's default port
	rest string // from the path on; starts with "/"
}

// ParseURL refuses a URL that could leave the prefix that it seems to be under.
func ParseURL(text string) (URL, error) {
	if len(text) > MaxURL {
		return URL{}, tooLong("URL", MaxURL)
	}
	scheme, after, ok := cutScheme(text)
	if !ok {
		return URL{}, inexact("not an absolute http or https URL")
	}
	if hasControl(text) {
		return URL{}, inexact("the URL holds a control character")
	}
	end := strings.IndexAny(after, "/?#")
	if end < 0 {
		end = len(after)
	}
	host, err := canonicalHost(scheme, after[:end])
	if err != nil {
		return URL{}, err
	}
	u := URL{text, host, after[end:]}
	if !strings.HasPrefix(u.rest, "/") {
		u.rest = "/" + u.rest
	}
	if hasDotSegment(u.rest) {
		return URL{}, unsafe(`a URL with a "." or ".." segment could leave its prefix`)
	}
	return u, nil
}

func (u URL) String() string { return u.text }

// scheme is as given, with "://".
func (u URL) scheme() string { return u.text[:strings.IndexByte(u.text, '/')+len("//")] }

// Key names the object: URLs that differ only in scheme, in the case of the
// host or in a default port have the same key.
func (u URL) Key() string { return u.host + u.rest }

// PathKey is Key up to the end of the path.
func (u URL) PathKey() string {
	if end := strings.IndexAny(u.rest, "?#"); end >= 0 {
		return u.host + u.rest[:end]
	}
	return u.Key()
}

// AnyQuery returns the pattern for the URL's path with any query or none.
func (u URL) AnyQuery() cdni.Match {
	return cdni.Match{Expr: lower(u.scheme()) + escaper.Replace(u.PathKey()), CaseSensitive: new(true)}
}

// subject returns what of u a pattern or regex is matched against.
func (u URL) subject(withQuery bool) Prefix {
	if withQuery {
		return Prefix{u.host, u.rest}
	}
	path, _, _ := strings.Cut(u.rest, "?")
	return Prefix{u.host, path}
}

func cutScheme(text string) (scheme, after string, ok bool) {
	for _, s := range [...]string{"https://", "http://"} {
		if hasPrefixFold(text, s) {
			return text[:len(s)], text[len(s):], true
		}
	}
	return "", text, false
}

func hasPrefixFold(s, prefix string) bool {
	return len(s) >= len(prefix) && lower(s[:len(prefix)]) == lower(prefix)
}

// lower folds ASCII only. Unicode folding would let the Kelvin sign pass for a "k".
func lower(s string) string {
	for i := range len(s) {
		if 'A' <= s[i] && s[i] <= 'Z' {
			b := []byte(s)
			for j, c := range b {
				if 'A' <= c && c <= 'Z' {
					b[j] = c + 'a' - 'A'
				}
			}
			return string(b)
		}
	}
	return s
}

func hasControl(s string) bool {
	for i := range len(s) {
		if s[i] < ' ' || s[i] == 0x7f {
			return true
		}
	}
	return false
}

func canonicalHost(scheme, authority string) (string, error) {
	if strings.Contains(authority, "@") {
		return "", unsafe("a URL with user info could leave its host")
	}
	host := lower(authority)
	if len(scheme) != len("http://") {
		host = strings.TrimSuffix(host, ":443")
	}
	if len(scheme) != len("https://") {
		host = strings.TrimSuffix(host, ":80")
	}
	if !validHost(host) {
		return "", inexact("the host is not a name or address, with an optional port; write international names in Punycode")
	}
	return host, nil
}

func validHost(host string) bool {
	name, port, hasPort := strings.Cut(host, ":")
	extra := "-._"
	if strings.HasPrefix(host, "[") {
		var closed bool
		if name, port, closed = strings.Cut(host[1:], "]"); !closed {
			return false
		}
		if port, hasPort = strings.CutPrefix(port, ":"); !hasPort && port != "" {
			return false
		}
		extra = ":."
	}
	for i := range len(name) {
		if c := name[i]; (c < 'a' || c > 'z') && (c < '0' || c > '9') && strings.IndexByte(extra, c) < 0 {
			return false
		}
	}
	return name != "" && (!hasPort || port != "" && strings.Trim(port, "0123456789") == "")
}

// Caches differ in what they take for a dot or a slash, so every reading counts.
var separators = strings.NewReplacer("%2e", ".", "%2f", "/", "%5c", "/", `\`, "/", "%3b", ";")

func hasDotSegment(rest string) bool {
	path, _, _ := strings.Cut(rest, "?")
	if strings.ContainsAny(path, `%\`) {
		path = separators.Replace(lower(path))
	}
	if !strings.Contains(path, "/.") {
		return false
	}
	for segment := range strings.SplitSeq(path, "/") {
		if end := strings.IndexAny(segment, ";#"); end >= 0 {
			segment = segment[:end]
		}
		if segment == "." || segment == ".." {
			return true
		}
	}
	return false
}
