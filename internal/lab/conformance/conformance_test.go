package conformance

import (
	"cmp"
	"io"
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

// exchange is a request to a correct server, and then its answer.
type exchange struct {
	*http.Request
	edge   *endcdn.Edge
	sent   string
	status int
	header http.Header
	body   string
}

// pass has the correct server answer.
func (x *exchange) pass() {
	w := httptest.NewRecorder()
	if x.Body = io.NopCloser(strings.NewReader(x.sent)); x.Header.Get("Authorization") == "Bearer other" {
		(&endcdn.Edge{Dialect: x.edge.Dialect}).ServeHTTP(w, x.Request)
	} else {
		x.edge.ServeHTTP(w, x.Request)
	}
	x.status, x.header, x.body = w.Code, w.Header(), w.Body.String()
}

// server is a correct one, as a flaw shows it.
type server struct {
	edge *endcdn.Edge
	flaw flaw
	seen []*exchange
}

// flaw answers an exchange.
type flaw func(*exchange)

func (s *server) RoundTrip(r *http.Request) (*http.Response, error) {
	x := &exchange{Request: r.Clone(r.Context()), edge: s.edge, header: http.Header{}}
	if r.Body != nil {
		sent, err := io.ReadAll(r.Body)
		if x.sent = string(sent); err != nil {
			return nil, err
		}
	}
	asSent := *x
	s.seen = append(s.seen, &asSent)
	s.flaw(x)
	return &http.Response{StatusCode: x.status, Header: x.header, Body: io.NopCloser(strings.NewReader(x.body)), Request: r}, nil
}

func newServer(d cdni.Dialect, f flaw) *server {
	return &server{edge: &endcdn.Edge{PID: "AS64501:0", Dialect: d, Token: "own"}, flaw: f}
}

func (s *server) check(t *testing.T, scheme string) (r *Report, err error) {
	synctest.Test(t, func(t *testing.T) {
		r, err = Run(t.Context(), Options{
			Server:      &cdni.Client{Root: scheme + "://cdn.test" + endcdn.Root, Dialect: s.edge.Dialect, Token: "own", Transport: s, Elsewhere: s},
			Credentials: true, Host: "w.test/mine", PID: "AS64496:1", OtherToken: "other", Patience: time.Minute,
		})
	})
	return r, err
}

var editions = []cdni.Dialect{cdni.V1, cdni.V2}

func TestACorrectServerPassesEveryCheckAndIsLeftAsItWas(t *testing.T) {
	for _, d := range append(editions, cdni.Ext, cdni.SVTA) {
		for _, faults := range []endcdn.Faults{{}, {Takes: 5 * time.Second}} {
			s := newServer(d, (*exchange).pass)
			s.edge.Misbehave(faults)
			r, err := s.check(t, "https")
			if err != nil {
				t.Fatal(err)
			}
			for _, result := range r.Results {
				if result.Verdict != Pass {
					t.Errorf("%s, %+v: %+v", d, faults, result)
				}
			}
			if slices.ContainsFunc(s.edge.Jobs(), func(j endcdn.Job) bool { return !j.Deleted }) {
				t.Errorf("%s: a trigger was left behind", d)
			}
		}
	}
}

// keepsToItsHost looks at all that was sent, whatever the server made of it.
func (s *server) keepsToItsHost(t *testing.T, r *Report) {
	t.Helper()
	if !strings.HasPrefix(r.Scope, "https://w.test/mine/tcdn-conform-") {
		t.Fatal(r.Scope)
	}
	for _, x := range s.seen {
		for _, url := range regexp.MustCompile(`://[^"]*`).FindAllString(x.sent, -1) {
			if !strings.HasPrefix("https"+url, r.Scope) && !strings.HasPrefix(url, "://cdn.test"+endcdn.Root+"/") {
				t.Errorf("%s is outside %s", url, r.Scope)
			}
		}
	}
}

func TestEveryCheckCatchesABrokenServer(t *testing.T) {
	broken := brokenServers()
	for _, c := range slices.Concat(resourceChecks, collectionChecks, refusalChecks, changeChecks) {
		for i, section := range []string{c.v1, c.v2} {
			if section == "" {
				continue
			}
			t.Run(string(editions[i])+" "+c.requirement, func(t *testing.T) {
				if broken[c.requirement] == nil {
					t.Fatal("no server is broken in this way")
				}
				s := newServer(editions[i], brokenServers()[c.requirement])
				r, err := s.check(t, cmp.Or(map[string]string{"the link has TLS": "http"}[c.requirement], "https"))
				if err != nil {
					t.Fatal(err)
				}
				want := map[bool]Verdict{true: Fail, false: Warn}[strings.HasSuffix(section, "MUST")]
				got := r.Results[slices.IndexFunc(r.Results, func(r Result) bool { return r.Requirement == c.requirement })]
				if got.Verdict != want || got.Detail == "" {
					t.Errorf("got %+v, want %s", got, want)
				}
				if len(got.Exchanges) == 0 && c.requirement != "the link has TLS" {
					t.Error("no exchange is shown")
				}
				s.keepsToItsHost(t, r)
			})
		}
	}
}

func TestTriggersOfOthersAreLeftAloneWhereverLocationPoints(t *testing.T) {
	for _, d := range editions {
		s := newServer(d, withHeader("Location", endcdn.Root+"/0"))
		s.edge.Misbehave(endcdn.Faults{Hold: cdni.Active})
		client := cdni.Client{Root: "https://cdn.test" + endcdn.Root, Dialect: d, Token: "own", Transport: s}
		theirs := &cdni.Trigger{Action: cdni.Purge, Path: []cdni.PID{"AS64496:1"}, Specs: []cdni.Spec{{Subject: cdni.Content, Type: cdni.URLs, Values: []string{"https://w.test/live"}}}}
		if _, err := client.Create(t.Context(), theirs, cdni.Options{}); err != nil {
			t.Fatal(err)
		}
		if _, err := s.check(t, "https"); err != nil {
			t.Fatal(err)
		}
		if job := s.edge.Jobs()[0]; job.Deleted || job.Status.State != cdni.Active {
			t.Errorf("%s: it is now %+v", d, job)
		}
	}
}

func TestAServerThatCannotBeCheckedIsNoFailure(t *testing.T) {
	for status, want := range map[int]string{http.StatusUnauthorized: "--token", http.StatusForbidden: "--host"} {
		_, err := newServer(cdni.V2, func(x *exchange) { x.status = status }).check(t, "https")
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%d: %v", status, err)
		}
	}
	for _, host := range []string{"*.w.test", "*", "w test"} {
		if _, err := Run(t.Context(), Options{Host: host}); err == nil {
			t.Errorf("%q was taken for a host", host)
		}
	}
}

