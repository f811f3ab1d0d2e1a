package scenario

import (
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
)

const takenDown, trailer = "https://w.test/film", "https://w.test/trailer"

// did returns the action and the items of each trigger that the edge has taken.
func (e *edge) did() []string {
	all := e.got()
	for i, j := range e.Jobs() {
		all[i] = string(j.Trigger.Action) + " " + all[i]
	}
	return all
}

func TestARetriedPrepositionUndoesNoTakedown(t *testing.T) {
	t.Parallel()
	for name, takedown := range map[string]string{
		"a URL": purgeV2(takenDown), "another spelling": purgeV1("http://W.test/film"), "an invalidation": v2("invalidate", urlsSpec(takenDown)),
		"a pattern": v2("purge", spec("uri-pattern-match", `{"pattern":"https://w.test/f*"}`)),
		"a regex":   v2("purge", spec("uri-regex-match", `{"regex":"^https?://w\\.test/fi.m$"}`)),
	} {
		for _, options := range []string{"", "merge: true", "rewrite: [{from: w.test, to: e.test}]"} {
			t.Run(name+" "+options, func(t *testing.T) {
				eachChange(t, func(w *world, change func(*proxy, string)) {
					east := w.edge("east", cdni.V2)
					east.intercept(func(w http.ResponseWriter, r *http.Request) bool {
						refused := strings.Contains(peek(r), "preposition")
						if refused {
							w.WriteHeader(http.StatusInternalServerError)
						}
						return refused
					})
					file := "downstreams: [{@east, regex-on: url, breaker: {failures: 1000, open-for: 1s}, " + options + "}]"
					p := w.tcdn(file)
					both, other := p.create(v2("preposition", urlsSpec(takenDown, trailer))), p.create(v2("preposition", urlsSpec(page)))
					w.pass(time.Second)
					change(p, file)
					p.expect(p.create(takedown), "complete")
					east.intercept(nil)
					p.expect(other, "complete")
					same(w, "what was overtaken", p.expect(both, "failed ereject@"+transit).Errors[0].Objects, []href{{Href: takenDown}})
					after := strings.Join(east.did()[1:], " ")
					same(w, "the film and the trailer, afterwards", []bool{strings.Contains(after, "/film"), strings.Contains(after, "/trailer")}, []bool{false, true})
				})
			})
		}
	}
}

func TestAPurgeWaitsForAPrepositionThatIsUnderWay(t *testing.T) {
	t.Parallel()
	for name, then := range map[string]func(*proxy, string){
		"left to run": func(*proxy, string) {},
		"deleted":     func(p *proxy, url string) { p.do(http.MethodDelete, url, "") },
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(w *world) {
				east := w.edge("east", cdni.V2)
				var released atomic.Bool
				east.intercept(func(_ http.ResponseWriter, r *http.Request) bool {
					if strings.Contains(peek(r), "preposition") && !released.Load() {
						time.Sleep(8 * time.Second)
					}
					return false
				})
				p := w.tcdn(toEast)
				fill := p.create(v2("preposition", urlsSpec(takenDown)))
				w.pass(time.Millisecond)
				then(p, fill)
				takedown := p.create(purgeV2(takenDown))
				p.expect(p.create(purgeV2(trailer)), "complete")
				w.contains("the reason", p.expect(takedown, "pending").Reason, "an earlier preposition")
				released.Store(true)
				w.pass(5 * time.Second)
				p.expect(takedown, "complete")
				same(w, "the order", east.did(), []string{"purge " + trailer, "preposition " + takenDown, "purge " + takenDown})
			})
		})
	}
}

func TestAPurgeWaitsForWhatAListOrAModificationPrepositions(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.serve("w.test:80", func(w http.ResponseWriter, _ *http.Request) {
			time.Sleep(3 * time.Second)
			_, _ = fmt.Fprintln(w, takenDown)
		})
		east := w.edge("east", cdni.V2)
		east.Misbehave(endcdn.Faults{Hold: cdni.Pending})
		p := w.tcdn(toEast)
		modified := p.create(v2("preposition", urlsSpec(page)))
		p.create(purgeV2(page + "2"))
		w.pass(time.Second)
		p.post(modified, `{"specs":[`+urlsSpec(trailer)+`]}`)
		p.create(v2("preposition", objectsSpec("text", "http://w.test/list")))
		takedowns := []string{p.create(purgeV2(takenDown)), p.create(purgeV2(trailer))}
		w.pass(time.Minute)
		same(w, "before they have finished", east.did()[2:], []string{"preposition " + trailer, "preposition " + takenDown})
		east.Misbehave(endcdn.Faults{})
		east.Finish()
		for _, url := range takedowns {
			p.expect(url, "complete")
		}
	})
}

func TestAPrepositionThatIsScheduledForLaterHoldsUpNoPurge(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V1)
		p, start := w.tcdn(toEast), time.Now().Add(time.Hour).Unix()
		fill := p.create(v2("preposition", urlsSpec(takenDown), fmt.Sprintf(
			`"extensions":[{"cit-extension-type":"time-policy","cit-extension-value":{"unix-time-window":{"start":%d,"end":%d}}}]`, start, start+3600)))
		p.expect(p.create(purgeV2(takenDown)), "complete")
		w.pass(time.Hour)
		p.expect(fill, "complete")
		same(w, "the order", east.did(), []string{"purge " + takenDown, "preposition " + takenDown})
	})
}
