package integration

import (
	"bufio"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"fmt"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/go-jose/go-jose/v4"

	"github.com/tcdn/tcdn/cdni"
)

var (
	studioKey = `{"kty":"oct","alg":"HS256","kid":"studio","k":"` + strings.Repeat("c3R1ZGlv", 6) + `"}`
	cacheKey  = `{"kty":"oct","alg":"HS256","kid":"shared","k":"` + strings.Repeat("Y2FjaGVz", 6) + `"}`
)

func signed(t *testing.T, keys, url string, flags ...string) string {
	t.Helper()
	out, exit := tcdn(t, append([]string{"sign", "--keys", keys, url}, flags...)...)
	if exit != 0 {
		t.Fatal(out)
	}
	return strings.TrimSpace(out)
}

// seen is what a user agent has of an answer.
type seen struct {
	status  int
	header  http.Header
	cookies []*http.Cookie
}

// visit asks a server for a URL, as a user agent that follows no redirection.
func visit(t *testing.T, address, url string, trust *tls.Certificate, cookies ...*http.Cookie) seen {
	t.Helper()
	req, err := http.NewRequest(http.MethodGet, url, nil)
	must(t, err)
	for _, c := range cookies {
		req.AddCookie(c)
	}
	conn, err := tls.Dial("tcp", address, trusting(trust))
	must(t, err)
	defer func() { _ = conn.Close() }()
	must(t, req.Write(conn))
	resp, err := http.ReadResponse(bufio.NewReader(conn), req)
	must(t, err)
	must(t, resp.Body.Close())
	return seen{resp.StatusCode, resp.Header, resp.Cookies()}
}

// signingCache is a Traffic Server that asks for tokens at https://e.test, and for none at http://e.test.
func signingCache(t *testing.T, strip bool, keys string) *cache {
	if _, err := os.Stat("/usr/lib/trafficserver/modules/uri_signing.so"); err != nil {
		t.Skip("this needs the Debian packages trafficserver trafficserver-experimental-plugins")
	}
	c := newCache(t, "trafficserver", newOrigin(t))
	c.write("keys.json", fmt.Sprintf(`{"AS64500:0": {"id": "east", "strip_token": %t, "renewal_kid": "shared", "keys": [%s]}}`, strip, keys))
	c.remap = "map http://e.test/ http://ORIGIN/open/\nmap https://e.test/ http://ORIGIN/ @plugin=uri_signing.so @pparam=DIR/keys.json"
	return c.up()
}

func TestTrafficServerAcceptsWhatTcdnSigns(t *testing.T) {
	t.Parallel()
	private, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	pair := jose.JSONWebKey{Key: private, KeyID: "pair", Algorithm: "ES256"}
	own, err := pair.MarshalJSON()
	must(t, err)
	public, err := pair.Public().MarshalJSON()
	must(t, err)

	c := signingCache(t, true, cacheKey+","+string(public))
	studioKeys, cacheKeys := saved(t, "studio", studioKey), saved(t, "cache", fmt.Sprintf(`{"keys":[%s,%s]}`, cacheKey, own))
	delivered := func(want int, url string, cookies ...*http.Cookie) seen {
		t.Helper()
		resp := visit(t, c.secure, url, c.certificate, cookies...)
		if resp.status != want {
			t.Errorf("%s: got %d, want %d", url, resp.status, want)
		}
		return resp
	}
	delivered(200, signed(t, cacheKeys, "https://e.test/a+b?x=1", "--issuer", "AS64500:0", "--as-regex"))
	delivered(403, signed(t, cacheKeys, "https://e.test/a", "--issuer", "AS64500:0", "--as-regex", "--expires", "-1s"))
	delivered(403, signed(t, studioKeys, "https://e.test/a", "--issuer", "AS64500:0", "--as-regex"))

	for _, kid := range []string{"shared", "pair"} {
		p, agents := newProcess(t, "AS64500:0"), freeAddress(t)
		p.save("own", c.certificate)
		p.configure(fmt.Sprintf(`redirect: {tls: {listen: %q, cert: own.pem, key: own.key}}
upstreams: [{name: studio, pid: "AS64496:1", hosts: [w.test], signing: %q}]
downstreams: [{name: east, pid: "AS64501:0", %s, rewrite: [{from: w.test, to: e.test/%s/}],
  redirection: {direct: true, https: true}, signing: {keys: %q, kid: %[4]s, audience: east}}]`, agents, studioKeys, keysOf(c), kid, cacheKeys)).start()
		redirected := func(url string, flags ...string) string {
			t.Helper()
			return visit(t, agents, signed(t, studioKeys, url, flags...), c.certificate).header.Get("Location")
		}
		for _, path := range []string{"/a.mp4", "/a.mp4?x=1&y=(2)", "/%7e%c3%a9/b+c$%20%7B1%7D.mp4?a=%22%7C%22"} {
			location := redirected("https://w.test"+path, "--issuer", "studio", "--not-before", "-1m")
			delivered(200, location)
			delivered(403, strings.Replace(location, ".mp4", ".mp42", 1))
		}

		playlist := redirected("https://w.test/live/index.m3u8", "--regex", `https://w\.test/live/(index\.m3u8|\d+\.ts)`, "--renew", "1h", "--depth", "1")
		cookies := delivered(200, playlist).cookies
		for path, want := range map[string]int{"/live/17.ts": 200, "/live/a.ts": 403, "/live/17.ts.old": 403, "/other/17.ts": 403} {
			delivered(want, "https://e.test/"+kid+path, cookies...)
		}

		// Each viewer has another token for the one object, which a purge removes.
		serial := func(expires string) string {
			return delivered(200, redirected(page, "--expires", expires)).header.Get("Serial")
		}
		before := serial("1h")
		eventually(t, "the object is cached", func() bool {
			last := before
			before = serial("2h")
			return before == last
		})
		client := p.client(cdni.V2, "")
		finish(t, client, create(t, client, purge(page)), "complete")
		if serial("3h") == before {
			t.Error("the object was not purged")
		}
		finish(t, client, create(t, client, triggerOf(cdni.Preposition, purge("https://w.test/warmed").Specs[0])), "complete")
		fetched := c.origin.serial.Load()
		if delivered(200, redirected("https://w.test/warmed")); c.origin.serial.Load() != fetched {
			t.Error("the object was not prepositioned")
		}
	}
}

