// Package signing is URI signing (RFC 9246): it verifies a signed URI, and signs another for the
// CDN that the request is redirected to. It also checks the JWTs that callers send as credentials.
//
// Its invariants:
//   - A new token allows no URI, client or time that the old one does not, and nothing of another upstream's.
//   - A container is compared with the whole of a URI in its normal form. A token with no container is rejected.
//   - A key set that cannot be read never replaces a good one.
//   - No error has any part of a key in it.
package signing

import (
	"net/url"
	"regexp"
	"strconv"
	"strings"
)

// Attribute is the default name of the parameter that has the token, and that of the cookie.
const Attribute = "URISigningPackage"

// These are from RFC 3986, section 2.2.
const (
	subDelimiters = "!$&'()*+,;="
	reserved      = ":/?#[]@" + subDelimiters
)

// IsAttribute reports whether a name will do in place of Attribute.
var IsAttribute = regexp.MustCompile(`^[A-Za-z0-9._~-]+$`).MatchString

// Cut takes the first token out of a URI, by sections 2 and 2.1.15.
func Cut(uri, attribute string) (bare, token string, found bool) {
	attribute += "="
	for from := 1; from < len(uri); {
		i := strings.Index(uri[from:], attribute)
		if i < 0 {
			break
		}
		name := from + i
		from = name + 1
		if !strings.ContainsAny(uri[name-1:name], reserved) {
			continue
		}
		start := name + len(attribute)
		end := start + strings.IndexAny(uri[start:]+"#", reserved)
		if end < len(uri) && strings.ContainsAny(uri[end:end+1], subDelimiters) {
			return uri[:name] + uri[end+1:], uri[start:end], true
		}
		return uri[:name-1] + uri[end:], uri[start:end], true
	}
	return uri, "", false
}

// attach puts a token at the end of the query, from where Cut takes it and nothing else.
func attach(uri, attribute, token string) string {
	uri, fragment, hasFragment := strings.Cut(uri, "#")
	if strings.Contains(uri, "?") {
		uri += "&"
	} else {
		uri += "?"
	}
	uri += attribute + "=" + token
	if hasFragment {
		return uri + "#" + fragment
	}
	return uri
}

// Normalize returns the form that containers are compared with (RFC 3986, sections 6.2.2
// and 6.2.3), as a user agent would ask for it. It returns "" for what is no http or https URI.
func Normalize(uri string) string {
	uri, _, _ = strings.Cut(uri, "#")
	scheme, rest, _ := strings.Cut(uri, "://")
	end := strings.IndexAny(rest+"/", "/?")
	scheme, host := strings.ToLower(scheme), strings.ToLower(rest[:end])
	if _, err := url.Parse(scheme + "://" + host); err != nil || host == "" || scheme != "http" && scheme != "https" {
		return ""
	}
	host = strings.TrimSuffix(host, ":")
	if scheme == "http" {
		host = strings.TrimSuffix(host, ":80")
	} else {
		host = strings.TrimSuffix(host, ":443")
	}
	path, query, hasQuery := strings.Cut(normalizeEscapes(rest[end:]), "?")
	uri = scheme + "://" + host + removeDotSegments(path)
	if hasQuery {
		return uri + "?" + query
	}
	return uri
}

// normalizeEscapes decodes unreserved characters, and writes every other escape in upper case.
// A stray % is escaped too, or it could make a new escape with what follows.
func normalizeEscapes(s string) string {
	const digits = "0123456789ABCDEF"
	var b strings.Builder
	for i := 0; i < len(s); i++ {
		c, escaped := s[i], false
		if c == '%' && i+2 < len(s) {
			if n, err := strconv.ParseUint(s[i+1:i+3], 16, 8); err == nil {
				c, escaped, i = byte(n), true, i+2
			}
		}
		unreserved := 'a' <= c|0x20 && c|0x20 <= 'z' || '0' <= c && c <= '9' || strings.IndexByte("-._~", c) >= 0
		if escaped && !unreserved || c == '%' || c <= ' ' || c > '~' {
			b.Write([]byte{'%', digits[c>>4], digits[c&15]})
		} else {
			b.WriteByte(c)
		}
	}
	return b.String()
}

// removeDotSegments follows RFC 3986, section 5.2.4.
func removeDotSegments(path string) string {
	var kept []string
	segments := strings.Split(strings.TrimPrefix(path, "/"), "/")
	for i, s := range segments {
		if s != "." && s != ".." {
			kept = append(kept, s)
			continue
		}
		if s == ".." && len(kept) > 0 {
			kept = kept[:len(kept)-1]
		}
		if i == len(segments)-1 {
			kept = append(kept, "")
		}
	}
	return "/" + strings.Join(kept, "/")
}

// splitURI returns a normal URI's scheme and host, and its path.
func splitURI(uri string) (origin, path string) {
	start := strings.Index(uri, "://") + len("://")
	start += strings.IndexByte(uri[start:], '/')
	end := strings.IndexByte(uri+"?", '?')
	return uri[:start], uri[start:end]
}
