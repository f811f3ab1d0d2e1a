package topology

import (
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/lab/capture"
)

func parsed(t *testing.T, file string) *File {
	t.Helper()
	f, problems := Parse("lab.yaml", []byte(file), os.LookupEnv)
	if f == nil {
		t.Fatalf("%v in:\n%s", problems, file)
	}
	return f
}

// ran is a lab that has been run and stopped.
type ran struct {
	*Result
	lab *Lab
	// shown is what the terminal has got.
	shown string
}

func run(t *testing.T, f *File) ran {
	t.Helper()
	lab, err := f.Start(Options{Capture: &capture.Log{}})
	if err != nil {
		t.Fatal(err)
	}
	var p text.Page
	result := lab.Run(t.Context(), func(number int, o *Outcome) { o.Draw(&p, number, true) })
	if err := lab.Stop(); err != nil {
		t.Error(err)
	}
	return ran{result, lab, strings.Join(p.Lines, "\n")}
}

// passes also wants some texts in what is shown.
func (r ran) passes(t *testing.T, texts ...string) ran {
	t.Helper()
	if !r.Passed || slices.ContainsFunc(texts, func(s string) bool { return !strings.Contains(r.shown, s) }) {
		t.Errorf("want a pass with %q, got:\n%s", texts, r.shown)
	}
	return r
}

// posted returns the first trigger that a node has sent to another.
func (r ran) posted(t *testing.T, from, to string) *capture.Exchange {
	t.Helper()
	all, _ := r.lab.options.Capture.Exchanges()
	i := slices.IndexFunc(all, func(x *capture.Exchange) bool { return x.From == from && x.To == to && x.Method == http.MethodPost })
	if i < 0 {
		t.Fatalf("%s has posted nothing to %s", from, to)
	}
	return all[i]
}

func TestEachLinkHasADialectOfItsOwn(t *testing.T) {
	t.Parallel()
	r := run(t, parsed(t, `
nodes:
  - {name: studio, kind: upstream, to: [{node: hub, dialect: v1}]}
  - {name: hub, kind: tcdn, to: [left, {node: join, dialect: draft-14}]}
  - {name: left, kind: tcdn, to: [{node: join, dialect: v1}]}
  - {name: join, kind: tcdn, dialect: svta, diamond: relay, to: [{node: edge, dialect: ext}]}
  - {name: edge, kind: cache}
triggers: [{urls: [https://w.test/a], expect: {gone: [https://w.test/a]}}]`))
	r.passes(t, "hub  tcdn, v1", "left  tcdn, v2", "join  tcdn, v1", "join  tcdn, draft-14", "edge  cache, ext")
	if first, second := r.posted(t, "left", "join").URL, r.posted(t, "hub", "join").URL; !strings.HasSuffix(first, "/v1/triggers") || !strings.Contains(second, "V2_14") {
		t.Errorf("got %s and %s", first, second)
	}
}

func TestTwoLinksMayLeadToOneNode(t *testing.T) {
	t.Parallel()
	run(t, parsed(t, `
nodes:
  - {name: studio, kind: upstream, to: [hub]}
  - name: hub
    kind: tcdn
    to:
      - {node: next, hosts: [w.test], owns: [w.test]}
      - {node: next, name: second, hosts: [v.test], owns: [v.test], dialect: v1, after: [next]}
      - {node: edge, after: [second]}
  - {name: next, kind: tcdn, to: [far]}
  - {name: edge, kind: cache}
  - {name: far, kind: cache}
triggers:
  - urls: [https://w.test/a, https://v.test/a]
    expect: {gone: [https://w.test/a, https://v.test/a], at: [{node: next, triggers: 2}]}`)).passes(t, "next  tcdn, v1", "next  tcdn, v2")
}

