package scenario

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
)

// eachChange runs a scenario in which a config changes, by a reload and by a restart.
func eachChange(t *testing.T, scenario func(w *world, change func(p *proxy, file string))) {
	t.Helper()
	for name, change := range map[string]func(*proxy, string){
		"reload": func(p *proxy, file string) { p.w.must(p.Reload(p.load(file))) }, "restart": (*proxy).restart,
	} {
		t.Run(name, func(t *testing.T) { run(t, func(w *world) { scenario(w, change) }) })
	}
}

func tenantEntry(name, pid, token, hosts string) string {
	return fmt.Sprintf(`{name: %s, pid: "%s", token: %s, hosts: [%s]}`, name, pid, token, hosts)
}

func withTenants(entries ...string) string {
	return "\nupstreams: [" + strings.Join(entries, ", ") + "]"
}

// turnedAway returns a trigger that its downstream has turned away once.
func turnedAway(c caller, e *edge, body string) string {
	e.Misbehave(endcdn.Faults{Status: http.StatusServiceUnavailable})
	url := c.create(body)
	c.w.pass(time.Millisecond)
	return url
}

func TestAWaitingLegGoesByTheConfigInForce(t *testing.T) {
	t.Parallel()
	const other, typo = "https://w.test/b/c", "rewrite: [{from: w.test, to: typo.test}]"
	const mended = "rewrite: [{from: w.test, to: e.test}]"
	pattern := v2("purge", spec("uri-pattern-match", `{"pattern":"https://w.test/*"}`))
	for _, c := range []struct {
		name, before, after, owns, trigger, want string
		sent                                     []string
	}{
		{"a corrected rule", typo, mended, "w.test", purgeV2(page), "complete", []string{"https://e.test/a"}},
		{"a corrected rule and a pattern", typo, mended, "w.test", pattern, "complete", []string{"https://e.test/*"}},
		{"a removed rule", typo, "", "w.test", purgeV1(page), "complete", []string{page}},
		{"more hosts", "hosts: [w.test/b]", "", "w.test", purgeV2(page, other), "failed emeta@" + transit, []string{page + " " + other}},
		{"fewer hosts", "", "hosts: [w.test/b]", "w.test", purgeV2(page, other), "failed emeta@" + first, []string{other}},
		{"other hosts", "", "hosts: [w.test/b]", "w.test", purgeV2(page), "failed emeta@" + first, nil},
		{"lost support", "", "supports: {actions: [invalidate]}", "w.test", purgeV2(page), "failed eunsupported@" + first, nil},
		{"lost content", "", "", "w.test/b", purgeV2(page, other), "failed eperm@" + transit, nil},
		{"lost content and a pattern", "", "", "w.test/b", pattern, "complete", []string{"https://w.test/b/*"}},
	} {
		t.Run(c.name, func(t *testing.T) {
			eachChange(t, func(w *world, change func(*proxy, string)) {
				east := w.edge("east", cdni.V2)
				p := w.tcdn("downstreams: [{@east, " + c.before + "}]" + withTenants(tenantEntry("studio", studio, "s", "w.test")))
				url := turnedAway(p.as("s"), east, c.trigger)
				change(p, "downstreams: [{@east, "+c.after+"}]"+withTenants(tenantEntry("studio", studio, "s", c.owns)))
				east.Misbehave(endcdn.Faults{})
				p.as("s").expect(url, c.want)
				same(w, "sent", east.got(), c.sent)
			})
		})
	}
}

func TestALegWhosePlanIsUnchangedKeepsItsKey(t *testing.T) {
	t.Parallel()
	eachChange(t, func(w *world, change func(*proxy, string)) {
		east := w.edge("east", cdni.V2)
		east.Misbehave(endcdn.Faults{LoseAnswers: 1})
		p := w.tcdn(toEast)
		url := p.create(purgeV2(page))
		w.pass(time.Millisecond)
		change(p, "downstreams: [{@east, rewrite: [{from: w.test/b, to: e.test}]}]")
		p.expect(url, "complete")
		same(w, "sent", east.got(), []string{page})
	})
}

