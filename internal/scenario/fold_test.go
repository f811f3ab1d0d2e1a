package scenario

import (
	"net/http"
	"strings"
	"testing"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
)

const (
	toBoth    = "downstreams: [{@east}, {@west}]"
	rewriting = "downstreams: [{@east, rewrite: [{from: w.test, to: e.test/s}]}]"
)

// RFC 8007, sections 4.6 and 4.8; v2, "Trigger Specs" and "Loop Detection and Prevention".
func TestEveryActionAndSpecIsRewrittenAndSentOn(t *testing.T) {
	t.Parallel()
	metadata := func(s string) string { return strings.Replace(s, `"content"`, `"metadata"`, 1) }
	pattern := spec("uri-pattern-match", `{"pattern":"https://w.test/p/*","case-sensitive":true}`)
	for _, d := range []cdni.Dialect{cdni.V1, cdni.V2} {
		for _, action := range []string{"purge", "invalidate", "preposition"} {
			members, specs := `"metadata.urls":["http://w.test/m"],"content.urls":["https://W.test/%7e?b&a"]`, metadata(urlsSpec("http://w.test/m"))+","+urlsSpec("https://W.test/%7e?b&a")
			want := "http://e.test/s/m https://e.test/s/%7e?b&a"
			if action != "preposition" {
				const p = `[{"pattern":"https://w.test/p/*","case-sensitive":true}]`
				members += `,"content.ccid":["c"],"metadata.patterns":` + p + `,"content.patterns":` + p
				specs += "," + spec("ccids", `{"ccids":["c"]}`) + "," + metadata(pattern) + "," + pattern
				want += " c https://e.test/s/p/* https://e.test/s/p/*"
			}
			run(t, func(w *world) {
				east := w.edge("east", d)
				p := w.tcdn(rewriting)
				p.expect(p.create(v1(action, members)), "complete")
				p.expect(p.create(v2(action, specs)), "complete")
				same(w, "sent on", east.got(), []string{want, want})
				for _, j := range east.Jobs() {
					last := j.Trigger.Specs[len(j.Trigger.Specs)-1]
					same(w, "action", string(j.Trigger.Action), action)
					same(w, "cdn-path", j.Trigger.Path, []cdni.PID{studio, transit})
					same(w, "subjects", []cdni.Subject{j.Trigger.Specs[0].Subject, last.Subject}, []cdni.Subject{cdni.Metadata, cdni.Content})
					same(w, "ignores case", last.Match.IgnoresCase(), action == "preposition")
				}
			})
		}
	}
}

// RFC 8007, section 2.3; v2, "Multiple Interconnected CDNs".
func TestATriggerFinishesOnlyWithItsLastLeg(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		east           endcdn.Faults
		during, ending string
	}{
		{endcdn.Faults{}, "active", "complete"},
		{endcdn.Faults{Processed: true}, "active", "processed"},
		{endcdn.Faults{Refuse: "/a"}, "active ecdn@" + first, "failed ecdn@" + first},
	} {
		eachPair(t, func(w *world, purge func(...string) string, east *edge) {
			west := w.edge("west", cdni.V1)
			east.Misbehave(c.east)
			west.Misbehave(endcdn.Faults{Hold: cdni.Active})
			p := w.tcdn(toBoth)
			url := p.create(purge(page))
			p.expect(url, c.during)
			west.Finish()
			p.expect(url, c.ending)
			same(w, "sends to east", len(east.requests(http.MethodPost)), 1)
		})
	}
}

// RFC 8007, section 5.2.6; v2, "Error.v2 Description".
func TestErrorsQuoteWhatTheUpstreamSent(t *testing.T) {
	t.Parallel()
	eachPair(t, func(w *world, purge func(...string) string, east *edge) {
		east.Misbehave(endcdn.Faults{Refuse: "bad"})
		p := w.tcdn(rewriting)
		const bad = "http://W.TEST:80/bad?%7e"
		url := p.create(purge(page, bad))
		r := p.expect(url, "failed ecdn@"+first)
		if e := r.Errors[0]; r.State == "" {
			same(w, "URLs", e.URLs, []string{bad})
		} else {
			same(w, "specs", string(e.Specs[0]), urlsSpec(page, bad))
			same(w, "objects", e.Objects, []href{{bad}})
		}
		if body := p.get(url).body; strings.Contains(body, "e.test") {
			w.Errorf("the downstream's names show in %s", body)
		}
	})
}

func TestAnErrorOnARewrittenPatternQuotesTheOriginal(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		east.Misbehave(endcdn.Faults{Hold: cdni.Active})
		p := w.tcdn(rewriting)
		const pattern = `{"x":1,"case-sensitive":false,"pattern":"*/b/*"}`
		url := p.create(v1("purge", `"content.urls":["`+page+`"],"content.patterns":[`+pattern+`]`))
		p.expect(url, "active")
		east.Alter(func(j *endcdn.Job) {
			j.Status.Errors = []cdni.Error{{Code: "enovel", CDN: "AS64511:7", Specs: j.Trigger.Specs[1:]}}
		})
		e := p.expect(url, "active enovel@AS64511:7").Errors[0]
		same(w, "URLs", e.URLs, nil)
		same(w, "patterns", len(e.Patterns), 1)
		same(w, "pattern", string(e.Patterns[0]), pattern)
	})
}

func TestMaskingHidesTheDownstreams(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2).Misbehave(endcdn.Faults{Refuse: "/a"})
		w.edge("west", cdni.V2).down()
		p := w.tcdn("mask-pids: true\n" + toBoth)
		r := p.expect(p.create(purgeV2(page)), "active ecdn@"+transit)
		same(w, "reason", r.Reason, "waiting for a downstream CDN")
	})
}

func TestCountsAreSummed(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2)
		w.edge("west", cdni.V2)
		p := w.tcdn(toBoth)
		r := p.expect(p.create(v2("preposition", urlsSpec(page, page+"2", page+"3"))), "complete")
		same(w, "objects and nodes", []*int{r.Count, r.Nodes}, []*int{new(6), new(2)})
	})
}

func TestAnItemThatNobodyServesFailsAlone(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east, west := w.edge("east", cdni.V2), w.edge("west", cdni.V1)
		p := w.tcdn("downstreams: [{@east, hosts: [w.test/a]}, {@west, hosts: [w.test/b]}]")
		r := p.expect(p.create(purgeV1(page+"/1", "https://w.test/c/1")), "failed emeta@"+transit)
		same(w, "blamed", r.Errors[0].URLs, []string{"https://w.test/c/1"})
		same(w, "east", east.got(), []string{page + "/1"})
		same(w, "west", west.got(), nil)
	})
}

func TestWhatADownstreamSaysIsNotAlwaysBelieved(t *testing.T) {
	t.Parallel()
	for want, alter := range map[string]func(*endcdn.Job){
		"failed ecdn@" + first: func(j *endcdn.Job) { j.Status.State = cdni.Cancelled },
		"failed emeta@" + first: func(j *endcdn.Job) {
			j.Status.State, j.Status.Errors = cdni.Complete, []cdni.Error{{Code: cdni.EMeta}}
		},
		"active": func(j *endcdn.Job) { j.Status.State = "finished" },
	} {
		eachPair(t, func(w *world, purge func(...string) string, east *edge) {
			east.Misbehave(endcdn.Faults{Hold: cdni.Active})
			p := w.tcdn(toEast)
			url := p.create(purge(page))
			p.expect(url, "active")
			east.Alter(alter)
			p.expect(url, want)
		})
	}
}
