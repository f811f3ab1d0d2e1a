package inspect

import (
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/internal/operator/control"
	"github.com/tcdn/tcdn/store"
)

// wellOverview returns a node at which nothing is wrong.
func wellOverview() *Overview {
	return &Overview{
		Now: time.Now(), Store: &Space{Writable: true}, Tallies: map[string]store.Tally{}, counted: true,
		Upstreams: []Upstream{{Peer: Peer{Name: "studio"}}}, Downstreams: []Downstream{{Peer: Peer{Name: "east"}, Breaker: "closed"}},
	}
}

func TestTheVerdictIsTheWorstFinding(t *testing.T) {
	t.Parallel()
	waiting := func(o *Overview, p *Peer, age time.Duration) { p.Backlog, p.Oldest = 1, o.Now.Add(-age) }
	for _, c := range []struct {
		tone   Tone
		words  string
		change func(*Overview)
	}{
		{Good, "No failure is outstanding.", func(*Overview) {}},
		{Idle, "No trigger is open.", func(o *Overview) { o.counted = false }},
		{Busy, "1 trigger open.", func(o *Overview) { waiting(o, &o.Upstreams[0].Peer, time.Second) }},
		{Busy, "1 leg open.", func(o *Overview) { waiting(o, &o.Downstreams[0].Peer, time.Second) }},
		{Held, "over a minute.", func(o *Overview) { waiting(o, &o.Upstreams[0].Peer, time.Hour) }},
		{Held, "over a minute at east.", func(o *Overview) { waiting(o, &o.Downstreams[0].Peer, time.Hour) }},
		{Held, "Paused: east.", func(o *Overview) { o.Downstreams[0].Paused = o.Now }},
		{Held, "2 legs still owed at east", func(o *Overview) { o.Tallies["east"] = store.Tally{Repaying: 2} }},
		{Bad, "1 trigger failed.", func(o *Overview) { o.Upstreams[0].Failed = 1 }},
		{Bad, "3 legs failed at west (removed), tcdn itself.", func(o *Overview) {
			o.Tallies = map[string]store.Tally{cascade.Itself: {Failed: 1}, "west (removed)": {Failed: 2}}
		}},
		{Bad, "held up by east (breaker open)", func(o *Overview) {
			waiting(o, &o.Downstreams[0].Peer, time.Second)
			o.Downstreams[0].Breaker = "open"
		}},
		{Bad, "A reload was refused.", func(o *Overview) { o.Reload = &control.Reload{Refused: true} }},
		{Bad, "at 80%", func(o *Overview) { o.Store.Bytes, o.Store.Quota = 80, 100 }},
		{Bad, "cannot be written", func(o *Overview) { o.Store = &Space{} }},
	} {
		o := wellOverview()
		c.change(o)
		o.judge()
		var said string
		for _, f := range o.Verdict.Findings {
			said += f.Words
			if f.Tone == Good && c.tone != Good {
				t.Errorf("%q is green beside %q", f.Words, c.words)
			}
		}
		if o.Verdict.Tone != c.tone || !strings.Contains(said, c.words) {
			t.Errorf("the verdict is %v, want %s with %q", o.Verdict, c.tone, c.words)
		}
	}
}

func TestNoCountOfATallyIsWell(t *testing.T) {
	t.Parallel()
	for i := range reflect.TypeFor[store.Tally]().NumField() {
		var tally store.Tally
		reflect.ValueOf(&tally).Elem().Field(i).SetInt(1)
		o := wellOverview()
		o.Tallies["east"] = tally
		o.Downstreams[0].Failed = tally.Failed
		o.judge()
		if o.Verdict.Tone.Well() || o.Downstreams[0].Health.Tone.Well() {
			t.Errorf("with %+v, the verdict is %v, and east is %v", tally, o.Verdict, o.Downstreams[0].Health)
		}
	}
}
