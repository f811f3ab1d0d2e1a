package scenario

import (
	"crypto/ed25519"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
	"github.com/tcdn/tcdn/internal/operator/audit"
	"github.com/tcdn/tcdn/internal/operator/inspect"
)

const withRoles = "\nadmin: {listen: \"" + adminAddress + `", token: [old-root, root],
  tokens: [{name: wall, token: look, role: viewer}, {name: on-call, token: [old-operate, operate], role: operator}]}`

// rewrite saves the file that a reload reads.
func (p *proxy) rewrite(file string) {
	p.w.must(os.WriteFile(filepath.Join(p.dir, "tcdn.yaml"), p.whole(file), 0o600))
}

func TestEachRoleMayDoItsOwnAndIsRecorded(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2).Misbehave(refusing)
		file := "downstreams: [{@east}]" + twoUpstreams + withRoles
		p := w.tcdn(file)
		p.rewrite(file)
		studio := p.as("studio-token")
		failed := studio.create(purgeV2(page))
		studio.expect(failed, "failed ereject@"+first)
		w.operator().as("old-operate").act("/api/downstreams/east/pause", http.StatusNoContent)
		open := studio.create(purgeV2(page))
		tokens := []string{"guess", "studio-token", "look", "operate", "root"}
		for _, c := range [][2]string{
			{"studio-token", "GET /api/overview"}, {"studio-token", "GET /api/triggers"}, {"studio-token", "GET " + inAPI(open)},
			{"look", "GET /metrics"}, {"look", "GET /api/failures"}, {"look", "GET /api/history"}, {"look", "GET /api/audit"}, {"look", "GET /api/replays"},
			{"operate", "POST " + inAPI(open) + "/cancel"}, {"operate", "POST " + inAPI(failed) + "/legs/0/retry"}, {"operate", "POST /api/downstreams/east/retry"},
			{"operate", "POST /api/downstreams/east/backfill"}, {"operate", "POST /api/downstreams/east/resume"},
			{"root", "POST /api/reload"}, {"root", "GET /backup"},
		} {
			method, route, _ := strings.Cut(c[1], " ")
			for _, token := range tokens {
				code := w.operator().as(token).do(method, route, "").code
				if token == c[0] {
					same(w, c[1]+" by "+token, code/100, 2)
					break
				}
				same(w, c[1]+" by "+token, code, map[bool]int{true: http.StatusUnauthorized, false: http.StatusForbidden}[token == "guess"])
			}
		}
		p.restart(file)
		var done []string
		for below := ""; len(done) == 0 || below != "00000000-0000-0000-0000-000000000000"; {
			page := ask[audit.Page](w.operator().as("old-root"), http.MethodGet, "/api/audit?limit=3&below="+below, http.StatusOK)
			for _, e := range page.Entries {
				done = append(done, e.Who+" "+e.Action)
			}
			below = page.Next.String()
		}
		same(w, "the audit record", done, []string{
			"(admin.token) backup", "(admin.token) reload", "on-call resume", "on-call backfill", "on-call retry", "on-call retry", "on-call cancel", "on-call pause",
		})
	})
}

func TestATenantSeesItsOwnTriggersAndNothingOfTheOperators(t *testing.T) {
	t.Parallel()
	for _, masked := range []bool{false, true} {
		run(t, func(w *world) {
			w.edge("east", cdni.V2).Misbehave(endcdn.Faults{Refuse: "bad"})
			p := w.tcdn(fmt.Sprint("downstreams: [{@east, rewrite: [{from: w.test, to: hidden.test}]}]\nmask-pids: ", masked, twoUpstreams, withRoles))
			own, other := p.as("studio-token").create(purgeV2(page+"/bad")), p.as("news-token").create(purgeV2(otherPage))
			w.pass(5 * time.Second)
			w.operator().as("operate").replay("east/retry")
			for _, c := range []caller{w.operator().as("studio-token"), {w, p.base + "/console", "studio-token"}} {
				var seen string
				found := ask[inspect.Page](c, http.MethodGet, "/api/triggers", http.StatusOK).Triggers
				for _, route := range []string{"/api/overview", "/api/triggers", inAPI(own), inAPI(found[0].ID.String())} {
					seen += c.get(route).body
				}
				w.contains("what it sees", seen, "ecdn")
				for _, hidden := range []string{"news", "n.test", "hidden.test", "127.0.0.1", "bytes", map[bool]string{true: "east", false: "\x00"}[masked], map[bool]string{true: first, false: "\x00"}[masked]} {
					if strings.Contains(seen, hidden) {
						w.Errorf("it sees %s in %s", hidden, seen)
					}
				}
				same(w, "another's trigger", c.get(inAPI(other)).code, http.StatusNotFound)
				for _, query := range []string{"upstream=news", "q=" + other, "q=n.test/a", "q=hidden.test"} {
					same(w, query, ask[inspect.Page](c, http.MethodGet, "/api/triggers?"+query, http.StatusOK).Triggers, nil)
				}
			}
			same(w, "an operator's route on the CI/T listener", p.as("root").get("/console/api/triggers").code, http.StatusUnauthorized)
		})
	}
}

