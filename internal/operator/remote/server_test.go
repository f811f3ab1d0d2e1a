package remote

import (
	"cmp"
	"fmt"
	"net/http"
	"path"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
	"github.com/tcdn/tcdn/internal/testassert"
	tt "github.com/tcdn/tcdn/internal/transit/transittest"
)

const origin = "http://cdn.test"

func clientOf(server http.Handler, dialect cdni.Dialect) *cdni.Client {
	return &cdni.Client{Root: origin + "/triggers", Dialect: dialect, Transport: tt.Network{"cdn.test": server}, MaxAnswer: 1 << 20}
}

func newEdge(dialect cdni.Dialect) (*endcdn.Edge, *Server) {
	edge := &endcdn.Edge{PID: "AS64501:0", Dialect: dialect}
	return edge, &Server{Client: clientOf(edge, dialect)}
}

func purge(path string) *cdni.Trigger {
	return &cdni.Trigger{Action: cdni.Purge, Specs: []cdni.Spec{{Subject: cdni.Content, Type: cdni.URLs, Values: []string{"https://w.test/" + path}}}}
}

func TestATriggerIsSentFoundByItsIDAndCancelledInEachEdition(t *testing.T) {
	for _, dialect := range []cdni.Dialect{cdni.V1, cdni.V2} {
		edge, s := newEdge(dialect)
		edge.Misbehave(endcdn.Faults{Hold: cdni.Pending})
		sent, err := s.Send(t.Context(), purge("a"), "")
		testassert.Must(t, err)
		found, err := s.Status(t.Context(), path.Base(sent.URL))
		testassert.Must(t, err)
		stopped, err := s.Stop(t.Context(), found)
		testassert.Must(t, err)
		testassert.Equal(t, "the states", []cdni.State{sent.State, found.State, stopped.State}, []cdni.State{cdni.Pending, cdni.Pending, cdni.Cancelled})
		testassert.Equal(t, "the items", fmt.Sprint(found.Items), "[https://w.test/a]")
		_, err = s.Status(t.Context(), "999")
		testassert.Says(t, "another ID", fmt.Sprint(err), `has no trigger "999"`)
	}
}

func TestWhatV1CannotSayIsRefusedAndNotDropped(t *testing.T) {
	edge, s := newEdge(cdni.V1)
	labelled, urgent := purge("a"), purge("a")
	labelled.Labels, urgent.Extensions = []string{"k=v"}, []cdni.Extension{{Type: cdni.ExecutionPolicy}}
	for want, trigger := range map[string]*cdni.Trigger{"has no labels": labelled, "has no priorities": urgent} {
		_, err := s.Send(t.Context(), trigger, "")
		testassert.Says(t, "the error", fmt.Sprint(err), want)
	}
	testassert.Equal(t, "requests", len(edge.Requests()), 0)
}

func TestOnlyAShortPauseIsWaitedOutAndUnderOneKey(t *testing.T) {
	for retryAfter, posts := range map[string]int{"2": 4, "60": 1, "": 1} {
		synctest.Test(t, func(t *testing.T) {
			var keys []string
			s := &Server{Client: clientOf(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				keys = append(keys, r.Header.Get("Idempotency-Key"))
				w.Header().Set("Retry-After", retryAfter)
				w.WriteHeader(http.StatusServiceUnavailable)
			}), cdni.V2)}
			_, err := s.Send(t.Context(), purge("a"), "")
			testassert.Says(t, "the error", fmt.Sprint(err), "answered HTTP 503")
			testassert.Equal(t, "the keys after Retry-After: "+retryAfter, keys, slices.Repeat([]string{cmp.Or(keys[0], "any key")}, posts))
		})
	}
}

func TestATriggerThatMayHaveArrivedIsReportedWithItsKey(t *testing.T) {
	_, err := (&Server{Client: clientOf(nil, cdni.V2)}).Send(t.Context(), purge("a"), "k1")
	testassert.Says(t, "the error", fmt.Sprint(err), "--idempotency-key k1 avoids a second one")
}

func TestFollowOutlastsAnOutageButNotARefusal(t *testing.T) {
	for status, want := range map[int]cdni.State{http.StatusServiceUnavailable: cdni.Complete, http.StatusTooManyRequests: cdni.Complete, http.StatusNotFound: cdni.Active} {
		synctest.Test(t, func(t *testing.T) {
			edge, s := newEdge(cdni.V2)
			edge.Misbehave(endcdn.Faults{Hold: cdni.Active})
			sent, err := s.Send(t.Context(), purge("a"), "")
			testassert.Must(t, err)
			edge.Finish()
			edge.Misbehave(endcdn.Faults{Status: status, Times: 3})
			failures := 0
			last, err := s.Follow(t.Context(), sent, func(_ *Trigger, readErr error) {
				if readErr != nil {
					failures++
				}
			})
			testassert.Equal(t, fmt.Sprint("the state after ", status), last.State, want)
			testassert.Equal(t, "it gave up", err != nil, want != cdni.Complete)
			testassert.Equal(t, "it reported the outage", failures == 3, want == cdni.Complete)
		})
	}
}

func TestAListHasTheNewestFirstAndSaysIfThereAreMore(t *testing.T) {
	for _, dialect := range []cdni.Dialect{cdni.V1, cdni.V2} {
		synctest.Test(t, func(t *testing.T) {
			edge, s := newEdge(dialect)
			edge.Misbehave(endcdn.Faults{Refuse: "bad"})
			for _, path := range []string{"a", "bad", "c"} {
				_, err := s.Send(t.Context(), purge(path), "")
				testassert.Must(t, err)
				time.Sleep(time.Second)
			}
			listed := func(limit int, states ...cdni.State) string {
				l, err := s.List(t.Context(), states, "", limit)
				testassert.Must(t, err)
				var paths []string
				for _, trigger := range l.Triggers {
					paths = append(paths, path.Base(trigger.Items[0].Text))
				}
				return fmt.Sprint(paths, l.More)
			}
			testassert.Equal(t, "all", listed(0), "[c bad a] false")
			testassert.Equal(t, "two", listed(2), "[c bad] true")
			testassert.Equal(t, "the complete", listed(0, cdni.Complete), "[c a] false")
			testassert.Equal(t, "the cancelled, which v1 lists with the failed", listed(0, cdni.Cancelled), "[] false")
		})
	}
}
