package senders

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lazy"
	"github.com/tcdn/tcdn/rewrite"
)

// onHosts is for a ban that has a regex for hosts in X-Host, and one for paths.
func (r Request) onHosts(hosts, paths string) (specs []cdni.Spec, err error) {
	if matchesAll(hosts) && matchesAll(paths) { // The plan narrows it to what is the sender's.
		return startingWith("", ""), nil
	}
	names, err := r.hostsBy(hosts)
	if err != nil {
		return nil, fmt.Errorf("X-Host is %.100q; %w", hosts, err)
	}
	var outside []cdni.Spec
	for _, host := range names {
		more, err := searched(host, paths)
		if err != nil {
			return nil, err
		}
		// Where the sender has only a folder of a host, the paths may lie outside it. That would fail the whole trigger.
		if r.isOutside(host, more[0]) {
			outside = more
		} else {
			specs = append(specs, more...)
		}
	}
	if specs == nil {
		return outside, nil
	}
	return specs, nil
}

var hostName = lazy.Regexp(`^[\w.:-]+$`)

// hostsBy returns those of the sender's hosts in which a regex is found.
func (r Request) hostsBy(expr string) (hosts []string, _ error) {
	// TYPO3's varnishcache names one host exactly. FOSHttpCache, whose names are regexes, always sends X-Content-Type.
	if hostName().MatchString(expr) && !matchesAll(expr) && r.Header["X-Content-Type"] == nil {
		return []string{expr}, nil
	}
	inner, starts := strings.CutPrefix(expr, "^")
	inner, ends := strings.CutSuffix(inner, "$")
	if names, err := alternatives(inner); err == nil && starts && ends && (len(names) == 1 || strings.HasPrefix(inner, "(")) {
		return names, nil
	}
	re, err := regexp.Compile(expr)
	if err != nil {
		return nil, fmt.Errorf("it cannot be read: %w", err)
	}
	for _, p := range r.Owns {
		host, _, _ := strings.Cut(p.String(), "/")
		if p.ManyHosts() {
			return nil, fmt.Errorf("tcdn cannot list which hosts of %s it matches; name them, as in ^(a.example.com|b.example.com)$", host)
		}
		if re.MatchString(host) && !slices.Contains(hosts, host) {
			hosts = append(hosts, host)
		}
	}
	if hosts == nil {
		return nil, errors.New("it matches none of the sender's hosts")
	}
	return hosts, nil
}

// isOutside reports whether a pattern or regex is on a host of the sender's, and matches nothing of the sender's there.
func (r Request) isOutside(host string, s cdni.Spec) bool {
	whole, err := rewrite.ParseScope(host)
	own := rewrite.New(r.Owns, whole, nil)
	if err != nil || own.Empty() {
		return false
	}
	var narrowed []string
	if s.Type == cdni.Pattern {
		var p *rewrite.Pattern
		if p, err = rewrite.ParsePattern(s.Match); err == nil {
			narrowed, err = own.Pattern(p)
		}
	} else {
		var re *rewrite.Regex
		if re, err = rewrite.ParseRegex(s.Match); err == nil {
			narrowed, err = own.Regex(re)
		}
	}
	return err == nil && len(narrowed) == 0
}