func TestWhoeverAsksForAReloadLearnsHowItWent(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2)
		file := func(tokens string) string {
			return "downstreams: [{@east}]\nupstreams: [{name: studio, pid: \"" + studio + "\", hosts: [w.test], token: " + tokens + "}]" + withAdmin
		}
		p, operator := w.tcdn(file("old")), w.operator()
		takes := func(want string) {
			w.Helper()
			same(w, "the answers to both tokens", fmt.Sprint(p.as("old").get("/v2/triggers").code, p.as("new").get("/v2/triggers").code), want)
		}
		for broken, want := range map[string]string{file("new") + "\nlisen: x": `tcdn.yaml:5: unknown key "lisen"`, file("new") + "\nstore: {path: other.db}": "store has changed"} {
			p.rewrite(broken)
			w.contains("the refusal", operator.act("/api/reload", http.StatusUnprocessableEntity), want)
			takes("200 401")
		}
		w.contains("the metrics", operator.get("/metrics").body, "tcdn_config_reload_refused 1\n")
		w.contains("the overview", operator.get("/api/overview").body, `"refused":true`)
		for _, step := range [][2]string{{"[old, new]", "200 200"}, {"new", "401 200"}} {
			p.rewrite(file(step[0]))
			operator.act("/api/reload", http.StatusOK)
			takes(step[1])
		}
		w.contains("the metrics", operator.get("/metrics").body, "tcdn_config_reload_refused 0\n")
		w.contains("the metrics", operator.get("/metrics").body, `tcdn_config_reloads_total{outcome="refused"} 2`)
	})
}

