package telemetry

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/uuid"
	"github.com/prometheus/common/expfmt"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/store"
)

// answers is a collector that gives each status in turn, and then 200. For a zero it drops the connection.
type answers struct {
	mu       sync.Mutex
	statuses []int
	asked    []string
}

func (a *answers) RoundTrip(r *http.Request) (*http.Response, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	status := http.StatusOK
	if len(a.asked) < len(a.statuses) {
		status = a.statuses[len(a.asked)]
	}
	a.asked = append(a.asked, r.URL.Host+" "+r.Header.Get("Authorization"))
	if status == 0 {
		return nil, io.ErrUnexpectedEOF
	}
	return &http.Response{StatusCode: status, Header: http.Header{"Location": {"http://elsewhere.test/"}}, Body: http.NoBody, Request: r}, nil
}

func finished(action cdni.Action, state cdni.State, took time.Duration, legs ...store.Leg) *store.Record {
	return &store.Record{ID: uuid.New(), Upstream: "studio", Action: action, State: state, Created: store.Now().Add(-took), Modified: store.Now(), Legs: legs}
}

// The OTLP specification has a request made again if it had no answer, or one of four statuses.
func TestSpansAreSentAgainOnlyWhereOTLPAllows(t *testing.T) {
	const first = "collector.test Bearer secret"
	for status, want := range map[int][]string{
		0: {first, first}, 429: {first, first}, 503: {first, first}, 500: {first}, 507: {first}, 307: {first, "elsewhere.test "},
	} {
		synctest.Test(t, func(t *testing.T) {
			collector := &answers{statuses: []int{status}}
			core, logs := observer.New(zap.WarnLevel)
			meters, err := New(&config.Config{Tracing: config.Tracing{URL: "http://collector.test/v1/traces", Token: "secret", OneIn: 1}}, collector, zap.New(core))
			if err != nil {
				t.Fatal(err)
			}
			meters.Finished(finished(cdni.Purge, cdni.Complete, time.Second))
			time.Sleep(time.Minute)
			meters.Close()
			if lost := logs.FilterMessage("cannot send spans").Len(); !slices.Equal(collector.asked, want) || lost != 2-len(want) {
				t.Errorf("after %d, the requests are %q, and the log has %d losses", status, collector.asked, lost)
			}
		})
	}
}

func TestOnlyACompleteTriggerCountsTowardsTheObjective(t *testing.T) {
	meters, err := New(&config.Config{}, nil, zap.NewNop())
	if err != nil {
		t.Fatal(err)
	}
	meters.Expect(&config.Config{})
	leg := store.Leg{Downstream: "east"}
	for _, r := range []*store.Record{
		finished(cdni.Purge, cdni.Complete, time.Second, leg), finished(cdni.Purge, cdni.Complete, time.Minute, leg), finished(cdni.Purge, cdni.Processed, time.Second, leg),
		finished(cdni.Purge, cdni.Failed, time.Second, leg), finished(cdni.Purge, cdni.Failed, 0), finished("made-up", cdni.Failed, 0),
	} {
		meters.Finished(r)
	}
	var scrape strings.Builder
	families, err := meters.registry.Gather()
	for _, family := range families {
		_, unwritten := expfmt.MetricFamilyToText(&scrape, family)
		err = errors.Join(err, unwritten)
	}
	for _, want := range []string{
		`tcdn_time_to_complete_seconds_bucket{action="purge",le="10"} 1`, `tcdn_time_to_complete_seconds_count{action="purge"} 2`, `tcdn_time_to_complete_seconds_count{action="invalidate"} 0`,
		`tcdn_triggers_rejected_total{action="purge"} 1`, `tcdn_triggers_rejected_total{action="other"} 1`,
	} {
		if err != nil || !strings.Contains(scrape.String(), want+"\n") {
			t.Errorf("the metrics lack %s: %v", want, err)
		}
	}
}

func TestThePlotsHaveEachSamplesOwnLegsForAnHour(t *testing.T) {
	var meters Telemetry
	for i := range 100 {
		l := store.Leg{State: cdni.Complete, Ready: 1, Ended: store.Time(1).Add(8 * time.Millisecond)}
		if i < 10 {
			l.State, l.Ended = cdni.Failed, store.Time(1).Add(1024*time.Millisecond)
		}
		meters.history.countLeg(&l)
	}
	meters.history.sample(7)
	meters.history.sample(0)
	var got []string
	for _, s := range meters.History().Samples {
		got = append(got, fmt.Sprint(s.Open, s.Finished, s.Failed, s.P50, s.P95))
	}
	if want := []string{"7 100 10 0.008 1.024", "0 0 0 0 0"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	for range 2 * mostSamples {
		meters.history.sample(1)
	}
	if n := len(meters.History().Samples); n != mostSamples {
		t.Errorf("there are %d samples", n)
	}
}
