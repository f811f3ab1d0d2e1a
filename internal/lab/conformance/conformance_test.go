package conformance

import (
	"flag"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
)

var (
	editions    = []cdni.Dialect{cdni.V1, cdni.V2}
	allDialects = []cdni.Dialect{cdni.V1, cdni.V2, cdni.Ext, cdni.SVTA}
)

func newServer(d cdni.Dialect, f fault) *server {
	s := &server{words: wordsOf(d), dialect: d, v2: d.Edition() == 2, quirk: f.name, wire: f.wire, versions: map[string][]version{}}
	if f.transit {
		s.downstreams = []*endcdn.Edge{{PID: "AS64501:0", Dialect: d, KeepsTime: true}, {PID: "AS64502:0", Dialect: d, KeepsTime: true}}
	}
	return s
}

func (s *server) client(scheme string) *cdni.Client {
	return &cdni.Client{Root: scheme + "://cdn.test" + rootPath, Dialect: s.dialect, Token: "own", Transport: s, Elsewhere: s}
}

func (s *server) options() Options {
	o := Options{
		Server: s.client("https"), Credentials: true, Host: "w.test/mine", ForeignHost: "theirs.test", PID: "AS64496:1",
		OtherToken: "other", OtherPID: "AS64497:1", Downstreams: s.downstreams, Patience: 8 * time.Second,
	}
	if s.is("has no TLS") {
		o.Server = s.client("http")
	}
	return o
}

func (s *server) check(t *testing.T) (r *Report, err error) {
	synctest.Test(t, func(t *testing.T) { r, err = Run(t.Context(), s.options()) })
	return r, err
}

