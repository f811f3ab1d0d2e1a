// Package conformance checks a CI/T server against RFC 8007, its extensions, its successor or the Open Caching API,
// from outside. It reads answers by itself and strictly, since package cdni forgives
// much that the standards do not.
//
// Every trigger that it sends selects only URLs in a folder with a random name
// under a host that it is given, even if the server overlooks what is wrong with it.
package conformance

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/capture"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
)

// Options say what to check.
type Options struct {
	// Server has its Root and its Dialect, which is one of Dialects.
	Server *cdni.Client
	// Credentials is set if the caller presents any.
	Credentials bool
	// Host is a name, with or without a path, that the caller may act on.
	Host string
	// ForeignHost, if it is set, is one that the caller may not act on.
	ForeignHost string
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

// The verdicts. A SHOULD that is not met is a warning, and so is a MUST that seems broken but is not proved to be.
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
	// Every URL that was sent starts with Scope, or with ForeignScope if there is one.
	Scope        string   `json:"scope"`
	ForeignScope string   `json:"foreign-scope,omitempty"`
	Results      []Result `json:"results"`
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

const errPutOff = skipped("the server kept putting a request off")

// unproved is what looks like a fault and may not be one, such as work that is only slow. It gives a warning.
type unproved struct{ error }

// fatal ends the run, for a cause that is not the server's conformance.
type fatal struct{ error }

// Run returns an error only if the server cannot be checked at all.
func Run(ctx context.Context, o Options) (*Report, error) {
	s, err := newSession(ctx, o)
	if err != nil {
		return nil, err
	}
	defer s.cleanUp()
	r := &Report{Server: o.Server.Root, Standard: s.standard, Scope: s.scope, ForeignScope: s.foreignScope}
	for _, c := range s.checks() {
		result, err := s.judge(c)
		if err != nil {
			return nil, err
		}
		r.Results = append(r.Results, result)
	}
	slices.SortStableFunc(r.Results, func(a, b Result) int { return cmp.Compare(a.Section, b.Section) })
	return r, nil
}

// checks returns those that apply, in the order in which they must run.
func (s *session) checks() []check {
	all := slices.Concat(resourceChecks, collectionChecks, refusalChecks, s.extra)
	if s.hasExtensions() {
		all = append(all, extensionChecks...)
	}
	if len(s.Downstreams) > 0 {
		all = append(all, transitChecks...)
	}
	if len(s.Downstreams) > 0 && s.hasExtensions() {
		all = append(all, relayedExtensionCheck)
	}
	all = slices.Concat(all, accessChecks, changeChecks, filingChecks, historyChecks, validatorChecks, statusChecks)
	return slices.DeleteFunc(all, func(c check) bool { return pick(s, c.v1, c.v2) == "" || slices.Contains(s.lacks, c.requirement) })
}

// judge runs a check. It returns an error only if the run must end.
func (s *session) judge(c check) (Result, error) {
	s.trail = trail{}
	err := c.run(s)
	if _, ends := errors.AsType[fatal](err); ends || s.ctx.Err() != nil {
		return Result{}, cmp.Or(s.ctx.Err(), err)
	}
	if slices.ContainsFunc(s.trail.made, putOff) {
		err = errPutOff
	}
	r := Result{Requirement: c.requirement, Verdict: Pass}
	r.Section, r.Level, _ = strings.Cut(pick(s, c.v1, c.v2), " ")
	if err == nil {
		return r, nil
	}
	r.Verdict, r.Detail = Skip, err.Error()
	if _, skip := errors.AsType[skipped](err); skip {
		return r, nil
	}
	r.Verdict, r.Exchanges = Fail, s.trail.evidence()
	if _, doubt := errors.AsType[unproved](err); doubt || r.Level != "MUST" {
		r.Verdict = Warn
	}
	return r, nil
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
