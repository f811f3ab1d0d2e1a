package driver

import (
	"fmt"
	"strings"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/rewrite"
)

// Split returns a URL's host, and its path and query. No client sends a fragment.
func Split(url string) (host, rest string, err error) {
	u, err := rewrite.ParseURL(url)
	if err != nil {
		return "", "", err
	}
	host, rest, _ = strings.Cut(u.Key(), "/")
	rest, _, _ = strings.Cut(rest, "#")
	return host, "/" + rest, nil
}

// DefaultPort returns that of http or https.
func DefaultPort(scheme string) string {
	return map[string]string{"http": "80", "https": "443"}[scheme]
}

// Cannot returns the error for an item that a downstream has no name for.
func Cannot(format string, args ...any) error {
	return &rewrite.Error{Code: cdni.ESpec, Cause: fmt.Sprintf(format, args...)}
}

// CheckTag refuses a CCID that a CDN would read as several tags, or as none.
func CheckTag(cdn, tag string, longest int, forbidden string) error {
	if i := strings.IndexFunc(tag, func(r rune) bool { return r <= ' ' || r > '~' || strings.ContainsRune(forbidden, r) }); i >= 0 {
		return Cannot("a tag at %s cannot hold %.1q", cdn, tag[i:])
	}
	if tag == "" || len(tag) > longest {
		return Cannot("a tag at %s has 1 to %d characters", cdn, longest)
	}
	return nil
}
