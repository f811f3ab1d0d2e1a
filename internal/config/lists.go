package config

import (
	"maps"
	"net/http"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"
)

// ListSource says how one upstream's object lists are fetched.
type ListSource struct {
	Origin  string            `key:"origin"`
	Headers map[string]Secret `key:"headers"`

	Header http.Header
}

// reservedHeaders would bring a part of a list, or one that cannot be read.
var reservedHeaders = []string{"Accept-Encoding", "Connection", "Content-Length", "If-Modified-Since", "If-None-Match", "Range", "Transfer-Encoding"}

func (c *Checker) checkListSource(key string, s *ListSource) {
	s.Origin = strings.TrimRight(s.Origin, "/")
	if c.Given(key + ".origin") {
		if u := c.checkURL(key+".origin", s.Origin); u != nil && strings.Contains(s.Origin, "?") {
			c.Fail(key+".origin", "takes no query")
		}
	}
	s.Header = http.Header{}
	for _, name := range slices.Sorted(maps.Keys(s.Headers)) {
		switch at := key + ".headers." + name; {
		case !httpguts.ValidHeaderFieldName(name):
			c.Fail(at, "is not the name of a header")
		case slices.Contains(reservedHeaders, http.CanonicalHeaderKey(name)):
			c.Fail(at, "is tcdn's own to set")
		case s.Header.Get(name) != "":
			c.Fail(at, "is given twice")
		default:
			c.CheckToken(at, s.Headers[name])
			s.Header.Set(name, string(s.Headers[name]))
		}
	}
}
