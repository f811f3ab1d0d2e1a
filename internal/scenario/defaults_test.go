package scenario

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
	"github.com/tcdn/tcdn/internal/node"
)

func TestOnlyAPeerThatIsInThePathIsSkippedAsALoop(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		cache, pasted, looped := w.cacheNode("10.0.0.1"), w.edge("pasted", cdni.V2), w.edge("looped", cdni.V2)
		file := strings.Replace(strings.NewReplacer(w.entries...).Replace(`downstreams: [{@pasted}]`), first, studio, 1)
		w.contains("the probe", w.probe(file), `FAIL it calls itself "`+first)
		p := w.tcdn(file)
		p.expect(p.create(purgeBy("v2", studio)), "complete")
		same(w, "a peer with a pasted PID", pasted.got(), []string{page})

		p.restart(`downstreams: [{name: c, pid: "` + studio + `", kind: trafficserver, token: t, nodes: ["http://10.0.0.1:6081"]}, {@looped}]`)
		url := p.create(purgeBy("v2", second, studio))
		p.expect(url, "complete")
		same(w, "a cache with its upstream's PID, and a peer in the path", []int{int(cache.purges.Load()), len(looped.Jobs())}, []int{1, 0})
		w.contains("the downstreams", p.get(url+"/downstreams").body, `"skipped"`)
	})
}

func TestAnIncludeThatStopsMatchingIsRefusedAtAReloadAndAStart(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2)
		west, dir := w.edge("west", cdni.V2), w.TempDir()
		included := filepath.Join(dir, "west.yaml")
		w.must(os.WriteFile(included, []byte(strings.NewReplacer(w.entries...).Replace("downstreams: [{@west}]")), 0o600))
		file := fmt.Sprintf("include: [%q]\n%s", filepath.Join(dir, "*.yaml"), toEast)
		p := w.tcdn(file)
		w.must(os.Remove(included))
		w.contains("the reload", fmt.Sprint(p.Reload(p.load(file))), "matched files before and matches none now")
		p.expect(p.create(purgeV2(page)), "complete")
		same(w, "west", west.got(), []string{page})

		p.stop()
		_, err := node.Host{Listen: w.net.Listen}.Open(p.load(file), zap.NewNop())
		w.contains("the start", fmt.Sprint(err), "matched files before and matches none now")
		w.must(os.WriteFile(included, []byte("# Nobody is left.\n"), 0o600))
		p.start(file)
	})
}

func TestARestartForgetsNoRegionWhileItsAdvertisementIsAway(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		north, south := w.edge("east", cdni.V2), w.edge("east", cdni.V2)
		docs := w.shelf("east-secret", map[string]string{"/fci": advert(north.endpointIn("v2", "se"), south.endpointIn("v2", "za"))})
		file := regional(` url: "http://`+north.address+`/triggers",`, "")
		p := w.tcdn(file)
		p.expect(p.create(purgeV2(page)), "complete")
		docs.put("/fci", "")
		p.restart(file)
		p.expect(p.create(purgeV2(page)), "complete")
		same(w, "purges in each region", []int{len(north.Jobs()), len(south.Jobs())}, []int{2, 2})
	})
}

func TestAForwardedRequestNeedsAToken(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		p := w.tcdn(toEast + withAdmin + "\npurge: {listen: \"127.0.0.1:8009\"}")
		cms := caller{w: w, base: "http://127.0.0.1:8009"}
		for _, header := range []string{"X-Forwarded-For: 192.0.2.7", "Forwarded: for=192.0.2.7", "Via: 1.1 proxy", "X-Real-IP: 192.0.2.7"} {
			same(w, "with "+header, []int{
				p.post("/v2/triggers", purgeV2(page), header).code, w.operator().get("/api/overview", header).code, cms.do("PURGE", "/a", "", header).code,
			}, []int{http.StatusForbidden, http.StatusForbidden, http.StatusForbidden})
		}
		w.pass(time.Second)
		same(w, "sent on", east.got(), nil)
		same(w, "straight from the CMS", cms.do("PURGE", "/a", "", "X-Forwarded-Proto: https").code, http.StatusOK)
	})
}

func TestATokenInAURLIsNotLogged(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		const token = "eyJhbGciOiJIUzI1NiJ9.eyJleHAiOjF9.c2lnbmF0dXJlc2lnbmF0dXJl"
		w.edge("east", cdni.V2).Misbehave(endcdn.Faults{Refuse: "/a"})
		p := w.tcdn(toEast)
		p.expect(p.create(purgeV2(page+"?URISigningPackage="+token)), "failed ecdn@"+first)
		var log string
		for _, line := range p.logged().All() {
			log += fmt.Sprintln(line.Message, line.ContextMap())
		}
		w.contains("the log", log, page+"?URISigningPackage=")
		same(w, "the token is in the log", strings.Contains(log, token), false)
	})
}

func TestPOSTPurgeRefusesAStarUnlessItIsMeant(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		p := w.tcdn(toEast)
		refused := p.post("/purge", `{"urls":["https://w.test/img/*"]}`, "Content-Type: application/json")
		same(w, "the status", refused.code, http.StatusBadRequest)
		w.contains("the remedy", refused.body, "prefixes")
		p.post("/purge", `{"urls":["https://w.test/img/*"],"literal":true}`, "Content-Type: application/json", "Prefer: wait=5")
		same(w, "sent on", east.got(), []string{"https://w.test/img/*"})
	})
}
