package scenario

import (
	"fmt"
	"net/http"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"
	"weak"

	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
	"github.com/tcdn/tcdn/internal/node"
	"github.com/tcdn/tcdn/internal/operator/audit"
	"github.com/tcdn/tcdn/internal/operator/control"
	"github.com/tcdn/tcdn/internal/operator/inspect"
	"github.com/tcdn/tcdn/store"
)

const (
	shopPage  = "https://shop.test/a"
	shopEntry = `upstreams: [{name: shop, pid: "AS64497:1", token: shop-secret, hosts: [shop.test]}]`
	shopRoute = "/api/customers/shop"
)

// put returns the outcome of a change that has some status.
func (c caller) put(route, entries string, want int, headers ...string) control.Outcome {
	c.w.Helper()
	a := c.do(http.MethodPut, route, strings.NewReplacer(c.w.entries...).Replace(entries), headers...)
	if a.code != want {
		c.w.Fatalf("PUT %s: %d %s, want %d", route, a.code, a.body, want)
	}
	return decode[control.Outcome](c.w, a.body)
}

func (c caller) purges(token string) int {
	return c.as(token).post("/purge", `{"urls": ["`+shopPage+`"]}`).code
}

func TestAStoredCustomerComesOutlastsARestartAndGoes(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east, own := w.edge("east", cdni.V2), w.edge("own", cdni.V2)
		const file = "downstreams: [{@east}]" + withAdmin
		p, op := w.tcdn(file), w.operator()
		const entries = shopEntry + "\ndownstreams: [{@own}]"

		dry := op.put(shopRoute+"?dry-run", entries, http.StatusOK)
		same(w, "a dry run", fmt.Sprint(dry.Result, dry.Differences[2], p.purges("shop-secret")), "created{upstreams[shop].token  [secret]} 401")
		op.put(shopRoute+"?dryrun=true", entries, http.StatusBadRequest)
		etag := op.put(shopRoute, entries, http.StatusCreated).ETag
		same(w, "again", op.put(shopRoute, entries, http.StatusOK), control.Outcome{Name: "shop", Result: control.Unchanged, ETag: etag})

		p.restart(file)
		p.as("shop-secret").expect(p.as("shop-secret").create(purgeV2(shopPage)), "complete")
		p.expect(p.create(purgeV2(page)), "complete")
		same(w, "the customer's own CDN, which lists no hosts", own.got(), []string{shopPage})
		same(w, "the shared one", east.got(), []string{shopPage, page})

		for _, route := range []string{shopRoute, "/api/customers", "/api/audit", "/api/overview"} {
			if body := op.get(route).body; strings.Contains(body, "-secret") || !strings.Contains(body, "shop") {
				w.Errorf("%s has %s", route, body)
			}
		}
		same(w, "the log has a token", strings.Contains(fmt.Sprint(p.logged().All()), "-secret"), false)

		ask[struct{}](op, http.MethodDelete, shopRoute, http.StatusNoContent)
		ask[struct{}](op, http.MethodDelete, shopRoute, http.StatusNotFound)
		same(w, "afterwards", p.purges("shop-secret"), http.StatusUnauthorized)
		var done []string
		for _, e := range ask[audit.Page](op, http.MethodGet, "/api/audit", http.StatusOK).Entries {
			done = append(done, e.Action+" "+e.Target)
		}
		same(w, "the audit record", done, []string{"remove-customer shop", "apply-customer shop"})
	})
}