func TestLaterTiersAndMergedLegsArePlannedAgainToo(t *testing.T) {
	t.Parallel()
	eachChange(t, func(w *world, change func(*proxy, string)) {
		shield, east := w.edge("shield", cdni.V2), w.edge("east", cdni.V2)
		file := "downstreams: [{@shield, merge: true, RULE}, {@east, after: [shield], merge: true, RULE}]"
		p := w.tcdn(strings.ReplaceAll(file, "RULE", "rewrite: [{from: w.test, to: typo.test}]"))
		urls := []string{turnedAway(p.caller, shield, purgeV2(page)), turnedAway(p.caller, shield, purgeV2(page+"2"))}
		change(p, strings.ReplaceAll(file, "RULE", ""))
		shield.Misbehave(endcdn.Faults{Hold: cdni.Active})
		w.pass(time.Minute)
		same(w, "east, before the shield has finished", east.got(), nil)
		shield.Finish()
		for _, url := range urls {
			p.expect(url, "complete")
		}
		for _, e := range []*edge{shield, east} {
			sent := strings.Fields(strings.Join(e.got(), " "))
			same(w, "sent", len(sent) == 2 && strings.HasPrefix(sent[0], page) && strings.HasPrefix(sent[1], page), true)
		}
	})
}

func TestAListIsNotReadAgainForANewPlan(t *testing.T) {
	t.Parallel()
	eachChange(t, func(w *world, change func(*proxy, string)) {
		var site recorder
		stop := w.serve("w.test:80", func(w http.ResponseWriter, r *http.Request) {
			site.change(func() { site.log = append(site.log, r.URL.Path) })
			_, _ = fmt.Fprintf(w, "http://w.test%s.ts\n", r.URL.Path)
		})
		east := w.edge("east", cdni.V1)
		p := w.tcdn(toEast)
		url := turnedAway(p.caller, east, v2("purge", objectsSpec("text", "http://w.test/1")+","+objectsSpec("text", "http://w.test/2")))
		same(w, "lists read", len(site.asked()), 2)
		stop() // A title that is taken down has no manifest.
		change(p, "downstreams: [{@east, rewrite: [{from: w.test, to: e.test}]}]")
		east.Misbehave(endcdn.Faults{})
		p.expect(url, "complete")
		same(w, "sent", east.got(), []string{"http://e.test/1.ts http://e.test/2.ts"})
	})
}

func TestARemovedUpstreamPurgesNothing(t *testing.T) {
	t.Parallel()
	eachChange(t, func(w *world, change func(*proxy, string)) {
		east := w.edge("east", cdni.V2)
		p := w.tcdn(toEast + withAdmin)
		url := turnedAway(p.caller, east, purgeV2(page))
		change(p, toEast+withAdmin+withTenants(tenantEntry("news", "AS64497:1", "n", "w.test")))
		east.Misbehave(endcdn.Faults{})
		w.pass(time.Minute)
		same(w, "sent", east.got(), nil)
		same(w, "the error", w.operator().inspect(url).Legs[0].Errors[0].Code, cdni.EPerm)
	})
}

func TestAnOpenLegFollowsItsDownstreamToANewURL(t *testing.T) {
	t.Parallel()
	eachChange(t, func(w *world, change func(*proxy, string)) {
		old, moved := w.edge("east", cdni.V2), w.edge("moved", cdni.V1)
		old.Misbehave(endcdn.Faults{Hold: cdni.Active})
		p := w.tcdn(toEast)
		open, cancelled := p.create(purgeV2(page)), p.create(purgeV2(page+"2"))
		p.expect(open, "active")
		old.down()
		p.cancel(cancelled)
		change(p, `downstreams: [{name: east, pid: "`+first+`", kind: cit-v1, token: moved-secret, url: "http://`+moved.address+`/triggers"}]`)
		w.pass(time.Minute)
		p.expect(open, "complete")
		p.expect(cancelled, "cancelled ecancelled@"+first)
		same(w, "sent to the new place", moved.got(), []string{page})
	})
}

