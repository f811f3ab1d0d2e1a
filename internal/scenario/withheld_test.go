package scenario

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/tcdn/tcdn/cdni"
)

const (
	notSafe  = `"safe-to-redistribute":false`
	withheld = `"generic-metadata-value":{},"safe-to-redistribute":false,"incomprehensible":true`
	toFolder = ", rewrite: [{from: w.test, to: e.test/s}]"
)

// relayed returns the index and every document behind it, as east finds them.
func (w *world) relayed(keys string, docs map[string]string, metadata string) (string, *proxy) {
	w.edge("east", cdni.V2)
	docs["/index"] = indexOf("w.test", level(metadata))
	w.shelf("m", docs)
	p := w.tcdn(withMetadata + "downstreams: [{@east, inbound-token: e" + keys + "}]")
	all := ""
	for urls := []string{"/mi"}; len(urls) > 0; urls = urls[1:] {
		body := p.as("e").get(urls[0]).body
		for _, link := range hrefs.FindAllStringSubmatch(body, -1) {
			urls = append(urls, link[1])
		}
		all += body
	}
	return all, p
}

func TestASecretThatIsNotSafeNeverReachesADownstream(t *testing.T) {
	t.Parallel()
	const secret = `{"key":"hunter2"}`
	for _, metadata := range []string{
		genericOf("Vendor.X", secret, notSafe),
		genericOf("Vendor.X", secret, notSafe, `"incomprehensible":true`),
		genericOf("Vendor.X", linkTo("/secret"), notSafe),
		genericOf("Vendor.X", "{}", notSafe, `"note":"hunter2"`),
		genericOf("MI.Cache", secret, notSafe),
		genericOf("MI.DelegatedCredentials", secret),
		genericOf("MI.ProcessingStages", `{"origin-request":[{"stage-metadata":{"generic-metadata":[`+genericOf("Vendor.X", secret, notSafe)+`]}}]}`),
		linkTo("/generic"),
	} {
		run(t, func(w *world) {
			got, p := w.relayed("", map[string]string{"/secret": secret, "/generic": genericOf("Vendor.X", secret, notSafe)}, metadata)
			w.contains(metadata, got, withheld)
			same(w, "leaked in "+got, strings.Contains(got+p.as("e").get("/mi/studio/-/127.0.0.1:7000/secret").body, "hunter2"), false)
			same(w, "warnings", p.logged().FilterMessage("metadata is withheld").Len(), 1)
		})
	}
}

func TestWhatDependsOnAPathIsWithheldWhenThePathMoves(t *testing.T) {
	t.Parallel()
	source := genericOf("MI.SourceMetadata", `{"sources":[{"endpoints":["o.test"],"protocol":"https/1.1"}]}`)
	byHost := genericOf("MI.ComputedCacheKey", `{"expression":"req.h.host"}`)
	for _, c := range []struct {
		keys, metadata string
		kept           bool
	}{
		{toFolder, source, false},
		{toFolder + ", path-safe-metadata: [mi.sourcemetadata]", source, true},
		{", rewrite: [{from: w.test, to: e.test}]", source, true},
		{", rewrite: [{from: w.test, to: e.test}]", byHost, false},
		{"", byHost, true},
		{toFolder, genericOf("MI.FallbackTarget", `{"host":"f.test"}`), false},
		{"", genericOf("MI.FallbackTarget", `{"host":"f.test","scheme":"https"}`), true},
		{toFolder, genericOf("MI.ProcessingStages", `{"client-request":[{"match":{"expression":"req.uri.path == 'x'"}}]}`), false},
		{toFolder, genericOf("MI.ProcessingStages", `{"client-response":[{"match":{"expression":"resp.h.content-type == 'text/html'"}}]}`), true},
		{toFolder, genericOf("Vendor.X", `{"deny":["^/drafts/"]}`), false},
		{toFolder, genericOf("Vendor.X", `{"strip-path":1}`), false},
		{toFolder, genericOf("Vendor.X", linkTo("/rules")), false},
		{toFolder, genericOf("MI.CachePolicy", `{"internal":"60"}`), true},
		{toFolder, genericOf("MI.CrossoriginPolicy", `{"allow-origin":{"allow-list":[{"pattern":"https://*.w.test"}]}}`), true},
	} {
		run(t, func(w *world) {
			got, _ := w.relayed(c.keys, map[string]string{"/rules": `{"deny":"/drafts/*"}`}, c.metadata)
			w.contains(c.metadata+c.keys, got, map[bool]string{true: c.metadata, false: withheld}[c.kept])
		})
	}
}