func TestAPurgeThatTokensDefeatIsNotCalledComplete(t *testing.T) {
	t.Parallel()
	c := signingCache(t, false, cacheKey)
	for signing, want := range map[string]string{
		"": "give this downstream signing keys",
		fmt.Sprintf(", signing: %q", saved(t, "other", studioKey)):                    "even with a token",
		fmt.Sprintf(", signing: {keys: %q, audience: east}", saved(t, "k", cacheKey)): `set "strip_token": true`,
	} {
		config := saved(t, "tcdn.yaml", `pid: "AS64500:0"
upstreams: [{name: studio, pid: "AS64496:1", hosts: [w.test]}]
downstreams: [{name: east, pid: "AS64501:0", rewrite: [{from: w.test, to: e.test}], `+keysOf(c)+signing+"}]")
		expectOutput(t, []string{"check", "--probe", "--config", config}, 1, want)
	}
}

func TestSignAndVerify(t *testing.T) {
	t.Parallel()
	keys := saved(t, "keys", `{"keys":[`+studioKey+`,{"kty":"oct","use":"enc","k":"`+strings.Repeat("A", 22)+`"}]}`)
	url := signed(t, keys, page, "--issuer", "studio", "--audience", "cdn", "--client", "192.0.2.0/24", "--once")
	verify := func(more ...string) []string {
		return append([]string{"verify", "--keys", keys, "--audience", "cdn"}, more...)
	}
	expectOutput(t, verify(url, "--client", "192.0.2.7", "--issuer", "studio"), 0, `"iss":"studio"`, `"jti":`, `"cdniuc":"hash:sha-256;`)
	expectOutput(t, verify(url, "--client", "198.51.100.7"), 2, "s-uri-signing 410")
	expectOutput(t, verify(strings.Replace(url, "/a?", "/b?", 1), "--client", "192.0.2.7"), 2, "s-uri-signing 411")
	expectOutput(t, verify(page), 2, "no token")
	for want, args := range map[string][]string{
		"name the JWK set": {page}, "is not an http or https URL": {"--keys", keys, "w.test/a"}, "has a URISigningPackage already": {"--keys", keys, url},
		"does not match the whole URI": {"--keys", keys, "--regex", "w.test", page}, `no key with "use": "enc"`: {"--keys", saved(t, "one", studioKey), "--subject", "x", page},
	} {
		expectOutput(t, append([]string{"sign"}, args...), 1, want)
	}
}

func TestLogsCheck(t *testing.T) {
	t.Parallel()
	const good = "#version:\tcdni/1.0\r\n#UUID:\tx\r\n#record-type:\tother\r\n#fields:\ta\tb\r\n1\t2\r\n"
	check := func(content string) []string { return []string{"logs", "check", saved(t, "a.log", content)} }
	expectOutput(t, check(good), 0, "1 valid record, 0 ignored; it has no hash")
	expectOutput(t, check(good+"3\r\n"), 2, "a.log:6: the record is ignored: it has 1 value for 2 fields")
	expectOutput(t, check(good+"#SHA256-hash:\t00\r\n"), 2, "a.log:6: the file is corrupt: the SHA256-hash")
	expectOutput(t, check("\x1f\x8b\x08 cut short"), 2, "the file is corrupt")
	expectOutput(t, []string{"logs", "check", "absent.log"}, 1, "no such file")
}
