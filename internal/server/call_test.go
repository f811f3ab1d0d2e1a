package server

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/labstack/echo/v4"
	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/store"
)

// callWith takes headers as "Name: value".
func callWith(headers ...string) (*call, *httptest.ResponseRecorder) {
	r, answer := httptest.NewRequest(http.MethodGet, "/", nil), httptest.NewRecorder()
	for _, h := range headers {
		name, value, _ := strings.Cut(h, ": ")
		r.Header.Add(name, value)
	}
	return &call{Context: echo.New().NewContext(r, answer)}, answer
}

func TestAWaitIsReadAsRFC7240HasIt(t *testing.T) {
	for header, want := range map[string]time.Duration{
		"wait=5": 5 * time.Second, `respond-async, WAIT="7"; x=y`: 7 * time.Second, "wait": MaxWait, "wait=99999999999": MaxWait,
		"wait=-1": 0, "wait=soon": 0, "waiting=5": 0, "": 0,
	} {
		c, answer := callWith("Prefer: " + header)
		got, applied := c.wait(), answer.Header().Get("Preference-Applied")
		if got != want || (applied != "") != (want > 0) {
			t.Errorf("%q: got %v and %q, want %v", header, got, applied, want)
		}
	}
}

func TestACopyIsCurrentByItsDateOnlyIfTheTriggerCannotChangeAgain(t *testing.T) {
	modified := time.Date(2027, 1, 2, 3, 4, 5, 600e6, time.UTC)
	sameSecond := "If-Modified-Since: " + modified.Format(http.TimeFormat)
	for _, c := range []struct {
		headers     []string
		final, want bool
	}{
		{[]string{`If-None-Match: "6", W/"7"`}, false, true},
		{[]string{"If-None-Match: *"}, false, true},
		{[]string{`If-None-Match: "6"`, sameSecond}, true, false},
		{[]string{sameSecond}, true, true},
		{[]string{sameSecond}, false, false},
		{nil, true, false},
	} {
		call, _ := callWith(c.headers...)
		if got := call.fresh(validators{`"7"`, modified, c.final}); got != c.want {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}

func TestAScriptThatHasWaitedGetsSuccessOnlyForAGoodEnd(t *testing.T) {
	in := func(state cdni.State, errs ...cdni.Error) *cascade.Resource {
		res := &cascade.Resource{}
		res.State, res.Status.Errors = state, errs
		return res
	}
	refused := in(cdni.Failed)
	refused.Refused = true
	for res, want := range map[*cascade.Resource]int{
		in(cdni.Complete): 201, in(cdni.Processed): 201, in(cdni.Pending): 202, in(cdni.Active): 202, nil: 202,
		in(cdni.Active, cdni.Error{Code: cdni.ECDN}): 502, in(cdni.Failed): 502, in(cdni.Cancelled): 502, refused: 422,
	} {
		if got := verdictOn(res, http.StatusCreated); got != want {
			t.Errorf("%+v: got %d, want %d", res, got, want)
		}
	}
}

func TestARefusalSaysWhetherAndWhenToTryAgain(t *testing.T) {
	for err, want := range map[error]string{
		cascade.ErrNotFound:                       "404  no such trigger",
		fmt.Errorf("%w: 5", cascade.ErrBacklog):   "429 1 backlog",
		cascade.ErrOverdue:                        "503 1 nothing was changed",
		fmt.Errorf("write: %w", store.ErrInDoubt): "503 1 may have made the change",
		errors.New("open /var/lib/tcdn.db: full"): "503 1 the trigger store is unavailable",
	} {
		c, answer := callWith()
		answerError(zap.NewNop(), err, c)
		parts := strings.SplitN(want, " ", 3)
		if fmt.Sprint(answer.Code) != parts[0] || answer.Header().Get("Retry-After") != parts[1] || !strings.Contains(answer.Body.String(), parts[2]) || strings.Contains(answer.Body.String(), "/var") {
			t.Errorf("%v: got %d %v %s, want %s", err, answer.Code, answer.Header(), answer.Body, want)
		}
	}
}

func TestAnUpstreamIsKnownOnlyByItsOwnCredential(t *testing.T) {
	s := newSettings(&config.Config{Upstreams: []config.Upstream{
		{Name: "studio", Tokens: config.Tokens{"old", "new"}, Networks: []netip.Prefix{netip.MustParsePrefix("192.0.2.9/24")}},
		{Name: "news", Tokens: config.Tokens{"n"}, Networks: []netip.Prefix{netip.MustParsePrefix("2001:db8::/32")}},
	}}, Interfaces{}, func(name string) string { return name })
	nameOf := func(u *config.Upstream) string {
		if u == nil {
			return ""
		}
		return u.Name
	}
	for header, want := range map[string]string{"Bearer old": "studio", "bearer  new ": "studio", "Bearer n": "news", "Bearer N": "", "Bearer ": "", "Basic old": "", "": ""} {
		c, _ := callWith("Authorization: " + header)
		if u, err := s.authenticate(c.Request()); nameOf(u) != want || (err == nil) != (want != "") {
			t.Errorf("%q is %q, %v", header, nameOf(u), err)
		}
	}
	for address, want := range map[string]string{"192.0.2.200": "studio", "192.0.3.1": "", "2001:db8:1::1": "news", "::1": ""} {
		if got := nameOf(s.byNetwork.find(netip.MustParseAddr(address))); got != want {
			t.Errorf("%s is that of %q", address, got)
		}
	}
}