const line = `
nodes:
  - {name: studio, kind: upstream, to: [hub]}
  - {name: hub, kind: tcdn, to: [odd]}
  - {name: odd, kind: tcdn, to: [{node: edge, dialect: %s}], faults: {%s}}
  - {name: edge, kind: cache, faults: {%s}}
triggers: [{urls: [https://w.test/a], expect: {gone: [https://w.test/a], at: [{node: edge, triggers: 1}]}}]`

func TestANodeDropsThePath(t *testing.T) {
	t.Parallel()
	// v1 requires a path, so there it starts anew.
	for dialect, want := range map[string][]string{"v2": nil, "draft-14": nil, "v1": {"odd"}} {
		r := run(t, parsed(t, fmt.Sprintf(line, dialect, "drops-cdn-path: true", ""))).passes(t)
		if odd := r.Triggers[0].Flow[0].Next[0]; len(odd.Next) != 1 || !slices.Equal(odd.Next[0].Path, want) {
			t.Errorf("%s: got %+v", dialect, odd.Next)
		}
	}
}

func TestAWayThatHasJoinedIsShownSo(t *testing.T) {
	t.Parallel()
	for name, want := range map[string]int{"diamond": 2, "loop": 1} {
		f, _ := Load(name)
		if r := run(t, f).passes(t); strings.Count(r.shown, "joined to another way") != want {
			t.Errorf("got %s", r.shown)
		}
	}
}

func TestTheMarkPassesEveryLinkUnlessANodeDropsIt(t *testing.T) {
	t.Parallel()
	for fault, marked := range map[string]bool{"drops-cdn-path: true": true, "drops-mark: true": false} {
		r := run(t, parsed(t, fmt.Sprintf(line, "v1", fault, ""))).passes(t)
		if got := r.posted(t, "odd", "edge").Request.Header.Get("CDN-Loop"); strings.Contains(got, "mark=") != marked {
			t.Errorf("%s: got %q", fault, got)
		}
	}
}

func TestTheLabEndsALoopThatNothingElseCan(t *testing.T) {
	t.Parallel()
	run(t, parsed(t, `
nodes:
  - {name: studio, kind: upstream, to: [a]}
  - {name: a, kind: tcdn, to: [b], faults: &forgets {drops-cdn-path: true, drops-mark: true}}
  - {name: b, kind: tcdn, to: [c], faults: *forgets}
  - {name: c, kind: tcdn, to: [a], faults: *forgets}
triggers: [{urls: [https://w.test/a], within: 10s, expect: {state: failed, at: [{node: a, max-triggers: 30}]}}]`)).passes(t, "never taken (HTTP 400")
}

func TestANodeRestartsWithATriggerInHand(t *testing.T) {
	t.Parallel()
	r := run(t, parsed(t, fmt.Sprintf(line, "v2", "restarts: {after: 1ms, down: 50ms}", "takes: 1s")))
	r.passes(t, "ok    odd restarts while the trigger is open", "stops", "is back")
	// A restart that is not due until after the trigger must not hold the lab up, or pass for one that has tested anything.
	run(t, parsed(t, fmt.Sprintf(line, "v2", "restarts: 1h", ""))).passes(t, "ok    odd restarts, but only after the trigger has ended")
}

func TestErrorsAndTriggersAreCounted(t *testing.T) {
	t.Parallel()
	const file = `
nodes:
  - {name: studio, kind: upstream, to: [hub]}
  - {name: hub, kind: tcdn, to: [edge-1..2]}
  - {name: edge-1..2, kind: cache, faults: {refuses: /a}}
triggers: [{urls: [https://w.test/a], expect: {state: failed, errors: [{code: ecdn, times: %d}], at: [{node: hub, max-triggers: %d}]}}]`
	run(t, parsed(t, fmt.Sprintf(file, 2, 1))).passes(t, "ecdn is told 2 times", "hub takes at most 1 trigger")
	if r := run(t, parsed(t, fmt.Sprintf(file, 1, 0))); strings.Count(r.shown, "FAIL") != 2 {
		t.Errorf("got %s", r.shown)
	}
}