func TestRenamedDownstreamsKeepTheirLegs(t *testing.T) {
	t.Parallel()
	for name, names := range map[string][3]string{
		"new names": {"a", "b", "c"}, "swapped names": {"east", "west", "shield"}, "a name taken over": {"west", "north", "east"},
	} {
		t.Run(name, func(t *testing.T) {
			eachChange(t, func(w *world, change func(*proxy, string)) {
				shield, east, west := w.edge("shield", cdni.V2), w.edge("east", cdni.V2), w.edge("west", cdni.V1)
				shield.Misbehave(endcdn.Faults{Hold: cdni.Active})
				p := w.tcdn("downstreams: [{@shield}, {@east, after: [shield]}, {@west}]" + withAdmin)
				url := turnedAway(p.caller, west, purgeV2(page))
				var entries [3]string
				for i, name := range names {
					_, rest, _ := strings.Cut(w.entries[2*i+1], ",")
					entries[i] = "name: " + name + "," + rest
				}
				change(p, fmt.Sprintf("downstreams: [{%s}, {%s, after: [%s]}, {%s}]", entries[0], entries[1], names[0], entries[2])+withAdmin)
				west.Misbehave(endcdn.Faults{})
				w.pass(time.Minute)
				same(w, "east, before the shield has finished", east.got(), nil)
				shield.Finish()
				p.expect(url, "complete")
				for i, e := range []*edge{shield, east, west} {
					same(w, "sent", e.got(), []string{page})
					same(w, "the leg's name", w.operator().inspect(url).Legs[i].Name, names[i])
				}
			})
		})
	}
}

func TestALegThatIsRenamedOnItsWayIsWatchedUnderTheNewName(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		east.Misbehave(endcdn.Faults{Takes: time.Second})
		east.intercept(func(http.ResponseWriter, *http.Request) bool {
			time.Sleep(100 * time.Millisecond)
			return false
		})
		p := w.tcdn(toEast)
		url := p.create(purgeV2(page))
		w.pass(time.Millisecond)
		w.must(p.Reload(p.load("downstreams: [{" + strings.Replace(w.entries[1], "east,", "north,", 1) + "}]")))
		w.pass(10 * time.Second)
		p.expect(url, "complete")
		same(w, "sent", east.got(), []string{page})
	})
}

func TestADownstreamWithANewPIDKeepsItsLegs(t *testing.T) {
	t.Parallel()
	eachChange(t, func(w *world, change func(*proxy, string)) {
		east := w.edge("east", cdni.V2)
		p := w.tcdn(toEast)
		url := turnedAway(p.caller, east, purgeV2(page))
		change(p, "downstreams: [{"+strings.Replace(w.entries[1], first, "AS64509:0", 1)+"}]")
		east.Misbehave(endcdn.Faults{})
		p.expect(url, "complete")
	})
}

func TestAnUpstreamKeepsItsTriggersThroughAChangeOfNameOrPID(t *testing.T) {
	t.Parallel()
	const news, another = "AS64497:1", "AS64498:1"
	for name, after := range map[string][4]string{
		"a new name": {"pictures", studio, "news", news}, "swapped names": {"news", studio, "studio", news},
		"a name taken over": {"pictures", studio, "studio", news}, "a new PID": {"studio", another, "news", news},
	} {
		t.Run(name, func(t *testing.T) {
			eachChange(t, func(w *world, change func(*proxy, string)) {
				east := w.edge("east", cdni.V2)
				file := func(as [4]string) string {
					return toEast + withTenants(tenantEntry(as[0], as[1], "s", "w.test"), tenantEntry(as[2], as[3], "n", "n.test"))
				}
				p := w.tcdn(file([4]string{"studio", studio, "news", news}))
				s, n := p.as("s"), p.as("n")
				labelled := v2("purge", urlsSpec(page), `"labels":["kind=film"]`)
				done, theirs := s.create(labelled, "Idempotency-Key: k"), n.create(purgeV2("https://n.test/a"), "Idempotency-Key: k")
				s.expect(done, "complete")
				open := turnedAway(s, east, purgeV2(page+"2"))
				change(p, file(after))
				same(w, "its triggers", s.listed("/v2/triggers/all"), []string{done, open})
				same(w, "the other's", n.listed("/v2/triggers/all"), []string{theirs})
				same(w, "by label", s.listed("/v2/triggers/labels/kind=film"), []string{done})
				same(w, "the other reads it", n.get(done).code, http.StatusNotFound)
				if name == "a new name" {
					same(w, "a repeat", s.post("/v2/triggers", labelled, "Idempotency-Key: k").header.Get("Location"), done)
				}
				east.Misbehave(endcdn.Faults{})
				s.expect(open, "complete")

				w.pass(time.Second)
				change(p, file([4]string{"films", after[1], after[2], after[3]}))
				same(w, "after one more rename", s.listed("/v2/triggers/all"), []string{done, open})
			})
		})
	}
}

