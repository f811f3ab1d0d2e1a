package scenario

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
)

// endpointIn advertises an edge for some countries.
func (e *edge) endpointIn(version, countries string) string {
	return able("CITEndpoint", `{"trigger-endpoint-uri":"http://`+e.address+`/triggers","trigger-versions":["`+version+`"]}`, "countrycode", countries)
}

// regional is advertising with more keys for the downstream, and then for its fci.
func regional(keys, fci string) string {
	return strings.NewReplacer("regex-on: url,", "regex-on: url,"+keys, "origins:", fci+" origins:").Replace(advertising)
}

func TestAPurgeIsCompleteOnlyWhenItIsSoInEveryRegion(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		north, south := w.edge("east", cdni.V2), w.edge("east", cdni.V1)
		south.Misbehave(endcdn.Faults{Hold: cdni.Active})
		docs := w.shelf("east-secret", map[string]string{})
		p := w.tcdn(advertising)
		early := p.create(purgeV2(page))
		docs.put("/fci", advert(north.endpointIn("v2", "se"), south.endpointIn("v1", "za")))
		w.pass(time.Minute)
		p.restart(advertising)
		p.expect(early, "active")
		south.Finish()
		p.expect(early, "complete")
		same(w, "sent", [][]string{north.got(), south.got()}, [][]string{{page}, {page}})

		// v1 has no regexes, so both get the pattern.
		second := p.create(v2("purge", spec("uri-regex-match", `{"regex":"^https://w\\.test/r/.*$"}`)))
		p.expect(second, "active")
		p.cancel(second)
		p.expect(second, "cancelled ecancelled@"+first)
		same(w, "the pattern", south.got()[1:], north.got()[1:])
	})
}

func TestWhichEndpointsAreOneRegion(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		a, b, fci string
		want      []int
	}{
		"one footprint":               {a: "v2 se no", b: "v2 NO SE", want: []int{1, 0}},
		"one footprint, two editions": {a: "v1 se", b: "v2 se", want: []int{0, 1}},
		"a part of the other":         {a: "v2 se no", b: "v2 se", want: []int{1, 1}},
		"one is said to be enough":    {a: "v2 se", b: "v2 za", fci: "endpoints: any,", want: []int{1, 0}},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(w *world) {
				a, b := w.edge("east", cdni.Dialect(c.a[:2])), w.edge("east", cdni.Dialect(c.b[:2]))
				w.shelf("east-secret", map[string]string{"/fci": advert(a.endpointIn(c.a[:2], c.a[2:]), b.endpointIn(c.b[:2], c.b[2:]))})
				p := w.tcdn(regional("", c.fci))
				p.expect(p.create(purgeV2(page)), "complete")
				same(w, "triggers", []int{len(a.got()), len(b.got())}, c.want)
			})
		})
	}
}

func TestMergedAndDividedLegsReachEveryRegion(t *testing.T) {
	t.Parallel()
	for _, keys := range []string{"merge: true,", "limits: {batch: 1},"} {
		run(t, func(w *world) {
			north, south := w.edge("east", cdni.V2), w.edge("east", cdni.V2)
			w.shelf("east-secret", map[string]string{"/fci": advert(north.endpointIn("v2", "se"), south.endpointIn("v2", "za"))})
			p := w.tcdn(regional(keys, ""))
			var triggers []string
			for _, name := range strings.Fields("a b c d e f") {
				triggers = append(triggers, p.create(purgeV2(page+name+"1", page+name+"2")))
			}
			for _, url := range triggers {
				p.expect(url, "complete")
			}
			for _, e := range []*edge{north, south} {
				same(w, keys+" URLs", len(strings.Fields(strings.Join(e.got(), " "))), 12)
			}
		})
	}
}

func TestALegWhoseRegionIsWithdrawnGoesToThoseThatAreLeft(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		north, south := w.edge("east", cdni.V2), w.edge("east", cdni.V2)
		south.intercept(func(out http.ResponseWriter, _ *http.Request) bool {
			out.WriteHeader(http.StatusForbidden)
			return true
		})
		docs := w.shelf("east-secret", map[string]string{"/fci": advert(north.endpointIn("v2", "se"), south.endpointIn("v2", "za"))})
		p := w.tcdn(advertising)
		trigger := p.create(purgeV2(page))
		w.contains("the reason", p.expect(trigger, "active").Reason, "HTTP 403")
		docs.put("/fci", advert(north.endpointIn("v2", "se za")))
		w.pass(time.Minute)
		p.expect(trigger, "complete")
		same(w, "sent again, now that it has both", north.got(), []string{page, page})
	})
}