func TestUriSigningDescribesTcdnsTokensWhereverItGuardsDelivery(t *testing.T) {
	t.Parallel()
	const theirs = `{"auth-type":"MI.UriSigning","auth-value":{"issuers":["studio"],"package-attribute":"usp"}}`
	const ours = `"issuers":["AS64500:0"],"package-attribute":"URISigningPackage"`
	for metadata, want := range map[string]string{
		genericOf("MI.DeliveryAuthorization", `{"delivery-auth-methods":[`+theirs+`]}`):          ours,
		genericOf("MI.DeliveryAuthorization", `{"delivery-auth-methods":[`+linkTo("/auth")+`]}`): ours,
		genericOf("MI.Auth", theirs): ours,
		genericOf("Vendor.X", `{"metadata":[`+genericOf("MI.UriSigning", `{"issuers":["studio"]}`)+`]}`):                                    ours,
		genericOf("MI.SourceMetadata", `{"sources":[{"endpoints":["o.test"],"protocol":"https/1.1","acquisition-auth":{"href":"/auth"}}]}`): theirs,
	} {
		run(t, func(w *world) {
			keys := filepath.Join(w.TempDir(), "east.jwks")
			w.must(os.WriteFile(keys, []byte(`{"keys":[{"kty":"oct","alg":"HS256","kid":"1","k":"`+strings.Repeat("A", 43)+`"}]}`), 0o600))
			got, _ := w.relayed(", signing: "+keys, map[string]string{"/auth": theirs}, metadata)
			w.contains(metadata, got, want)
		})
	}
}

func TestDelegatedCredentialsAreNotOffered(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2)
		w.shelf("east-secret", map[string]string{"/fci": advert(able("Metadata", `{"metadata":["MI.Cache","MI.DelegatedCredentials"]}`))})
		p := w.tcdn(withMetadata + `downstreams: [{@east, inbound-token: e, fci: "http://127.0.0.1:7000/fci"}]`)
		same(w, "offered", p.as("s").offered("metadata M"), []string{"metadata MI.Cache"})
	})
}

func TestARingOfMetadataEndsAtOnce(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.shelf("m", map[string]string{"/index": indexOf("w.test", level(grouped("w")))})
		var ring []*proxy
		for n := range 3 {
			before, next, studio := (n+2)%3, (n+1)%3, ""
			if n == 0 {
				studio = `{name: studio, pid: "AS64496:1", token: s, hosts: [w.test], metadata: {url: "http://127.0.0.1:7000/index", token: m}},`
			}
			ring = append(ring, w.tcdn(fmt.Sprintf(`pid: "AS1:%d"
upstreams: [%s {name: before, pid: "AS1:%d", token: t, hosts: [w.test], metadata: {url: "http://127.0.0.1:%d/mi", token: e}}]
downstreams: [{name: next, pid: "AS1:%d", kind: cit-v2, url: "http://127.0.0.1:%d/v2/triggers", inbound-token: e}]`, n, studio, before, 8001+before, next, 8001+next)))
		}
		start := time.Now()
		var wg sync.WaitGroup
		for _, p := range ring {
			wg.Go(func() { w.contains("the index", p.as("e").get("/mi").body, `"ccid":"w"`) })
		}
		wg.Wait()
		same(w, "the wait", time.Since(start), 0)
	})
}
