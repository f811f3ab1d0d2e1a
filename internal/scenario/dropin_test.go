package scenario

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/akamai/AkamaiOPEN-edgegrid-golang/v13/pkg/edgegrid"
	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"

	"github.com/tcdn/tcdn/cdni"
)

const twoSites = `upstreams:
  - {name: studio, pid: "AS64496:1", token: [old, new], hosts: [w.test, v.test], zones: {W: [w.test], 12: [v.test]}, backlog: 3}
  - {name: rival, pid: "AS64496:2", token: other, hosts: [r.test], ccids: [r-]}
`

// signed returns the headers of a request that a maker's signer has signed, for the URL at which the client sees tcdn.
func signed(w *world, method, url, body, name, secret string) (headers []string) {
	r, err := http.NewRequestWithContext(w.Context(), method, url, strings.NewReader(body))
	w.must(err)
	if digest := sha256.Sum256([]byte(body)); strings.Contains(url, "/ccu/") {
		edgegrid.Config{ClientToken: name, ClientSecret: secret, AccessToken: "any", MaxBody: edgegrid.MaxBodySize}.SignRequest(r)
	} else {
		w.must(v4.NewSigner().SignHTTP(r.Context(), aws.Credentials{AccessKeyID: name, SecretAccessKey: secret}, r, hex.EncodeToString(digest[:]), "cloudfront", "us-east-1", time.Now()))
	}
	for name := range r.Header {
		headers = append(headers, name+": "+r.Header.Get(name))
	}
	return headers
}

func (c caller) signing(method, path, body, name, secret string) answer {
	return c.do(method, path, body, signed(c.w, method, c.base+path, body, name, secret)...)
}

const invalidations, akamaiDelete = "/2020-05-31/distribution/W/invalidation", "/ccu/v3/delete/url/production"

func invalidationOf(reference, path string) string {
	return fmt.Sprintf("<InvalidationBatch><CallerReference>%s</CallerReference><Paths><Quantity>1</Quantity><Items><Path>%s</Path></Items></Paths></InvalidationBatch>", reference, path)
}

// vendorsCalls purges a path of w.test with a key, in each API.
var vendorsCalls = map[string]func(c caller, path, key string) answer{
	"fastly": func(c caller, path, key string) answer { return c.post("/purge/w.test"+path, "", "Fastly-Key: "+key) },
	"cloudflare": func(c caller, path, key string) answer {
		return c.as(key).post("/client/v4/zones/W/purge_cache", `{"files":["https://w.test`+path+`"]}`)
	},
	"cloudfront": func(c caller, path, key string) answer {
		return c.signing(http.MethodPost, invalidations, invalidationOf(path, path), "studio", key)
	},
	"akamai": func(c caller, path, key string) answer {
		return c.signing(http.MethodPost, akamaiDelete, `{"objects":["https://w.test`+path+`"]}`, "studio", key)
	},
}

var monitor = regexp.MustCompile(`^<(.*)>; rel="monitor"$`)

func TestAVendorsCallIsAnOrdinaryTriggerWithRefusalsInThatVendorsForm(t *testing.T) {
	for vendor, c := range map[string]struct {
		made, denied, full int
		form               string
	}{
		"fastly": {200, 401, 429, `"msg":`}, "cloudflare": {200, 401, 429, `"success":false`},
		"cloudfront": {201, 403, 400, "<ErrorResponse"}, "akamai": {201, 401, 429, `"httpStatus":4`},
	} {
		t.Run(vendor, func(t *testing.T) {
			run(t, func(w *world) {
				east := w.edge("east", cdni.V2)
				p, purge := w.tcdn(twoSites+"downstreams: [{@east}]"), vendorsCalls[vendor]
				for _, key := range []string{"old", "new"} {
					a := purge(p.caller, "/"+key, key)
					same(w, "status", a.code, c.made)
					w.pass(time.Second)
					p.as(key).expect(monitor.FindStringSubmatch(a.header.Get("Link"))[1], "complete")
				}
				refused := func(what string, a answer, status int) {
					same(w, what, a.code, status)
					w.contains(what, a.body, c.form)
				}
				refused("a wrong key", purge(p.caller, "/a", "wrong"), c.denied)
				if a := purge(p.caller, "/a", "other"); a.code < 400 {
					w.Errorf("another tenant's key: %d", a.code)
				}
				same(w, "sent", east.got(), []string{"https://w.test/old", "https://w.test/new"})
				east.down()
				for i := range 3 {
					same(w, "while the CDN is down", purge(p.caller, fmt.Sprint("/", i), "new").code, c.made)
				}
				refused("past the backlog", purge(p.caller, "/more", "new"), c.full)
			})
		})
	}
}

