package scenario

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
)

func purgeBy(edition string, path ...string) string {
	if edition == "v1" {
		return v1("purge", `"content.urls":`+quoted(page), path...)
	}
	return v2("purge", urlsSpec(page), `"cdn-path":`+quoted(path...))
}

// RFC 8007, section 4.6; v2, "Loop Detection and Prevention".
func TestLoopsAndHops(t *testing.T) {
	t.Parallel()
	eachEdition(t, func(w *world, edition string, _ func(...string) string) {
		east, west := w.edge("east", cdni.V1), w.edge("west", cdni.V2)
		p := w.tcdn(toBoth)
		p.expect(p.create(purgeBy(edition, transit, studio)), "failed ereject@"+transit)
		p.expect(p.create(purgeBy(edition, slices.Repeat([]string{studio}, 17)...)), "failed ereject@"+transit)
		p.expect(p.create(purgeBy(edition, first, second, studio)), "complete")
		same(w, "triggers", len(east.Jobs())+len(west.Jobs()), 0)
		p.expect(p.create(purgeBy(edition, append(slices.Repeat([]string{studio}, 15), first)...)), "complete")
		same(w, "east, which is in the path", east.got(), nil)
		same(w, "west", west.got(), []string{page})
	})
}

func TestACancelThatHasLoopedIsRefused(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V1).Misbehave(endcdn.Faults{Hold: cdni.Active})
		p := w.tcdn(toEast)
		url := p.create(purgeV1(page))
		same(w, "status", p.post("/v1/triggers", fmt.Sprintf(`{"cancel":[%q],"cdn-path":[%q]}`, url, transit)).code, http.StatusForbidden)
		p.expect(url, "active")
	})
}

func TestForwardLoopsIsOnlyBetweenV2Peers(t *testing.T) {
	t.Parallel()
	eachEdition(t, func(w *world, edition string, _ func(...string) string) {
		east := w.edge("east", cdni.V2)
		p := w.tcdn("downstreams: [{@east, forward-loops: true}]")
		p.expect(p.create(purgeBy(edition, first, studio)), map[string]string{"v1": "complete", "v2": "failed ereject@" + first}[edition])
		same(w, "forwarded", len(east.got()) == 1, edition == "v2")
	})
}

const diamond = `
upstreams:
  - {name: left, pid: "AS64497:1", token: l, hosts: [w.test]}
  - {name: right, pid: "AS64498:1", token: r, hosts: [w.test]}
`

// RFC 8007, section 2.2.1; v2, "Diamond Configurations".
func TestDiamonds(t *testing.T) {
	t.Parallel()
	const rejected = "failed ereject@" + transit
	for _, c := range []struct{ edition, option, want string }{
		{"v1", "", "complete"}, {"v2", "", "complete"}, {"v2", "diamond: reject", rejected}, {"v1", "diamond: reject", rejected}, {"v2", "diamond: relay", "complete"},
	} {
		run(t, func(w *world) {
			w.edge("east", cdni.V2)
			p := w.tcdn(c.option + diamond + toEast)
			left, right := p.as("l"), p.as("r")
			viaLeft, viaRight := purgeBy("v1", studio, "AS64497:1"), purgeBy(c.edition, studio, "AS64498:1")
			left.expect(left.create(viaLeft), "complete")
			right.expect(right.create(viaRight), c.want)
			left.expect(left.create(purgeBy(c.edition, studio, "AS64497:1")), "complete")
			right.expect(right.create(purgeBy(c.edition, "AS64499:9", "AS64498:1")), "complete")
			w.pass(time.Minute)
			right.expect(right.create(viaRight), "complete")
		})
	}
}

func TestADiamondLastsWhileTheFirstIsOpenAndEndsIfItFails(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		east.Misbehave(endcdn.Faults{Hold: cdni.Active})
		p := w.tcdn("diamond: reject" + diamond + toEast)
		left, right, body := p.as("l"), p.as("r"), purgeBy("v2", studio)
		url := left.create(body)
		w.pass(5 * time.Minute)
		right.expect(right.create(body), "failed ereject@"+transit)
		east.Misbehave(endcdn.Faults{Refuse: "/a"})
		east.Finish()
		left.expect(url, "failed ecdn@"+first)
		east.Misbehave(endcdn.Faults{})
		right.expect(right.create(body), "complete")
	})
}

func TestAChainAddsNoPollIntervalAndKeepsTheDeepestPID(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V1)
		east.Misbehave(endcdn.Faults{Hold: cdni.Active, Refuse: "bad"})
		p := w.tcdn("pid: AS64510:3\ndownstreams: [{@east, poll: 10ms}]")
		for i, kind := range []string{"v1", "v2"} {
			p = w.tcdn(fmt.Sprintf("pid: AS64510:%d\ndownstreams: [{name: next, pid: \"AS64510:%d\", kind: cit-%s, url: \"%s/%s/triggers\", poll: 1m}]",
				2-i, 3-i, kind, p.base, kind))
		}
		url := p.create(purgeV1(page, page+"bad"))
		w.pass(95 * time.Second)
		east.Finish()
		w.pass(11 * time.Millisecond)
		r := p.read(url)
		same(w, "state", r.String(), "failed ecdn@"+first)
		same(w, "blamed", r.Errors[0].URLs, []string{page + "bad"})
		same(w, "cdn-path", east.Jobs()[0].Trigger.Path, []cdni.PID{studio, "AS64510:1", "AS64510:2", "AS64510:3"})
	})
}

func TestWhatOnlyLooksLikeADiamondGoesOn(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		east.Misbehave(endcdn.Faults{Hold: cdni.Pending})
		p := w.tcdn("diamond: reject" + strings.Replace(diamond, "r, hosts: [w.test]", "r, hosts: [w.test, r.test]", 1) + toEast)
		left, right := p.as("l"), p.as("r")
		everything := v2("purge", spec("uri-pattern-match", `{"pattern":"https://*"}`), `"cdn-path":`+quoted(studio))
		left.expect(left.create(everything), "pending")
		right.expect(right.create(everything), "pending") // It asks for r.test too.

		body := purgeBy("v2", studio)
		left.post(left.create(body), otherSpecs)
		right.expect(right.create(body), "pending") // The first no longer asks for this.

		body = strings.Replace(body, page, page+"2", 1)
		left.create(body)
		right.expect(right.create(body), "failed ereject@"+transit)
		right.expect(right.create(body), "pending") // A repeat from the same upstream.
	})
}