func TestAPeerThatTakesTheNameOfARemovedOneGetsNothingOfIt(t *testing.T) {
	t.Parallel()
	eachChange(t, func(w *world, change func(*proxy, string)) {
		east, west := w.edge("east", cdni.V2), w.edge("west", cdni.V2)
		const news, theirs = "AS64497:1", "https://n.test/a"
		p := w.tcdn(toBoth + withTenants(tenantEntry("studio", studio, "s", "w.test"), tenantEntry("news", news, "n", "n.test")))
		gone := p.as("s").create(purgeV2(page))
		p.as("s").expect(gone, "complete")
		own := turnedAway(p.as("n"), east, purgeV2(theirs))
		change(p, "downstreams: [{"+strings.Replace(w.entries[3], "west,", "east,", 1)+"}]"+withTenants(tenantEntry("studio", news, "n", "n.test")))
		same(w, "listed", p.as("n").listed("/v2/triggers/all"), []string{own})
		same(w, "read", p.as("n").get(gone).code, http.StatusNotFound)
		p.as("n").expect(own, "failed ecdn@"+first)
		same(w, "at west", west.got(), []string{page, theirs})
	})
}

func TestAHeldRequestOutlastsARename(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2).Misbehave(endcdn.Faults{Takes: 10 * time.Second})
		p := w.tcdn(toEast)
		url, held := p.create(purgeV2(page)), make(chan answer)
		go func() { held <- p.get(url, "Prefer: wait=5") }()
		go func() { held <- p.get(url, "Prefer: wait=60") }()
		w.pass(time.Second)
		w.must(p.Reload(p.load(toEast + withTenants(tenantEntry("pictures", studio, "s", "w.test")))))
		same(w, "the answer when the wait is over", decode[resource](w, (<-held).body).State, "active")
		same(w, "the answer when it has finished", decode[resource](w, (<-held).body).State, "complete")
	})
}

func TestUpstreamsThatShareAPIDNeverInheritFromOneAnother(t *testing.T) {
	t.Parallel()
	eachChange(t, func(w *world, change func(*proxy, string)) {
		w.edge("east", cdni.V2)
		news := tenantEntry("news", studio, "n", "n.test")
		p := w.tcdn(toEast + withTenants(tenantEntry("studio", studio, "s", "w.test"), news))
		url := p.as("s").create(purgeV2(page))
		change(p, toEast+withTenants(news))
		same(w, "the other reads it", p.as("n").get(url).code, http.StatusNotFound)
		same(w, "the other lists", p.as("n").listed("/v2/triggers/all"), nil)
	})
}

func TestANameThatIsTakenSomeTimeAfterItsUpstreamWasRemovedComesWithNothing(t *testing.T) {
	t.Parallel()
	eachChange(t, func(w *world, change func(*proxy, string)) {
		w.edge("east", cdni.V2)
		news := tenantEntry("news", "AS64497:1", "n", "n.test")
		p := w.tcdn(toEast + withTenants(tenantEntry("studio", studio, "s", "w.test"), news))
		url := p.as("s").create(purgeV2(page))
		change(p, toEast+withTenants(news))
		w.pass(time.Second)
		change(p, toEast+withTenants(tenantEntry("studio", "AS64498:1", "other", "w.test"), news))
		same(w, "for its successor", p.as("other").get(url).code, http.StatusNotFound)
		change(p, toEast+withTenants(tenantEntry("back", studio, "s", "w.test"), news))
		same(w, "once it is back", p.as("s").listed("/v2/triggers/all"), []string{url})
	})
}

func TestALegThatWaitsForItsTierOutlastsANewPIDAndThenANewName(t *testing.T) {
	t.Parallel()
	eachChange(t, func(w *world, change func(*proxy, string)) {
		east, west := w.edge("east", cdni.V2), w.edge("west", cdni.V2)
		file := "downstreams: [{" + w.entries[1] + "}, {" + w.entries[3] + ", after: [east]}]"
		p := w.tcdn(file)
		url := turnedAway(p.caller, east, purgeV2(page))
		file = strings.Replace(file, second, "AS64509:0", 1)
		change(p, file)
		w.pass(time.Second)
		change(p, strings.Replace(file, "west,", "north,", 1))
		east.Misbehave(endcdn.Faults{})
		p.expect(url, "complete")
		same(w, "at west", west.got(), []string{page})
	})
}
