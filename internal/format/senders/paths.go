package senders

import (
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lazy"
)

// methodHeaders say whether the path is a regex.
var methodHeaders = []string{"X-Purge-Method", "X-Vc-Purge-Method"}

var (
	// plainPrefix is a regex for all that starts with some plain text.
	plainPrefix = lazy.Regexp(`^([^*?+()\[\]{}|^$\\]*)\.\*$`)
	// virtualHost is how Plone names a page when its proxy rewrites URLs for Zope.
	virtualHost = lazy.Regexp(`^/VirtualHostBase/(https?)/([^/]+)(?:/[^?]*?)?/VirtualHostRoot((?:/_vh_[^/?]+)*)([/?].*)?$`)
)

// byTarget is for a request whose headers select nothing.
func (r Request) byTarget() ([]cdni.Spec, error) {
	host, target, method := r.Host, r.Target, ""
	for _, name := range methodHeaders {
		method += strings.ToLower(r.Header.Get(name))
	}
	if r.Method == http.MethodGet {
		target = target[len(getPrefix)-1:]
	}
	if found := virtualHost().FindStringSubmatch(target); found != nil {
		host = strings.TrimSuffix(found[2], map[string]string{"http": ":80", "https": ":443"}[found[1]])
		target = "/" + strings.TrimPrefix(strings.ReplaceAll(found[3], "/_vh_", "/")+found[4], "/")
	}
	url := []cdni.Spec{{Subject: cdni.Content, Type: cdni.URLs, Values: []string{"https://" + host + target}}}
	switch {
	case method == "exact":
		return url, nil
	case method == "regex":
		return anchored(host, target), nil
	case method != "" && method != "default":
		return nil, fmt.Errorf("X-Purge-Method is %.40q; it may be default, exact or regex", method)
	case target == "/" && method == "":
		// Senders that select by a header ask for "/", so a header that is not known may be what they mean.
		if name := r.firstHeader(isUnknown); name != "" {
			return nil, fmt.Errorf("%.60s is not understood, and may say what to purge; to purge the home page, leave it out or add X-Purge-Method: exact", name)
		}
	}
	switch {
	case target == "/purgeall" && r.Method == "PURGE", target == "/*", target == "/" && r.Method == "BAN":
		return startingWith(host, "/"), nil
	case strings.HasSuffix(target, "/.*"):
		return anchored(host, target), nil
	case strings.HasPrefix(target, "/@@purgebyid/"):
		return nil, errors.New("tcdn does not know which pages have this ID; have Plone send their URLs")
	case r.Method == "BAN":
		return wildcards(host, target)
	case method == "" && r.Method == "PURGE" && strings.HasPrefix(target, getPrefix):
		return nil, errors.New("it is not clear whether " + getPrefix + " is a part of the URL, or the location of nginx's purge module; " +
			"leave it out, as by giving the sender no purge location, or add X-Purge-Method: exact")
	case strings.Contains(target, "*"):
		return nil, errors.New(`it is not clear whether the "*" is a wildcard; end the path in "/.*" for all under it, or add X-Purge-Method: exact`)
	}
	return url, nil
}

// wildcards is for the path of a BAN, which one VCL takes for a regex and another for a URL.
func wildcards(host, target string) ([]cdni.Spec, error) {
	if strings.Contains(target, ".*") {
		return anchored(host, target), nil
	}
	if start, wild := strings.CutSuffix(target, "*"); wild && !strings.ContainsAny(start, "*?") { // As Drupal's are.
		return startingWith(host, start), nil
	}
	return nil, errors.New(`it is not clear whether a BAN is for this path or for all that match it; send PURGE for one URL, or end the path in "*"`)
}

func startingWith(host, path string) []cdni.Spec {
	expr := "https://" + host + strings.ReplaceAll(path, "$", "$$") + "*"
	return []cdni.Spec{{Subject: cdni.Content, Type: cdni.Pattern, Match: cdni.Match{Expr: expr, CaseSensitive: new(true)}}}
}

// anchored takes a regex for a path and query, from their start. A prefix becomes a pattern, which more downstreams take.
func anchored(host, expr string) []cdni.Spec {
	if found := plainPrefix().FindStringSubmatch(expr); found != nil {
		return startingWith(host, found[1])
	}
	if strings.Contains(expr, "|") { // Each alternative is for this host.
		expr = "(" + expr + ")"
	}
	expr = "^https://" + regexp.QuoteMeta(strings.ToLower(strings.TrimSuffix(host, ":443"))) + expr
	return []cdni.Spec{{Subject: cdni.Content, Type: cdni.Regex, Match: cdni.Match{Expr: expr, CaseSensitive: new(true), MatchQuery: new(true)}}}
}

func matchesAll(expr string) bool {
	return slices.Contains([]string{".", ".*", ".+", "^.*", "^.*$", ".*$", "/", "^/", "/.*", "^/.*", "^/.*$"}, expr)
}

var (
	plainText   = lazy.Regexp(`^[\w/~-]*$`)
	rooted      = lazy.Regexp(`^(\\?/|\((\\?/[^|()]*\|)*\\?/[^|()]*\))([^?*{].*)?$`)
	inGroup     = lazy.Regexp(`\\.|\[[^\]]*\]|\([^()]*\)`)
	literalHead = lazy.Regexp(`^([\w~-]|\\[.?-])([^?*{].*)?$`)
)

// searched takes a regex that may match anywhere in a path and query, as a ban's does.
func searched(host, expr string) ([]cdni.Spec, error) {
	if matchesAll(expr) {
		return startingWith(host, "/"), nil
	}
	outermost := expr
	for previous := ""; outermost != previous; {
		previous, outermost = outermost, inGroup().ReplaceAllString(outermost, "")
	}
	rest, fromStart := strings.CutPrefix(expr, "^")
	if after, anywhere := strings.CutPrefix(rest, ".*"); anywhere {
		rest, fromStart = after, false
	}
	switch {
	case strings.Contains(outermost, "|"):
	case fromStart && rooted().MatchString(rest) && plainText().MatchString(rest):
		return startingWith(host, rest), nil
	case fromStart && rooted().MatchString(rest):
		return anchored(host, rest), nil
	case !fromStart && rooted().MatchString(rest):
		return anchored(host, "(/.*)?"+rest), nil
	case !fromStart && literalHead().MatchString(rest):
		return anchored(host, "/.*"+rest), nil
	}
	return nil, fmt.Errorf(`%.100q cannot be kept to one host; start it with "^/", and put any "|" in parentheses`, expr)
}
