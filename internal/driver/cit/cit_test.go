package cit_test

import (
	"fmt"
	"io"
	"net/http"
	"testing"
	"testing/synctest"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/driver/cit"
	"github.com/tcdn/tcdn/internal/lab/drivertest"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
	"github.com/tcdn/tcdn/internal/testassert"
)

// run gives a test a driver of a dialect, whose downstream is a handler.
func run(t *testing.T, d cdni.Dialect, h http.Handler, test func(*drivertest.Rig)) {
	drivertest.Run(t, cit.Kind(d), h, func(r *drivertest.Rig) {
		r.Configure(fmt.Sprintf(`kind: cit-%s, url: "%s"`, d, drivertest.Origin+endcdn.Root))
		test(r)
	})
}

func send(r *drivertest.Rig, t cdni.Trigger) cascade.Report {
	t.Path = []cdni.PID{"AS64500:0"}
	return r.Driver.Send(r.Context(), cascade.Order{Trigger: &t, Key: t.Specs[0].Values[0]})
}

func answering(status int) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(status) }
}

func TestAFailedSendSaysWhetherTheDownstreamMayHaveTheTrigger(t *testing.T) {
	type outcome struct {
		Verdict                  cascade.Verdict
		Unsure, Outage, TooLarge bool
	}
	hangsUp := http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		synctest.Wait() // The client then knows that it has written its request.
		panic(http.ErrAbortHandler)
	})
	for name, c := range map[string]struct {
		downstream http.Handler
		want       outcome
	}{
		"a lost answer":    {hangsUp, outcome{Verdict: cascade.Down, Unsure: true}},
		"a gateway's wait": {answering(504), outcome{Verdict: cascade.Down, Unsure: true}},
		"an outage":        {answering(503), outcome{Verdict: cascade.Down, Outage: true}},
		"a fault":          {answering(500), outcome{Verdict: cascade.Down}},
		"a wrong URL":      {answering(404), outcome{Verdict: cascade.Deferred}},
		"a wrong token":    {answering(401), outcome{Verdict: cascade.Deferred}},
		"a refusal":        {answering(400), outcome{Verdict: cascade.Refused}},
		"a body too large": {answering(413), outcome{Verdict: cascade.Refused, TooLarge: true}},
	} {
		run(t, cdni.V2, c.downstream, func(r *drivertest.Rig) {
			got := send(r, drivertest.ByURL)
			testassert.Equal(r, name, outcome{got.Verdict, got.Unsure, got.Outage, got.TooLarge}, c.want)
		})
	}
}

func TestOnlyAPollOrADeleteShowsThatATriggerIsGone(t *testing.T) {
	const location = drivertest.Origin + endcdn.Root + "/1"
	for status, want := range map[int][]cascade.Verdict{
		404: {cascade.Gone, cascade.Gone, cascade.Unsupported},
		501: {cascade.Down, cascade.Unsupported, cascade.Unsupported},
		503: {cascade.Down, cascade.Down, cascade.Down},
	} {
		run(t, cdni.V2, answering(status), func(r *drivertest.Rig) {
			poll := r.Driver.Poll(r.Context(), location, "", 0)
			deletion := r.Driver.Delete(r.Context(), location)
			cancel := r.Driver.Cancel(r.Context(), location, nil)
			testassert.Equal(r, fmt.Sprint("a poll, a delete and a cancel after ", status), []cascade.Verdict{poll.Verdict, deletion.Verdict, cancel.Verdict}, want)
		})
	}
}

func TestAStatusHasTheFingerprintOfItsOwnTriggerInEachDialect(t *testing.T) {
	for _, d := range []cdni.Dialect{cdni.V1, cdni.V2, cdni.Ext, cdni.SVTA, cdni.Draft14} {
		edge := &endcdn.Edge{PID: "AS64501:0", Dialect: d}
		edge.Misbehave(endcdn.Faults{Hold: cdni.Active})
		run(t, d, edge, func(r *drivertest.Rig) {
			sent := send(r, drivertest.Purge("https://w.test/a", "https://w.test/b"))
			polled := r.Driver.Poll(r.Context(), sent.Location, "", 0)
			testassert.Equal(r, string(d)+": in another order and scheme", polled.Identity, send(r, drivertest.Purge("http://w.test/b", "https://w.test/a")).Identity)
			testassert.Equal(r, string(d)+": as sent", polled.Identity, sent.Identity)
			testassert.Equal(r, string(d)+": another trigger has it too", send(r, drivertest.ByURL).Identity == sent.Identity, false)
		})
	}
}

func TestOpenListsATriggerUntilItHasFinished(t *testing.T) {
	for _, d := range []cdni.Dialect{cdni.V1, cdni.V2} {
		edge := &endcdn.Edge{PID: "AS64501:0", Dialect: d}
		edge.Misbehave(endcdn.Faults{Hold: cdni.Active})
		run(t, d, edge, func(r *drivertest.Rig) {
			location := send(r, drivertest.ByURL).Location
			for _, want := range []bool{true, false} {
				isOpen, report := r.Driver.Open(r.Context())
				if isOpen == nil {
					r.Fatalf("%s: %+v", d, report)
				}
				testassert.Equal(r, string(d)+": it is open", isOpen(location), want)
				edge.Finish()
			}
		})
	}
}

func TestTheProbeFailsADownstreamThatHasAnotherPID(t *testing.T) {
	for pid, want := range map[cdni.PID]string{"AS64501:0": "ok ", "AS64999:0": `FAIL it calls itself "AS64999:0"`} {
		run(t, cdni.V2, &endcdn.Edge{PID: pid, Dialect: cdni.V2}, func(r *drivertest.Rig) {
			testassert.Says(r, "the probe", r.Probe(), want)
		})
	}
}
