package redirection

import (
	"fmt"
	"net/http"
	"net/netip"
	"strings"
	"testing"

	"go.uber.org/zap"

	"github.com/tcdn/tcdn/internal/transit/capabilities"
	"github.com/tcdn/tcdn/internal/transit/signing"
)

// fuzzRouter has two tenants in folders of one downstream's host. The first protects its films.
func fuzzRouter(f *testing.F) (*Router, *signing.Keys) {
	c := parseConfig(f, keyFolder(f), `upstreams:
  - {name: studio, pid: "AS64496:1", token: s, hosts: [w.test], signing: {keys: studio.jwks, hosts: [w.test/films/]}}
  - {name: news, pid: "AS64497:1", token: n, hosts: [n.test]}
downstreams:
  - {name: east, pid: "AS64501:0", kind: cit-v2, url: "https://e.test", signing: studio.jwks, redirection: {direct: true, https: true},
     rewrite: [{from: w.test, to: e.test/s/}, {from: n.test, to: e.test/n/}]}`)
	keys := c.Upstreams[0].Signing.Set
	return New(c, Parts{
		Targets: []*Target{{
			Downstream: c.Downstreams[0], Signer: &signing.Signer{Keys: signing.Fixed(keys), Attribute: signing.Attribute},
			State: State{Up: func() bool { return true }, Advertisement: func() *capabilities.Advertisement { return nil }},
		}},
		Verifiers: map[string]*signing.Verifier{"studio": {Keys: signing.Fixed(keys)}}, Count: func(_, _ string) {}, Log: zap.NewNop(),
	}), keys
}

func FuzzAnUpstreamsRequestStaysInItsFolder(f *testing.F) {
	r, _ := fuzzRouter(f)
	for _, uri := range []string{"https://w.test/a?b", "http://W.test:80/films/%2e%2e/a", "https://n.test/", "https://w.test/../n/a"} {
		f.Add(fmt.Appendf(nil, `{"http":{"c-ip":"::1","cs-uri":%q,"cs-method":"GET","cs-version":"HTTP/1.1","cs-(cookie)":"a=b"},"cdn-path":["AS1:1"],"max-hops":2}`, uri))
	}
	f.Add([]byte(`{"dns":{"resolver-ip":"192.0.2.1","c-subnet":"192.0.2.0/24","qtype":"A","qclass":"IN","qname":"w.test."},"cdn-path":["AS1:1"]}`))
	f.Fuzz(func(t *testing.T, body []byte) {
		req, refusal := Standard.ParseRequest(body)
		if refusal != nil {
			return
		}
		result, refusal := r.Answer(t.Context(), "studio", req)
		if refusal != nil {
			return
		}
		scheme, _, _ := strings.Cut(strings.ToLower(result.HTTP.URI), ":")
		if !strings.HasPrefix(signing.Normalize(result.HTTP.Location), scheme+"://e.test/s/") {
			t.Fatalf("%s goes to %s", req.HTTP.URI, result.HTTP.Location)
		}
	})
}

func FuzzAViewerReachesAFilmOnlyWithAToken(f *testing.F) {
	r, keys := fuzzRouter(f)
	key, _ := keys.Signing("") // The config has checked it.
	east := &signing.Verifier{Keys: signing.Fixed(keys)}
	for _, seed := range []string{"films/a", "%66ilms/a%7e?x=%20", "a/../films/é", "films/../a", "films/100%"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, rest string) {
		visit := func(uri string) string {
			if result, refusal := r.Redirect(t.Context(), &HTTPRequest{Client: "192.0.2.1", URI: uri, Method: http.MethodGet}); refusal == nil {
				return result.HTTP.Location
			}
			return ""
		}
		const films = "https://e.test/s/films/"
		uri := "https://w.test/" + rest
		if location := visit(uri); strings.HasPrefix(signing.Normalize(location), films) {
			t.Fatalf("%q goes to %q with no token", uri, location)
		}
		signed, _ := key.Sign(uri, signing.Attribute, &signing.Claims{}) // With an error it has no token.
		if bare, token, _ := signing.Cut(visit(signed), signing.Attribute); strings.HasPrefix(signing.Normalize(bare), films) {
			_, own := east.Verify(t.Context(), token, bare, netip.Addr{})
			if _, neighbours := east.Verify(t.Context(), token, "https://e.test/n/a", netip.Addr{}); own != nil || neighbours == nil {
				t.Fatalf("%q goes to %q, whose token gets %v there and %v at a neighbour's", uri, bare, own, neighbours)
			}
		}
	})
}