func TestWhatIsShownOfACustomerCanBeEditedAndWrittenBack(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2)
		own := w.edge("own", cdni.V2)
		p, op := w.tcdn("downstreams: [{@east}]"+withAdmin), w.operator()
		op.put(shopRoute, strings.Replace(shopEntry, "shop-secret", "[old, new], rate: 50", 1)+"\ndownstreams: [{@own}]", http.StatusCreated)
		shown := op.get(shopRoute)
		w.contains("what is shown", shown.body, `"token":["[secret]","[secret 2]"],"rate":50`)
		ifUnchanged := "If-Match: " + shown.header.Get("ETag")

		moved := op.do(http.MethodPut, shopRoute, strings.Replace(shown.body, own.address, "127.0.0.1:9", 1))
		w.contains("a secret for another address", fmt.Sprint(moved.code, moved.body), `downstreams[own].token: is a mask, and url is new`)
		op.put("/api/customers/copy", strings.ReplaceAll(shown.body, "shop", "copy"), http.StatusUnprocessableEntity)

		changed := op.put(shopRoute, strings.Replace(shown.body, `"[secret]","[secret 2]"],"rate":50`, `"[secret 2]"],"rate":60`, 1), http.StatusOK, ifUnchanged)
		same(w, "the differences", changed.Differences, []control.Difference{{Key: "upstreams[shop].token", Was: "[secret]"}, {Key: "upstreams[shop].rate", Was: "50", Is: "60"}})
		same(w, "the tokens", []int{p.purges("old"), p.purges("new"), p.purges("[secret]"), p.purges("[secret 2]")}, []int{401, 201, 401, 401})

		op.put(shopRoute, shopEntry, http.StatusPreconditionFailed, ifUnchanged)
		op.put(shopRoute, shopEntry, http.StatusPreconditionFailed, "If-None-Match: *")
		op.put("/api/customers/other", shopEntry, http.StatusPreconditionFailed, "If-Match: *")
		same(w, "a removal by an old ETag", op.do(http.MethodDelete, shopRoute, "", ifUnchanged).code, http.StatusPreconditionFailed)

		third := ask[control.Outcome](op, http.MethodPost, shopRoute+"/rotate?keep-old", http.StatusOK).Token
		same(w, "with the old one kept", []int{p.purges("new"), p.purges(third)}, []int{201, 201})
		ask[control.Outcome](op, http.MethodPost, shopRoute+"/retire", http.StatusOK)
		same(w, "once that is retired", []int{p.purges("new"), p.purges(third)}, []int{401, 201})
	})
}

func TestOnlyAnAdminChangesCustomersAndAnOperatorPurgesForThem(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		p := w.tcdn(`downstreams: [{@east}]
admin: {listen: "` + adminAddress + `", token: root, tokens: [{name: ann, role: operator, token: o}, {name: bob, role: viewer, token: v}]}`)
		op := w.operator()
		op.as("root").put(shopRoute, strings.Replace(shopEntry, "hosts", "daily-items: 1, hosts", 1), http.StatusCreated)
		const behalf, body = "/api/upstreams/shop/purge", `{"urls": ["` + shopPage + `", "` + shopPage + `2"]}`
		for token, want := range map[string]string{"shop-secret": "403 403 403 403", "v": "200 403 403 403"} {
			c := op.as(token)
			same(w, token, fmt.Sprint(c.get(shopRoute).code, c.do(http.MethodPut, shopRoute, shopEntry).code, c.post(shopRoute+"/rotate", "").code, c.post(behalf, body).code), want)
		}
		op.as("root").put(shopRoute, strings.Replace(shopEntry, "shop-secret", "root", 1), http.StatusUnprocessableEntity)
		same(w, "dry runs that are none", []int{
			op.as("root").post(shopRoute+"/rotate", `{"dry-run": true}`).code, op.as("root").do(http.MethodDelete, shopRoute, `{"dry-run": true}`).code,
			op.as("root").post(behalf+"?dry-run=true", body).code, p.as("shop-secret").post("/v1/triggers?dryRun", purgeV1(shopPage)).code,
		}, []int{400, 400, 400, 400})
		ann := op.as("o")
		same(w, "an operator's removal", ann.do(http.MethodDelete, shopRoute, "").code, http.StatusForbidden)
		same(w, "another's content", ann.post(behalf, `{"urls": ["`+page+`"]}`, "Prefer: wait").code, http.StatusUnprocessableEntity)
		same(w, "nobody's behalf", ann.post("/api/upstreams/shops/purge", body).code, http.StatusNotFound)
		a := ann.post(behalf, body, "Prefer: wait")
		same(w, "the purge, which is past the cap", fmt.Sprint(a.code, east.got()), "201 ["+shopPage+" "+shopPage+"2]")
		location := a.header.Get("Location")
		w.contains("the receipt", ann.get(location+"/receipt").body, `"operator":"ann"`)
		w.contains("its text", ann.get(location+"/receipt?format=text").body, "sent by the operator ann, on behalf of shop")
		w.contains("the customer's view", p.as("shop-secret").get("/console"+location).body, "sent by an operator, on behalf of shop")
		w.contains("the audit record", ann.get("/api/audit?limit=1").body, `"who":"ann"`)
	})
}

