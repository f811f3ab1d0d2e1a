// Package senders reads the requests with which content management systems purge a
// cache. It finds what the sender meant, or returns an error: a request that is
// misread would be answered 200, and purge too little or too much. It is pure.
//
// docs/reference/senders.md has each sender's form, and where that was taken from.
package senders

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lazy"
	"github.com/tcdn/tcdn/rewrite"
)

// Request is one to the PURGE listener.
type Request struct {
	Method string
	// Host is the site that it is about. Target is its path and query, as they came.
	Host, Target string
	Header       http.Header
	// Owns is the sender's content, in which a ban's regex for hosts is searched.
	Owns rewrite.Scope
}

// Methods are those that senders use. A GET counts only under getPrefix.
var Methods = []string{"PURGE", "BAN", "PURGEKEYS", "PURGETAGS", "URIBAN"}

// getPrefix is where Nginx Helper asks for the path that it wants purged.
const getPrefix = "/purge/"

// IsPurge reports whether a request asks for anything to be purged.
func IsPurge(method, target string) bool {
	return slices.Contains(Methods, method) || method == http.MethodGet && strings.HasPrefix(target, getPrefix)
}

// Read returns the trigger that a request stands for.
func Read(r Request) (*cdni.Trigger, error) {
	specs, err := r.specs()
	if err != nil {
		return nil, err
	}
	t := &cdni.Trigger{Dialect: cdni.V2, Action: cdni.Purge, Specs: specs}
	if r.Header.Get("Fastly-Soft-Purge") == "1" || r.Header["Xkey-Softpurge"] != nil {
		t.Action = cdni.Invalidate
	}
	return t, nil
}

func (r Request) specs() ([]cdni.Spec, error) {
	if r.Host == "" || !strings.HasPrefix(r.Target, "/") {
		return nil, errors.New("name the object by Host and a path")
	}
	if name := r.firstHeader(isUnknownSelector); name != "" {
		return nil, fmt.Errorf("%.60s is not understood, and seems to say what to purge; docs/reference/senders.md lists what tcdn takes", name)
	}
	tags, all, err := r.tags()
	if err != nil {
		return nil, err
	}
	hosts, paths, err := r.banned()
	if err != nil {
		return nil, err
	}
	flush, err := r.flushes()
	switch narrowed := paths != "" && !matchesAll(paths); {
	case err != nil:
		return nil, err
	case (tags != nil || all || flush) && narrowed || tags != nil && (flush || hosts != "" && !matchesAll(hosts)):
		return nil, errors.New("it has two conditions, such as tags and a URL, and no trigger can purge only what meets both; send one")
	case tags != nil && !all:
		return []cdni.Spec{{Subject: cdni.Content, Type: cdni.CCIDs, Values: tags}}, nil
	case all || flush || paths == "" && hosts != "" && !matchesAll(hosts):
		paths = ".*"
	case paths == "":
		return r.byTarget()
	}
	if hosts == "" {
		return searched(r.Host, paths)
	}
	return r.onHosts(hosts, paths)
}

// flushHeaders ask for everything, in FOSHttpCache and in two extensions of TYPO3.
var flushHeaders = []string{"Clear-Cache", "Varnish-Ban-All", "X-Ban-All"}

func (r Request) flushes() (bool, error) {
	for _, name := range flushHeaders {
		switch value := strings.ToLower(r.Header.Get(name)); {
		case r.Header[name] == nil:
		case value == "1" || value == "true":
			return true, nil
		default:
			return false, fmt.Errorf("%s is %.40q; to purge everything it must be 1 or true", name, value)
		}
	}
	return false, nil
}

// banned returns the regexes for hosts and for paths that a BAN has in its headers, if any.
func (r Request) banned() (hosts, paths string, err error) {
	paths = r.Header.Get("X-Ban-Regex")
	if r.Method != "BAN" { // On a PURGE, X-Host and X-Url are a proxy's.
		return "", paths, nil
	}
	if types := r.Header.Get("X-Content-Type"); types != "" && !matchesAll(types) {
		return "", "", errors.New("X-Content-Type selects by the type of content, which no trigger can")
	}
	return r.Header.Get("X-Host"), cmp.Or(paths, r.Header.Get("X-Url")), nil
}

var (
	// understood are the headers that are read here, or that only come along with those.
	understood = slices.Concat(tagHeaders, flushHeaders, methodHeaders, []string{
		"X-Ban-Regex", "Varnish-Ban-Typo3-Pid", "Varnish-Ban-Typo3-Sitename", "X-Host", "X-Url", "X-Content-Type", "Fastly-Soft-Purge", "X-Vc-Purge-Key",
	})
	// selector finds a header that seems to say what to purge.
	selector = lazy.Regexp(`(?i)(^|-)(bans?|invalidates?|invalidation|purge|flush|clear|tags?|pattern|regexp?|pool|xkey|surrogate-keys?)(-|$)`)
	// ordinary finds those that clients, proxies and tracers add to any request.
	ordinary = lazy.Regexp(`(?i)^(accept|content|if|proxy|sec|cf|cdn|x-forwarded|x-original|x-real|x-amzn?|x-b3|x-datadog|x-dynatrace|x-envoy|x-instana|x-newrelic|x-ot|x-request|x-goog|x-cloud|x-ms|x-blackfire|dd|ot|uberctx|sw8|l5d)(-|$)` +
		`|^(authorization|b3|baggage|cache-control|connection|cookie|date|dnt|expect|fastly-key|forwarded|from|idempotency-key|keep-alive|newrelic|origin|pragma|prefer|priority|referer|te|upgrade|user-agent|via|x-varnish|x-requested-with)$` +
		`|trace|correlation|request-(id|context)|-(token|secret)$|api-key$`)
)

func isUnknown(name string) bool {
	return !slices.Contains(understood, name) && !ordinary().MatchString(name)
}

func isUnknownSelector(name string) bool { return isUnknown(name) && selector().MatchString(name) }

// firstHeader returns the first in the alphabet that passes a test, or "".
func (r Request) firstHeader(test func(name string) bool) (first string) {
	for name := range r.Header {
		if (first == "" || name < first) && test(name) {
			first = name
		}
	}
	return first
}
