package conformance

import (
	"net/http"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
)

// transit is a small transit CDN that shares nothing with tcdn's own. It works when it is asked anything.
type transit struct {
	*server
	// flaw names the one thing that it does wrong.
	flaw        string
	downstreams []*server
	// legs has, for each trigger by its place, its URL at each downstream.
	legs [][]string
}

func (c *transit) clientOf(d *server) *cdni.Client {
	return &cdni.Client{Root: "https://down.test" + endcdn.Root, Dialect: d.edge.Dialect, Transport: d}
}

func (c *transit) send(t *testing.T, given cdni.Trigger) (legs []string) {
	onward := given
	if c.flaw != "path" {
		onward.Path = append(slices.Clip(given.Path), c.edge.PID)
	}
	if c.flaw == "widens" {
		onward.Specs = append(slices.Clip(given.Specs), cdni.Spec{Subject: cdni.Content, Type: cdni.Pattern, Match: cdni.Match{Expr: "https://w.test/*"}})
	}
	for i, d := range c.downstreams {
		var a cdni.Answer
		if (c.flaw != "first only" || i == 0) && (c.flaw == "no skip" || !slices.Contains(given.Path, d.edge.PID)) {
			a, _ = c.clientOf(d).Create(t.Context(), &onward, cdni.Options{}) // What is refused has no leg.
		}
		legs = append(legs, a.Location)
	}
	return legs
}

func (c *transit) fold(t *testing.T, j *endcdn.Job, legs []string) {
	states := map[cdni.State]bool{}
	var errs []cdni.Error
	for i, leg := range legs {
		if j.Status.State == cdni.Cancelling && leg != "" && c.flaw != "no cancel" {
			_, _ = c.clientOf(c.downstreams[i]).Cancel(t.Context(), leg, j.Trigger.Path) // The poll tells.
		}
		if a, err := c.clientOf(c.downstreams[i]).Get(t.Context(), leg, cdni.Options{}); leg != "" && err == nil {
			states[a.Status.State], errs = true, append(errs, a.Status.Errors...)
		}
	}
	open := states[cdni.Active] || states[cdni.Cancelling]
	switch {
	case open && c.flaw != "hasty" && (c.flaw != "fails early" || !states[cdni.Failed]):
	case j.Status.State == cdni.Cancelling:
		j.Status.State = cdni.Cancelled
	case states[cdni.Failed] && c.flaw != "hides errors":
		j.Status.State, j.Status.Errors = cdni.Failed, errs
	case states[cdni.Processed] && c.flaw != "overconfident":
		j.Status.State = cdni.Processed
	default:
		j.Status.State = cdni.Complete
	}
}

func (c *transit) serve(t *testing.T, x *exchange) {
	if x.Header.Get("Authorization") == "Bearer other" {
		if x.Header.Set("Authorization", "Bearer own"); x.Method == http.MethodPost && (c.flaw == "diamond") == (c.edge.Dialect == cdni.V1) {
			x.status = http.StatusForbidden
			return
		}
	}
	if c.flaw == "rejects known" && strings.Contains(x.sent, "AS64502:0") {
		x.status = http.StatusBadRequest
		return
	}
	x.pass()
	for _, j := range c.edge.Jobs()[len(c.legs):] {
		var legs []string
		if j.Status.State == cdni.Active || c.flaw == "loops" {
			legs = c.send(t, *j.Trigger)
		}
		c.legs = append(c.legs, legs)
	}
	jobs := c.edge.Jobs()
	c.edge.Alter(func(j *endcdn.Job) {
		if !j.Status.State.Finished() {
			c.fold(t, j, c.legs[slices.IndexFunc(jobs, func(o endcdn.Job) bool { return o.Trigger == j.Trigger })])
		}
	})
}

func checkTransit(t *testing.T, d cdni.Dialect, flaw string) (verdicts map[string]Verdict) {
	synctest.Test(t, func(t *testing.T) {
		c := &transit{flaw: flaw}
		c.server = newServer(d, func(x *exchange) { c.serve(t, x) })
		c.edge.PID = "AS64500:0"
		c.edge.Misbehave(endcdn.Faults{Hold: cdni.Active, SlowCancel: true})
		o := Options{
			Server: &cdni.Client{Root: "https://cdn.test" + endcdn.Root, Dialect: d, Token: "own", Transport: c.server, Elsewhere: c.server},
			Host:   "w.test", PID: "AS64496:1", OtherToken: "other", OtherPID: "AS64497:1", Patience: time.Minute,
		}
		for _, pid := range []cdni.PID{"AS64501:0", "AS64502:0"} {
			down := &server{edge: &endcdn.Edge{PID: pid, Dialect: d}, flaw: (*exchange).pass}
			c.downstreams, o.Downstreams = append(c.downstreams, down), append(o.Downstreams, down.edge)
		}
		r, err := Run(t.Context(), o)
		if err != nil {
			t.Fatal(err)
		}
		verdicts = map[string]Verdict{}
		for _, result := range r.Results {
			verdicts[result.Requirement] = result.Verdict
		}
	})
	return verdicts
}

func TestEveryTransitCheckPassesACorrectCDNAndCatchesABrokenOne(t *testing.T) {
	flaws := []string{"first only", "path", "widens", "loops", "no skip", "rejects known", "hasty", "overconfident", "hides errors", "fails early", "no cancel", "diamond", "diamond"}
	for edition, d := range editions {
		correct := checkTransit(t, d, "")
		for i, c := range transitChecks {
			if []string{c.v1, c.v2}[edition] == "" {
				continue
			}
			if got := checkTransit(t, d, flaws[i])[c.requirement]; correct[c.requirement] != Pass || got != Fail && got != Warn {
				t.Errorf("%s, %s: %s if it is correct, and %s with the flaw %q", d, c.requirement, correct[c.requirement], got, flaws[i])
			}
		}
	}
}