func TestASignedRequestIsTakenOnlyWhileItIsFreshAndPurgesOnce(t *testing.T) {
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		p := w.tcdn(twoSites + "public-url: https://front.test/cdn\ndownstreams: [{@east}]")
		for path, body := range map[string]string{invalidations: invalidationOf("r", "/a"), akamaiDelete: `{"objects":["https://w.test/a"]}`} {
			headers := signed(w, http.MethodPost, "https://front.test/cdn"+path, body, "studio", "new")
			first, replay := p.post(path, body, headers...), p.post(path, body, headers...)
			same(w, "by way of a proxy, and replayed", []int{first.code, replay.code}, []int{201, 201})
			same(w, "the replay's trigger", replay.header.Get("Link"), first.header.Get("Link"))
			w.contains("with another body", p.post(path, strings.Replace(body, "/a", "/b", 1), headers...).body, "signature is not that")
			w.pass(6 * time.Minute)
			w.contains("an old one", p.post(path, body, headers...).body, "was signed at")
		}
		same(w, "sent", len(east.got()), 2)
		w.contains("another batch", p.signing(http.MethodPost, invalidations, invalidationOf("r", "/b"), "studio", "new").body, "InvalidationBatchAlreadyExists")
		long := `{"objects":["https://w.test/a"` + strings.Repeat(" ", edgegrid.MaxBodySize) + `,"https://w.test/unsigned"]}`
		same(w, "a body that is signed only in part", p.signing(http.MethodPost, akamaiDelete, long, "studio", "new").code, 413)
	})
}

func TestAnInvalidationIsItsTenantsAlone(t *testing.T) {
	run(t, func(w *world) {
		w.edge("east", cdni.V2)
		p := w.tcdn(twoSites + "downstreams: [{@east}]")
		own := strings.TrimPrefix(vendorsCalls["cloudfront"](p.caller, "/a", "new").header.Get("Location"), p.base)
		w.pass(time.Second)
		w.contains("its own", p.signing(http.MethodGet, own, "", "studio", "new").body, "<Status>Completed<")
		w.contains("another's", p.signing(http.MethodGet, own, "", "rival", "other").body, "NoSuchInvalidation")
	})
}

func TestAZonesTagsGoOnlyWhereItsHostsAreServed(t *testing.T) {
	run(t, func(w *world) {
		own, other, both := w.edge("own", cdni.V2), w.edge("other", cdni.V2), w.edge("both", cdni.V2)
		p := w.tcdn(`upstreams: [{name: studio, pid: "AS64496:1", hosts: [w.test, v.test], zones: {W: [w.test]}}]
downstreams: [{@own, hosts: [w.test]}, {@other, hosts: [v.test]}, {@both}]`)
		made := p.post("/service/W/purge/t", "")
		w.pass(time.Second)
		same(w, "sent", [][]string{own.got(), other.got(), both.got()}, [][]string{{"t"}, nil, {"t"}})
		same(w, "extensions", both.Jobs()[0].Trigger.Extensions, nil)
		widened := p.expect(made.header.Get("Location"), "complete").Widened
		same(w, "widened", len(widened), 1)
		same(w, "widened at", widened[0].CDN+widened[0].CDNID, string(both.PID))
	})
}

func TestAScriptThatWaitsIsToldByTheStatusAlone(t *testing.T) {
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		p := w.tcdn("mask-pids: true\npurge: {listen: '127.0.0.1:8100'}\ndownstreams: [{@east}]")
		try := func(what, host, prefer string, plain, listener int) {
			same(w, what+", by POST", p.post("/purge", `{"urls":["https://`+host+`/a"]}`, "Prefer: "+prefer).code, plain)
			same(w, what+", by PURGE", p.do("PURGE", "http://127.0.0.1:8100/a", "", "Host: "+host, "Prefer: "+prefer).code, listener)
		}
		try("done", "w.test", "wait=5", 201, 200)
		try("done, with no time given", "w.test", "wait", 201, 200)
		try("refused", "n.test", "wait=5", 422, 422)
		try("refused, with no wait", "n.test", "respond-async", 201, 403)
		east.intercept(func(w http.ResponseWriter, _ *http.Request) bool {
			w.WriteHeader(http.StatusBadRequest)
			return true
		})
		try("failed", "w.test", "wait=5", 502, 502)
		east.down()
		try("open", "w.test", "wait=5", 202, 202)
		try("open, with a time that cannot be read", "w.test", "wait=5s", 202, 202)
	})
}
