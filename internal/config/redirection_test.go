package config_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestEachProblemOfRedirectionSigningAndLoggingHasItsLine(t *testing.T) {
	keys := filepath.Join(t.TempDir(), "keys")
	if err := os.WriteFile(keys, []byte(`{"kty":"oct","kid":"a","k":"`+strings.Repeat("hunter2A", 6)+`"}`), 0o600); err != nil {
		t.Fatal(err)
	}
	west := func(more string) string { return withKind(`cit-v2, url: "https://w.test", ` + more) }
	const routed = `redirection: "https://w.test/ri"`
	signs := func(how string) string {
		return strings.Replace(west(routed+", signing: KEYS"), "[w.test]", "[w.test]\n    signing: "+how, 1)
	}
	for file, want := range map[string]string{
		west(`redirection: "http://w.test/ri"`):                                                   "f:12: downstreams[1].redirection: ",
		west(`redirection: {url: "https://w.test", direct: true}`):                                "f:12: downstreams[1].redirection.direct: is for a downstream with no redirection interface",
		west(`redirection: {direct: true}`):                                                       "needs rewrite rules",
		west(`redirection: {https: true}`):                                                        "needs a url, or direct: true",
		west(routed + `, signing: absent.jwks`):                                                   "f:12: downstreams[1].signing: open absent.jwks",
		west(routed + `, signing: '{"k":"hunter2"}'`):                                             "must be the path of a JWK set, not its contents",
		west(routed + `, signing: {keys: KEYS, kid: b}`):                                          `no secret or private key with the kid "b"`,
		west(routed + `, signing: {keys: KEYS, container: regexp}`):                               `did you mean "regex"?`,
		west(routed + `, signing: {keys: KEYS, attribute: "a&b"}`):                                "signing.attribute: must be letters",
		west(`signing: {keys: KEYS, in-request: true}`):                                           "in-request: needs redirection.url",
		signs(`"http://w.test/keys"`):                                                             "f:7: upstreams[0].signing: must be an https URL",
		signs(`{keys: KEYS, hosts: [n.test]}`):                                                    "f:7: upstreams[0].signing.hosts: must be some of the upstream's own",
		west(routed) + "redirect: {proxies: [lb.test]}":                                           `f:13: redirect.proxies[0]: "lb.test" is not an address`,
		west(routed) + "redirect: {geoip: [KEYS]}":                                                "f:13: redirect.geoip[0]: is not a MaxMind DB file",
		west(routed) + `redirect: {listen: "127.0.0.1:8007"}`:                                     "f:13: redirect.listen: is the same as another listener's",
		west(`logging: "http://w.test/li"`):                                                       "f:12: downstreams[1].logging: ",
		west(`logging: "https://w.test/li"`) + "store: {postgres: \"postgres://127.0.0.1/tcdn\"}": "needs logs.dir",
	} {
		c, got := parse(strings.ReplaceAll(file, "KEYS", keys))
		if c != nil || !strings.Contains(got, want) || strings.Contains(got, "hunter2") || strings.Contains(got, "\n") {
			t.Errorf("want just %q; got\n%s", want, got)
		}
	}
}
