// Package conformance checks a CI/T server against RFC 8007, its extensions, its successor or the Open Caching API,
// from outside. It reads answers by itself and strictly, since package cdni forgives
// much that the standards do not.
//
// Every trigger that it sends selects only URLs in a folder with a random name
// under the host that it is given, even if the server overlooks what is wrong with it.
package conformance

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/capture"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
	"github.com/tcdn/tcdn/rewrite"
)

// Options say what to check.
type Options struct {
	// Server has its Root and its Dialect, which is one of Dialects.
	Server *cdni.Client
	// Credentials is set if the caller presents any.
	Credentials bool
	// Host is a name, with or without a path, that the caller may act on.
	Host string
	// PID is the caller's. ServerPID is needed only if the server does not tell it.
	PID, ServerPID cdni.PID
	// OtherToken is another upstream's, if there is one.
	OtherToken string
	// OtherPID is that upstream's, if it may act on Host too.
	OtherPID cdni.PID
	// Downstreams are those that the server sends triggers on to, if it is to be checked as a transit CDN.
	Downstreams []*endcdn.Edge
	// Capture, if it is not nil, gets every exchange with the server.
	Capture *capture.Log
	// Patience is how long one trigger may take to finish.
	Patience time.Duration
}

// Verdict is how a check went.
type Verdict string

// The verdicts. A SHOULD that is not met is a warning.
const (
	Pass Verdict = "pass"
	Fail Verdict = "FAIL"
	Warn Verdict = "warn"
	Skip Verdict = "skip"
)

// Report has the results in the order of the standard's sections.
type Report struct {
	Server   string `json:"server"`
	Standard string `json:"standard"`
	// Scope is what every URL that was sent starts with.
	Scope   string   `json:"scope"`
	Results []Result `json:"results"`
}

// Result is that of one check.
type Result struct {
	Section     string  `json:"section"`
	Level       string  `json:"level"`
	Requirement string  `json:"requirement"`
	Verdict     Verdict `json:"verdict"`
	// Detail says what was seen instead, or why nothing could be.
	Detail string `json:"detail,omitempty"`
	// Exchanges are the requests and answers behind a failure or a warning.
	Exchanges []*capture.Exchange `json:"exchanges,omitempty"`
}

// Count returns how many results have a verdict.
func (r *Report) Count(v Verdict) (n int) {
	for _, result := range r.Results {
		if result.Verdict == v {
			n++
		}
	}
	return n
}

// check is one requirement. v1 and v2 are its section and level in each
// edition, such as "4.1 MUST", or are empty where it has none.
type check struct {
	v1, v2      string
	requirement string
	run         func(*session) error
}

// skipped is why a check could tell nothing.
type skipped string

func (s skipped) Error() string { return string(s) }

// fatal ends the run, for a cause that is not the server's conformance.
type fatal struct{ error }

// Run returns an error only if the server cannot be checked at all.
func Run(ctx context.Context, o Options) (*Report, error) {
	host, err := rewrite.ParsePrefix(o.Host)
	if err != nil || host.ManyHosts() {
		return nil, fmt.Errorf("--host %q must be one host's name, with a path if the upstream owns only that", o.Host)
	}
	s := newSession(ctx, o, "https://"+strings.TrimSuffix(host.String(), "/")+"/tcdn-conform-"+strings.ToLower(rand.Text()[:12])+"/")
	defer s.cleanUp()
	r := &Report{Server: o.Server.Root, Standard: s.standard, Scope: s.scope}
	for _, c := range s.checks() {
		section, level, _ := strings.Cut(pick(s, c.v1, c.v2), " ")
		if section == "" {
			continue
		}
		s.trail = trail{}
		err := c.run(s)
		if _, ends := errors.AsType[fatal](err); ends || ctx.Err() != nil {
			return nil, cmp.Or(ctx.Err(), err)
		}
		result := resultOf(Result{Section: section, Level: level, Requirement: c.requirement}, err)
		if result.Verdict == Fail || result.Verdict == Warn {
			result.Exchanges = s.trail.evidence()
		}
		r.Results = append(r.Results, result)
	}
	slices.SortStableFunc(r.Results, func(a, b Result) int { return cmp.Compare(a.Section, b.Section) })
	return r, nil
}

func (s *session) checks() []check {
	all := slices.Concat(resourceChecks, collectionChecks, refusalChecks, s.extra)
	if len(s.Downstreams) > 0 {
		all = append(all, transitChecks...)
	}
	return slices.DeleteFunc(append(all, changeChecks...), func(c check) bool { return slices.Contains(s.lacks, c.requirement) })
}

func resultOf(r Result, err error) Result {
	switch _, skip := errors.AsType[skipped](err); {
	case err == nil:
		r.Verdict = Pass
		return r
	case skip:
		r.Verdict = Skip
	case r.Level == "MUST":
		r.Verdict = Fail
	default:
		r.Verdict = Warn
	}
	r.Detail = err.Error()
	return r
}

// pick returns what applies in the edition being checked.
func pick[T any](s *session, v1, v2 T) T {
	if s.v2 {
		return v2
	}
	return v1
}

// unless returns an error that says what was seen, unless that is right.
func unless(right bool, format string, args ...any) error {
	if right {
		return nil
	}
	return fmt.Errorf(format, args...)
}