func TestAnUpstreamIsKnownByItsJWT(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2)
		keyOf := func(id byte) jose.JSONWebKey {
			return jose.JSONWebKey{KeyID: fmt.Sprint(id), Key: ed25519.NewKeyFromSeed(append(make([]byte, 31), id))}
		}
		var issuer recorder
		var published []jose.JSONWebKey
		publish := func(k jose.JSONWebKey) { issuer.change(func() { published = []jose.JSONWebKey{k.Public()} }) }
		w.serve("127.0.0.1:7000", func(answer http.ResponseWriter, _ *http.Request) {
			issuer.change(func() { _ = json.NewEncoder(answer).Encode(jose.JSONWebKeySet{Keys: published}) }) // tcdn would say.
		})
		p := w.tcdn(`downstreams: [{@east}]
upstreams:
  - {name: studio, pid: "` + studio + `", hosts: [w.test], jwt: "http://127.0.0.1:7000/keys"}
  - {name: news, pid: "AS64497:1", hosts: [n.test], jwt: {keys: "http://127.0.0.1:7000/keys", issuers: idp, subjects: news}}`)
		type claims = map[string]json.RawMessage
		in := func(d time.Duration) json.RawMessage { return fmt.Append(nil, time.Now().Add(d).Unix()) }
		signed := func(k jose.JSONWebKey, changes claims) caller {
			all := claims{"iss": []byte(`"` + studio + `"`), "aud": []byte(`"` + transit + `"`), "exp": in(time.Hour)}
			maps.Copy(all, changes)
			signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.EdDSA, Key: k}, nil)
			w.must(err)
			payload, err := json.Marshal(all)
			w.must(err)
			token, err := signer.Sign(payload)
			w.must(err)
			compact, err := token.CompactSerialize()
			w.must(err)
			return p.as(compact)
		}
		same(w, "with no keys to be had", signed(keyOf(1), nil).get("/v2/triggers").code, http.StatusServiceUnavailable)
		publish(keyOf(1))
		w.pass(2 * time.Second)
		good := signed(keyOf(1), nil)
		url := good.create(purgeV2(page))
		good.expect(url, "complete")
		same(w, "to another subject", signed(keyOf(1), claims{"iss": []byte(`"idp"`), "sub": []byte(`"news"`)}).get(url).code, http.StatusNotFound)
		for want, c := range map[string]caller{
			"has expired": signed(keyOf(1), claims{"exp": in(-time.Second)}), "must expire": signed(keyOf(1), claims{"exp": nil}),
			"not valid yet": signed(keyOf(1), claims{"nbf": in(time.Hour)}), "aud must be": signed(keyOf(1), claims{"aud": []byte(`["other"]`)}),
			"iss and sub": signed(keyOf(1), claims{"iss": []byte(`"idp"`), "sub": []byte(`"shop"`)}), "known key": signed(keyOf(2), nil),
			"not that of any": p.as("eyJhbGciOiJub25lIn0." + strings.Split(good.token, ".")[1] + "."), "send an upstream": p.as(""),
		} {
			a := c.get(url)
			same(w, want, a.code, http.StatusUnauthorized)
			w.contains("the refusal", a.body, want)
		}
		publish(keyOf(2))
		w.pass(2 * time.Second)
		same(w, "with a new key", signed(keyOf(2), nil).get(url).code, http.StatusOK)
	})
}

func TestADownstreamIsReachedWithClientCredentials(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		var issuer recorder
		secret, issued := "wrong", 0
		w.serve("127.0.0.1:7000", func(answer http.ResponseWriter, r *http.Request) {
			issuer.change(func() {
				answer.Header().Set("Content-Type", "application/json")
				if id, given, _ := r.BasicAuth(); id != "tcdn" || given != secret || r.FormValue("scope") != "cit purge" || r.FormValue("audience") != "east" {
					http.Error(answer, `{"error":"invalid_client"}`, http.StatusUnauthorized)
					return
				}
				issued++
				_, _ = fmt.Fprintf(answer, `{"access_token":"issued-%d","token_type":"Bearer","expires_in":3600}`, issued) // tcdn would say.
			})
		})
		east.intercept(func(answer http.ResponseWriter, r *http.Request) (answered bool) {
			issuer.change(func() { answered = r.Header.Get("Authorization") != fmt.Sprint("Bearer issued-", issued) })
			switch {
			case answered:
				answer.WriteHeader(http.StatusUnauthorized)
			case r.ContentLength > 1000:
				http.Error(answer, "too long for "+r.Header.Get("Authorization"), http.StatusBadRequest)
				return true
			}
			r.Header.Set("Authorization", "Bearer "+east.Token)
			return answered
		})
		p := w.tcdn(`downstreams: [{name: east, pid: "` + first + `", kind: cit-v2, url: "http://` + east.address + `/triggers",
  oauth: {token-url: "http://127.0.0.1:7000/token", client-id: tcdn, client-secret: open-sesame, scopes: [cit, purge], audience: east}}]`)
		url := p.create(purgeV2(page))
		w.contains("the reason", p.expect(url, "pending").Reason, "its token server answered HTTP 401")
		tokens := func(want int) {
			w.Helper()
			w.pass(time.Minute)
			p.expect(url, "complete")
			issuer.change(func() { same(w, "tokens", issued, want) })
		}
		issuer.change(func() { secret = "open-sesame" })
		tokens(1)
		url = p.create(purgeV2(page))
		tokens(1)
		w.pass(time.Hour)
		url = p.create(purgeV2(page))
		tokens(2)
		issuer.change(func() { issued++ }) // The token is revoked.
		url = p.create(purgeV2(page))
		tokens(4)
		w.contains("the error", p.expect(p.create(purgeV2(page+strings.Repeat("a", 1000))), "failed ereject@"+first).Errors[0].Description, "Bearer [token]")
	})
}
