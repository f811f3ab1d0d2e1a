package scenario

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
)

const twoTenants = `
upstreams:
  - {name: studio, pid: "AS64496:1", token: s, hosts: [w.test, shared.test/studio], ccids: [studio-]}
  - {name: news, pid: "AS64497:1", token: n, hosts: [n.test, "*.img.test", shared.test/news]}
`

// RFC 8007, sections 3 and 8.1; v2, "Trigger Access Control".
func TestNoUpstreamSeesOrStopsAnothersTrigger(t *testing.T) {
	t.Parallel()
	eachEdition(t, func(w *world, _ string, purge func(...string) string) {
		w.edge("east", cdni.V2).Misbehave(endcdn.Faults{Hold: cdni.Active})
		p := w.tcdn(twoTenants + toEast)
		owner, other := p.as("s"), p.as("n")
		url := owner.create(purge(page), "Idempotency-Key: k")
		own := other.create(purgeV1("https://n.test/a"), "Idempotency-Key: k")
		for what, a := range map[string]answer{
			"GET": other.get(url), "HEAD": other.do(http.MethodHead, url, ""), "DELETE": other.do(http.MethodDelete, url, ""),
			"cancel":       other.cancel(url),
			"mixed cancel": other.post("/v1/triggers", fmt.Sprintf(`{"cancel":[%q,%q],"cdn-path":["A"]}`, own, url)),
		} {
			same(w, what, a.code, http.StatusNotFound)
		}
		same(w, "listed", other.listed("/v2/triggers/all"), []string{own})
		owner.expect(url, "active")
		other.expect(own, "active")
		for _, stranger := range []caller{p.caller, p.as("guess")} {
			a := stranger.get(url)
			same(w, "a stranger", a.code, http.StatusUnauthorized)
			w.contains("the challenge", a.header.Get("WWW-Authenticate"), "Bearer")
		}
	})
}

func TestTheUpstreamWithoutACredential(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2)
		p := w.tcdn(toEast)
		same(w, "with a wrong token", p.as("stale").post("/v2/triggers", purgeV2(page)).code, http.StatusUnauthorized)
		same(w, "from a web page", p.post("/v2/triggers", purgeV2(page), "Origin: https://page.test").code, http.StatusForbidden)
	})
}

// RFC 8007, sections 2.2.1 and 8.
func TestAnothersContentFailsTheWholeTrigger(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		p := w.tcdn(twoTenants + toEast)
		owner := p.as("s")
		for _, url := range []string{
			"https://n.test/a", "https://shared.test/news/a", "https://shared.test/studio/../news/a",
			"https://shared.test/studio/%2e%2e/news/a", "https://w.test@n.test/a",
		} {
			r := owner.expect(owner.create(purgeV1(page, url)), "failed eperm@"+transit)
			same(w, "blamed", r.Errors[0].URLs, []string{url})
		}
		for _, members := range []string{
			`"content.patterns":[{"pattern":"https://n.test/*"}]`, `"metadata.urls":["https://n.test/m"]`, `"content.ccid":["studio-1","news-1"]`,
		} {
			owner.expect(owner.create(v1("purge", members)), "failed eperm@"+transit)
		}
		news := p.as("n")
		news.expect(news.create(v1("purge", `"content.ccid":["undeclared"]`)), "failed eperm@"+transit)
		news.expect(news.create(v1("purge", `"content.patterns":[{"pattern":"https://*"}]`)), "failed espec@"+transit)
		same(w, "sent on", east.got(), nil)
	})
}

func TestAWildcardIsNarrowedToItsOwner(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V1)
		owner := w.tcdn(twoTenants + toEast).as("s")
		owner.expect(owner.create(v1("purge", `"content.patterns":[{"pattern":"https://*"}],"content.ccid":["studio-1"]`)), "complete")
		same(w, "sent on", east.got(), []string{"studio-1 https://shared.test/studio/* https://w.test/*"})
	})
}

// RFC 8007, section 5; v2, "CI/T Object Properties and Encoding".
func TestUnknownMembersAreKeptAndPassedOn(t *testing.T) {
	t.Parallel()
	for _, d := range []cdni.Dialect{cdni.V1, cdni.V2} {
		run(t, func(w *world) {
			east := w.edge("east", d)
			p := w.tcdn(toEast)
			for i, body := range []string{
				`{"trigger":{"type":"purge","x-a":{"n":12345678901234567890},"content.patterns":[{"pattern":"` + page + `","x-b":1}]},"cdn-path":["A"],"x-c":[true]}`,
				v2("purge", `{"trigger-subject":"content","cit-spec-type":"urls","x-b":1,"cit-spec-value":{"urls":["`+page+`"],"x-c":[true]}}`, `"x-a":{"n":12345678901234567890}`),
			} {
				url := p.create(body)
				p.expect(url, "complete")
				w.contains("the resource", p.get(url).body, `"x-a":{"n":12345678901234567890}`)
				for _, member := range []string{`"x-a":{"n":12345678901234567890}`, `"x-b":1`, `"x-c":[true]`} {
					w.contains("what was sent on", east.requests(http.MethodPost)[i].Body, member)
				}
			}
		})
	}
}

func TestAnUnknownMemberCannotSmuggleURLs(t *testing.T) {
	t.Parallel()
	foreign := "https://n.test/a"
	for _, c := range []struct {
		to   cdni.Dialect
		body string
	}{
		{cdni.V1, v2("purge", urlsSpec(page), `"metadata.urls":`+quoted(foreign))},
		{cdni.V1, v1("purge", `"content.urls":`+quoted(page)+`,"Content.URLs":`+quoted(foreign))},
		{cdni.V2, v1("purge", `"content.urls":`+quoted(page)+`,"specs":[`+urlsSpec(foreign)+`]`)},
		{cdni.V2, v2("purge", spec("urls", `{"urls":`+quoted(page)+`,"URL\u017f":`+quoted(foreign)+`}`))},
	} {
		run(t, func(w *world) {
			east := w.edge("east", c.to)
			p := w.tcdn(toEast)
			p.expect(p.create(c.body), "failed espec@"+first)
			same(w, "requests", east.Requests(), nil)
		})
	}
}
