package fake

import (
	"net/http"
	"path"
	"strings"
)

// cacheKey identifies a copy. Rest is the path and query, and Variant all else that the key has.
type cacheKey struct{ Scheme, Host, Rest, Variant string }

// Path is without the query.
func (o cacheKey) Path() string {
	p, _, _ := strings.Cut(o.Rest, "?")
	return p
}

// Keeping returns the path with only some of the parameters.
func (o cacheKey) Keeping(keeps func(name string) bool) string {
	rest, separator := o.Path(), "?"
	for _, parameter := range strings.FieldsFunc(o.Rest[len(rest):], func(r rune) bool { return r == '?' || r == '&' }) {
		if keeps(strings.Split(parameter, "=")[0]) {
			rest, separator = rest+separator+parameter, "&"
		}
	}
	return rest
}

// Tag is the name of the object's folder.
func (o cacheKey) Tag() string { return path.Base(path.Dir(o.Path())) }

// schemeless is the api.Key of a vendor that keeps one copy for both schemes.
func schemeless(o cacheKey, _ http.Header, _ Quirks) cacheKey {
	o.Scheme = ""
	return o
}

func (c *CDN) key(url string, h http.Header) (o cacheKey) {
	o.Scheme, url, _ = strings.Cut(url, "://")
	o.Host, o.Rest, _ = strings.Cut(url, "/")
	o.Rest = "/" + o.Rest
	if c.api.Key != nil {
		return c.api.Key(o, h, c.quirks)
	}
	return o
}
