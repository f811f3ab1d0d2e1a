package urllist

import (
	"fmt"
	"strings"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/rewrite"
)

var patternEscaper = strings.NewReplacer("$", "$$", "*", "$*", "?", "$?")

// Prefix returns the pattern for all that starts with a URL. It tells upper case from lower, as every vendor does.
func Prefix(url string) (m cdni.Match, _ error) {
	if err := Check(url); err != nil {
		return m, err
	}
	u, err := rewrite.ParseURL(url)
	switch {
	case err != nil:
		return m, fmt.Errorf("%.100q: %w", url, err)
	case strings.HasSuffix(url, "*"): // As a character, it would match nothing, and succeed.
		return m, fmt.Errorf(`%.100q is a prefix already; leave out the "*"`, url)
	case strings.Contains(url, "#"):
		return m, fmt.Errorf(`%.100q has a fragment, which no cache sees; leave it out, or write "#" as %%23`, url)
	}
	// The key has a "/" after the host, so the pattern cannot run on into a longer name.
	m = cdni.Match{Expr: strings.ToLower(url[:strings.Index(url, "//")+len("//")]) + patternEscaper.Replace(u.Key()) + "*", CaseSensitive: new(true)}
	if strings.Contains(url, "?") {
		m.MatchQuery = new(true)
	}
	return m, nil
}

// Host returns the pattern for all of one host. It may be written as an origin.
func Host(host string) (cdni.Match, error) {
	url := host
	if !strings.Contains(url, "://") {
		url = "https://" + url
	}
	_, name, _ := strings.Cut(strings.TrimSuffix(url, "/"), "://")
	if _, err := rewrite.ParseURL(url); err != nil || strings.ContainsAny(name, "/?#*") {
		return cdni.Match{}, fmt.Errorf("%.100q is not one host, such as www.example.com; a folder needs a prefix", host)
	}
	return Prefix(url)
}