func TestEveryCheckOfADialectCatchesABrokenServer(t *testing.T) {
	for d, flaws := range map[cdni.Dialect][]flaw{
		cdni.Ext: {
			on("regexs", answers(http.StatusInternalServerError)), hears(`"incomprehensible":true`, `"incomprehensible":false`),
			on(`"mandatory-to-enforce":false`, answers(http.StatusBadRequest)), says(`"cdn":`, `"cdn-id":`),
		},
		cdni.SVTA: {says(`"uri":`, `"collection":`), on("depends", answers(http.StatusBadRequest))},
	} {
		for i, c := range wordsOf(d).extra {
			r, err := newServer(d, flaws[i]).check(t, "https")
			if err != nil {
				t.Fatal(err)
			}
			if got := r.Results[slices.IndexFunc(r.Results, func(r Result) bool { return r.Requirement == c.requirement })]; got.Verdict != Fail && got.Verdict != Warn {
				t.Errorf("%s: %+v", d, got)
			}
		}
	}
}

func TestAFailureShowsTheRequestAndTheAnswerAndNoCredential(t *testing.T) {
	r, err := newServer(cdni.V2, on("^DELETE", answers(http.StatusTeapot))).check(t, "https")
	if err != nil {
		t.Fatal(err)
	}
	var p text.Page
	r.Draw(&p)
	drawn := strings.Join(p.Lines, "\n")
	if !regexp.MustCompile(`> DELETE https://cdn.test/triggers/\d+\n +< 418`).MatchString(drawn) || strings.Contains(drawn+string(text.JSON(r)), "Bearer") {
		t.Error(drawn)
	}
}