func (s *server) report(t *testing.T) *Report {
	t.Helper()
	r, err := s.check(t)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

var inOrder = flag.Bool("in-order", false, "run every check before the one that is being tested, which is slower")

// resultFor runs one check. If that judges what earlier checks have seen, it runs those that it needs first.
func (s *server) resultFor(t *testing.T, requirement string) (got Result) {
	wanted := func(c check) bool { return c.requirement == requirement }
	var needed []check
	switch {
	case slices.ContainsFunc(statusChecks, wanted):
		needed = slices.Concat(resourceChecks, collectionChecks, refusalChecks, extensionChecks, transitChecks, changeChecks)
	case slices.ContainsFunc(slices.Concat(filingChecks, historyChecks, validatorChecks), wanted):
		needed = slices.Concat(resourceChecks, collectionChecks, changeChecks, filingChecks, historyChecks)
	}
	synctest.Test(t, func(t *testing.T) {
		run, err := newSession(t.Context(), s.options())
		if err != nil {
			t.Fatal(err)
		}
		for _, c := range run.checks() {
			if !*inOrder && !wanted(c) && !slices.ContainsFunc(needed, func(n check) bool { return n.requirement == c.requirement }) {
				continue
			}
			if got, err = run.judge(c); err != nil {
				t.Fatal(err)
			}
			if wanted(c) {
				return
			}
		}
		t.Fatal("there is no such check")
	})
	return got
}

// requirementsOf returns those that are checked in a dialect.
func requirementsOf(d cdni.Dialect, transit bool) (all []string) {
	s := newServer(d, fault{transit: transit})
	for _, c := range (&session{Options: s.options(), words: s.words, v2: s.v2}).checks() {
		all = append(all, c.requirement)
	}
	return all
}

// dialectsFor returns the editions that have a check, or else the other dialects that have it.
func dialectsFor(requirement string, f fault) []cdni.Dialect {
	if f.only != "" {
		return []cdni.Dialect{f.only}
	}
	lacks := func(d cdni.Dialect) bool { return !slices.Contains(requirementsOf(d, true), requirement) }
	if found := slices.DeleteFunc(slices.Clone(editions), lacks); len(found) > 0 {
		return found
	}
	return slices.DeleteFunc(slices.Clone(allDialects), lacks)
}

func allFaults() caughtBy {
	all := maps.Clone(lapses)
	for _, row := range faultsByRow {
		for requirement, faults := range row {
			all[requirement] = slices.Concat(all[requirement], faults)
		}
	}
	return all
}

func TestEveryFaultIsCaughtByItsCheck(t *testing.T) {
	t.Parallel()
	for requirement, faults := range allFaults() {
		for _, f := range faults {
			dialects := dialectsFor(requirement, f)
			if len(dialects) == 0 {
				t.Errorf("there is no check that %s", requirement)
			}
			for _, d := range dialects {
				t.Run(string(d)+" "+f.name, func(t *testing.T) {
					t.Parallel()
					f := f
					f.transit = f.transit || !slices.Contains(requirementsOf(d, false), requirement)
					s := newServer(d, f)
					got, want := s.resultFor(t, requirement), Warn
					if got.Level == "MUST" && !f.warns {
						want = Fail
					}
					if got.Verdict != want || got.Detail == "" {
						t.Errorf("%s: got %s (%s), want %s", requirement, got.Verdict, got.Detail, want)
					} else if len(got.Exchanges) == 0 && f.name != "has no TLS" {
						t.Errorf("%s: no exchange is shown", requirement)
					}
					s.wasAskedOnlyForMadeUpURLs(t)
				})
			}
		}
	}
}

func TestEveryCheckHasAFault(t *testing.T) {
	faults := allFaults()
	for _, d := range allDialects {
		for _, requirement := range requirementsOf(d, true) {
			if len(faults[requirement]) == 0 {
				t.Errorf("%s: no fault breaks %q", d, requirement)
			}
		}
	}
}

var (
	anyURL     = regexp.MustCompile(`://[^"]*`)
	allowedURL = regexp.MustCompile(`^://((w\.test/mine|w\\\\\.test/mine|theirs\.test)/tcdn-conform-\w{12}/|cdn\.test/triggers/)`)
)

// wasAskedOnlyForMadeUpURLs looks at all that was sent, whatever the server made of it.
func (s *server) wasAskedOnlyForMadeUpURLs(t *testing.T) {
	t.Helper()
	for _, x := range s.seen {
		for _, url := range anyURL.FindAllString(x.sent, -1) {
			if !allowedURL.MatchString(url) {
				t.Errorf("%s is outside the run's folder", url)
			}
		}
	}
}

func TestACorrectServerPassesEveryCheckAndIsLeftAsItWas(t *testing.T) {
	t.Parallel()
	// These need a server that takes a liberty.
	unobserved := []string{"an expired trigger is in no collection", "a trigger is cancelling while it is being deleted"}
	for _, d := range allDialects {
		for _, transit := range []bool{false, true} {
			s := newServer(d, fault{transit: transit})
			for _, result := range s.report(t).Results {
				if want := map[bool]Verdict{true: Skip, false: Pass}[slices.Contains(unobserved, result.Requirement)]; result.Verdict != want {
					t.Errorf("%s, transit %t: %s: %s (%s)", d, transit, result.Requirement, result.Verdict, result.Detail)
				}
			}
			if slices.ContainsFunc(s.triggers, func(t *trigger) bool { return !t.deleted }) {
				t.Errorf("%s: a trigger was left behind", d)
			}
			s.wasAskedOnlyForMadeUpURLs(t)
		}
	}
}

func TestTheLabsEndCDNGetsNoFailureOrWarning(t *testing.T) {
	t.Parallel()
	for _, d := range allDialects {
		synctest.Test(t, func(t *testing.T) {
			edge := &endcdn.Edge{PID: serverPID, Dialect: d, Token: "own", KeepsTime: true}
			edge.Misbehave(endcdn.Faults{Takes: 3 * time.Second})
			o := newServer(d, wire("", func(x *exchange) {
				w := httptest.NewRecorder()
				x.Body = io.NopCloser(strings.NewReader(x.sent))
				edge.ServeHTTP(w, x.Request)
				x.status, x.header, x.body = w.Code, w.Header(), w.Body.String()
			})).options()
			o.OtherToken, o.ForeignHost = "", "" // It has one upstream, which owns every host.
			r, err := Run(t.Context(), o)
			if err != nil {
				t.Fatal(err)
			}
			for _, result := range r.Results {
				if result.Verdict == Fail || result.Verdict == Warn {
					t.Errorf("%s: %s: %s (%s)", d, result.Requirement, result.Verdict, result.Detail)
				}
			}
		})
	}
}

func TestNothingThatTheStandardAllowsIsAFailure(t *testing.T) {
	t.Parallel()
	for _, f := range liberties {
		for _, d := range dialectsFor("a trigger is created with 201", f) {
			t.Run(string(d)+" "+f.name, func(t *testing.T) {
				t.Parallel()
				for _, result := range newServer(d, f).report(t).Results {
					if result.Verdict == Fail || result.Verdict == Warn && !f.warns {
						t.Errorf("%s: %s (%s)", result.Requirement, result.Verdict, result.Detail)
					}
				}
			})
		}
	}
}

func TestWhatCannotBeObservedIsSkipped(t *testing.T) {
	t.Parallel()
	atOnce, noCancel := fault{name: "finishes at once", only: cdni.V1}, wire("", on(cancels, answers(501)))
	for requirement, f := range map[string]fault{
		"a trigger's ETag changes when it does":                             atOnce,
		"mtime moves on when a trigger changes":                             atOnce,
		"a trigger never goes back to an earlier state":                     atOnce,
		"a trigger is in the right collections before it has finished":      atOnce,
		"a cancel is answered, and one that is accepted takes effect":       atOnce,
		"a cancel comes to an end":                                          noCancel,
		"a cancel does not change a finished trigger's state":               noCancel,
		"a collection's ETag changes when it does":                          wire("", withHeader("ETag", "")),
		"Last-Modified moves on when a trigger or a collection changes":     wire("", withHeader("Last-Modified", "")),
		"every trigger is in the collection for its state, and in no other": {name: "has no filtered collections", only: cdni.V1},
		"a trigger does not run before its time window":                     {name: "has no policies"},
		"a trigger with an unknown prerequisite fails with eextension":      {name: "has no policies", transit: true},
		"a modification that cannot be kept to is answered with 409":        {name: "does not modify"},
		"a trigger that has failed at one downstream fails":                 {name: "says processed at once", transit: true},
		"another upstream can neither read nor list a trigger":              wire("", refusesOther(401)),
		"in a diamond, each upstream can act on the content":                {wire: refusesOther(403), transit: true},
		"a deleted trigger is in no collection":                             wire("", on(readsCollection, answers(500))),
		"HEAD is supported":                                                 wire("", on(`^HEAD`, answers(429))),
	} {
		for _, d := range dialectsFor(requirement, f) {
			if got := newServer(d, f).resultFor(t, requirement); got.Verdict != Skip || got.Detail == "" {
				t.Errorf("%s: %s: %s (%s)", d, requirement, got.Verdict, got.Detail)
			}
		}
	}
}

func TestTriggersOfOthersAreLeftAloneWhereverLocationPoints(t *testing.T) {
	for _, d := range editions {
		s := newServer(d, wire("never finishes", withHeader("Location", rootPath+"/0")))
		theirs := &trigger{link: rootPath + "/0", owner: "own", state: "active", asked: object{}}
		s.triggers = append(s.triggers, theirs)
		if s.report(t); theirs.deleted || theirs.state != "active" {
			t.Errorf("%s: it is now %+v", d, theirs)
		}
	}
}

func TestAServerThatCannotBeCheckedIsNoFailure(t *testing.T) {
	for status, want := range map[int]string{http.StatusUnauthorized: "--token", http.StatusForbidden: "--host"} {
		_, err := newServer(cdni.V2, wire("", answers(status))).check(t)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%d: %v", status, err)
		}
	}
	for _, host := range []string{"*.w.test", "*", "w test"} {
		for flag, o := range map[string]Options{"--host": {Host: host}, "--foreign-host": {Host: "w.test", ForeignHost: host}} {
			if _, err := Run(t.Context(), o); err == nil || !strings.HasPrefix(err.Error(), flag) {
				t.Errorf("%s %q: %v", flag, host, err)
			}
		}
	}
}

func TestAFailureShowsTheRequestAndTheAnswerAndNoCredential(t *testing.T) {
	r := newServer(cdni.V2, wire("", on("^DELETE", answers(http.StatusTeapot)))).report(t)
	var p text.Page
	r.Draw(&p)
	drawn := strings.Join(p.Lines, "\n")
	if !regexp.MustCompile(`> DELETE https://cdn.test/triggers/\d+\n +(> .*\n +)*< 418`).MatchString(drawn) || strings.Contains(drawn+string(text.JSON(r)), "Bearer") {
		t.Error(drawn)
	}
}
