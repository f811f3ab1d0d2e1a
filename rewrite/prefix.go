package rewrite

import (
	"errors"
	"slices"
	"strings"
)

// Prefix is the URLs under a path, on one host or on many.
type Prefix struct {
	host string // a name, "*.suffix" or "*"
	path string // starts and ends with "/"
}

var everything = Prefix{"*", "/"}

// ParsePrefix reads "host", "host/path/", "*.suffix", "*.suffix/path/" or "*".
// A scheme in front is ignored. A path is a whole number of segments, so
// "host/video" means "host/video/".
func ParsePrefix(text string) (Prefix, error) {
	scheme, text, _ := cutScheme(text)
	authority, path, _ := strings.Cut(text, "/")
	path = "/" + path
	if !strings.HasSuffix(path, "/") {
		path += "/"
	}
	switch {
	case authority == "*" && path == "/":
		return everything, nil
	case authority == "*":
		return Prefix{}, errors.New(`"*" is every host and takes no path`)
	case strings.Contains(path, "*"):
		return Prefix{}, errors.New(`a path is a prefix already, and takes no "*"`)
	case strings.ContainsAny(path, "?# ") || hasControl(path):
		return Prefix{}, errors.New("a path prefix has no query, fragment or white space")
	case hasDotSegment(path):
		return Prefix{}, errors.New(`a path prefix has no "." or ".." segment`)
	}
	name, wild := strings.CutPrefix(authority, "*.")
	if strings.Contains(name, "*") {
		return Prefix{}, errors.New(`"*" stands alone, or for the leading labels as in "*.example.com"`)
	}
	host, err := canonicalHost(scheme, name)
	if wild {
		host = "*." + host
	}
	return Prefix{host, path}, err
}

func (p Prefix) String() string {
	if p.path == "/" {
		return p.host
	}
	return p.host + p.path
}

// ManyHosts reports whether p has a "*".
func (p Prefix) ManyHosts() bool { return strings.HasPrefix(p.host, "*") }

// OnEveryHost returns p's path with no regard to its host.
func (p Prefix) OnEveryHost() Prefix { return Prefix{"*", p.path} }

func (p Prefix) hasHost(host string) bool {
	return p.host == host || p.ManyHosts() && strings.HasSuffix(host, p.host[1:])
}

func (p Prefix) has(u URL) bool { return p.hasHost(u.host) && strings.HasPrefix(u.rest, p.path) }

func (p Prefix) covers(q Prefix) bool { return p.hasHost(q.host) && strings.HasPrefix(q.path, p.path) }

// meet returns what p and q have in common.
func (p Prefix) meet(q Prefix) (Prefix, bool) {
	both, ok := p.meetFold(q)
	return both, ok && strings.HasPrefix(both.path, p.path) && strings.HasPrefix(both.path, q.path)
}

// meetFold is meet with the case of paths ignored. As far as p's path goes, the
// result is spelled like it.
func (p Prefix) meetFold(q Prefix) (Prefix, bool) {
	both := p
	if p.hasHost(q.host) {
		both.host = q.host
	} else if !q.hasHost(p.host) {
		return Prefix{}, false
	}
	if hasPrefixFold(q.path, p.path) {
		both.path += q.path[len(p.path):]
		return both, true
	}
	return both, hasPrefixFold(p.path, q.path)
}

// Scope is the URLs that an upstream owns, or that a downstream serves.
type Scope []Prefix

// ParseScope reads each entry with ParsePrefix.
func ParseScope(entries ...string) (Scope, error) {
	s := make(Scope, len(entries))
	for i, entry := range entries {
		var err error
		if s[i], err = ParsePrefix(entry); err != nil {
			return nil, err
		}
	}
	return s, nil
}

// Has reports whether u is in s.
func (s Scope) Has(u URL) bool {
	return slices.ContainsFunc(s, func(p Prefix) bool { return p.has(u) })
}

// Covers reports whether all of other is in s.
func (s Scope) Covers(other Scope) bool { return indexFor(s, len(other)).Covers(other) }

// Intersect returns what is in both, with no entry inside another.
func (s Scope) Intersect(other Scope) Scope {
	return Index{entries: s}.intersect(indexFor(other, len(s)))
}