func TestFilesThatClashWithAStoredCustomerCostItNoPurge(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east, own := w.edge("east", cdni.V2), w.edge("own", cdni.V2)
		const file = "downstreams: [{@east}]" + withAdmin
		const clashing = file + "\nupstreams: [{name: studio, pid: \"" + studio + "\", hosts: [w.test, shop.test]}]"
		p, op := w.tcdn(file), w.operator()
		op.put(shopRoute, shopEntry+"\ndownstreams: [{@own}]", http.StatusCreated)
		for _, e := range []*edge{east, own} {
			e.Misbehave(endcdn.Faults{Status: http.StatusServiceUnavailable})
		}
		open := p.as("shop-secret").create(purgeV2(shopPage))
		w.contains("a reload", fmt.Sprint(p.Reload(p.load(clashing))), "customer shop:1: upstreams[0].hosts[0]: shop.test overlaps")

		p.restart(clashing)
		for _, e := range []*edge{east, own} {
			e.Misbehave(endcdn.Faults{})
		}
		w.pass(time.Minute)
		same(w, "while it is left out", p.purges("shop-secret"), http.StatusUnauthorized)
		p.expect(p.create(purgeV2(page)), "complete")
		w.contains("the verdict", fmt.Sprint(ask[inspect.Overview](op, http.MethodGet, "/api/overview", http.StatusOK).Verdict), "are refused there: shop.")
		w.contains("the metrics", op.get("/metrics").body, "tcdn_customers_left_out 1")
		op.put("/api/customers/news", strings.NewReplacer("shop", "news", "64497", "64498").Replace(shopEntry), http.StatusCreated)

		w.must(p.Reload(p.load(file)))
		w.pass(time.Minute)
		p.as("shop-secret").expect(open, "complete")
		same(w, "its own CDN", own.got(), []string{shopPage})
	})
}

func TestABrokerNeedsNoPeerInItsFiles(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("own", cdni.V2)
		p, op := w.tcdn("allow-no-peers: true\nupstreams: []"+withAdmin), w.operator()
		w.contains("a dry run", op.post("/api/explain", purgeV2(shopPage)).body, "there is no upstream yet")
		op.put("/api/customers/..%2Fa", shopEntry, http.StatusBadRequest)
		op.put(shopRoute, shopEntry+"\ndownstreams: [{@own}]", http.StatusCreated)
		p.as("shop-secret").expect(p.as("shop-secret").create(purgeV2(shopPage)), "complete")
	})
}

// Otherwise memory would grow as the square of the customers that have been added one by one.
func TestNoCustomerKeepsTheConfigThatItCameWithInMemory(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2)
		p := &proxy{caller: caller{w: w, base: "http://127.0.0.1:8001"}, dir: w.TempDir(), address: "127.0.0.1:8001"}
		var configs []weak.Pointer[config.Config]
		host := node.Host{Listen: w.net.Listen, Dial: w.net.Dial, Store: store.Options{NoSync: true}}
		host.Reloaded = func(c *config.Config) { configs = append(configs, weak.Make(c)) }
		n, err := host.Open(p.load("downstreams: [{@east}]"+withAdmin), zap.NewNop())
		w.must(err)
		var running sync.WaitGroup
		running.Go(func() { w.must(n.Run(w.Context())) })
		w.Cleanup(running.Wait)
		const nowhere = `"http://127.0.0.1:9"`
		for i, own := range []string{
			`kind: cit-v2, pid: "AS64519:0", url: ` + nowhere, "kind: fastly, service: S, token: t, url: " + nowhere, `kind: cit-v2, pid: "AS64511:0", fci: ` + nowhere, `kind: varnish, pid: "AS64512:0", token: t, nodes: [` + nowhere + "]",
			`kind: cit-v1, pid: "AS64513:0", oauth: {token-url: ` + nowhere + ", client-id: a, client-secret: b}, url: " + nowhere, "kind: fastly, service: T, token: t, url: " + nowhere,
		} {
			w.operator().put(fmt.Sprint("/api/customers/c", i), fmt.Sprintf(`{upstreams: [{name: c%d, pid: "AS64497:%[1]d", token: t%[1]d, hosts: [h%[1]d.test]}],
				downstreams: [{name: d%[1]d, %s}]}`, i, own), http.StatusCreated)
			p.as(fmt.Sprint("t", i)).create(purgeV2(fmt.Sprintf("https://h%d.test/", i)))
			w.pass(5 * time.Minute)
		}
		runtime.GC()
		for i, c := range configs[:len(configs)-1] {
			same(w, fmt.Sprintf("config %d is in memory", i), c.Value() != nil, false)
		}
	})
}
