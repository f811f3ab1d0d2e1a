package fake

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestNoFakeAnswersAStrangerAndEachLabelsItsRefusal(t *testing.T) {
	for kind := range apis {
		answer := httptest.NewRecorder()
		New(kind).ServeHTTP(answer, httptest.NewRequest(http.MethodPost, "/purge", nil))
		if answer.Code != http.StatusUnauthorized && answer.Code != http.StatusForbidden {
			t.Errorf("%s answers %d", kind, answer.Code)
		}
		want := "application/json"
		if kind == "cloudfront" {
			want = "text/xml"
		}
		if got := answer.Header().Get("Content-Type"); got != want && kind != "webhook" {
			t.Errorf("%s: %s is labelled %q", kind, answer.Body, got)
		}
	}
}

func TestAnOperationRemovesNothingUntilItEnds(t *testing.T) {
	for quirks, want := range map[*Quirks]string{{Takes: time.Minute}: "HIT MISS", {Takes: time.Minute, Lies: true}: "HIT HIT"} {
		synctest.Test(t, func(t *testing.T) {
			const url = "https://w.test/a"
			c := New("gcore")
			c.Behave(*quirks)
			c.Get(url)
			purge := httptest.NewRequest(http.MethodPost, "/cdn/resources/7/purge", strings.NewReader(`{"urls":["/a"]}`))
			purge.Header = http.Header{"Authorization": {"APIKey " + Secret}, "Content-Type": {"application/json"}}
			c.ServeHTTP(httptest.NewRecorder(), purge)
			during := c.Get(url)
			time.Sleep(time.Minute)
			if got := during + " " + c.Get(url); got != want {
				t.Errorf("%+v: got %s, want %s", quirks, got, want)
			}
		})
	}
}

func TestTheEdgeServesItsOwnCopyAndKeepsNoError(t *testing.T) {
	c, fetches := New("fastly"), 0
	c.Origin = http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fetches++
		if fetches == 1 {
			w.WriteHeader(http.StatusBadGateway)
		}
		_, _ = fmt.Fprint(w, "fetch ", fetches)
	})
	for _, want := range []string{"502 fetch 1", "200 fetch 2", "200 fetch 2"} {
		answer := httptest.NewRecorder()
		c.Edge(answer, httptest.NewRequest(http.MethodGet, "/a", nil))
		if got := fmt.Sprint(answer.Code, " ", answer.Body); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
