package config_test

import (
	"strings"
	"testing"
)

// twoTenants has studio and news, and each entry as a downstream of its own, from line 7 on.
func twoTenants(entries ...string) string {
	file := `pid: AS64500:0
upstreams:
  - {name: studio, pid: "AS64496:1", token: s, hosts: [w.test]}
  - {name: news, pid: "AS64497:1", token: n, hosts: [n.test]}

downstreams:
`
	for i, keys := range entries {
		name := string(rune('a' + i))
		file += "  - {name: " + name + ", pid: 'AS64501:" + name + "', kind: " + keys + "}\n"
	}
	return file
}

const (
	akamai  = "akamai, client-secret: s, access-token: t, "
	varnish = "varnish, token: t, "
	// mine and theirs serve one tenant each, and the rules give both the same name there.
	mine, theirs         = ", hosts: [w.test]", ", hosts: [n.test]"
	mineToX, theirsToX   = mine + ", rewrite: [{from: w.test, to: x.test}]", theirs + ", rewrite: [{from: n.test, to: x.test}]"
	firstNode, otherNode = `nodes: ["http://10.0.0.1"]`, `nodes: ["http://10.0.0.2"]`
)

func TestAConfigThatWouldMissAPurgeOrCrossATenantIsRefusedWithItsRemedy(t *testing.T) {
	for file, want := range map[string]string{
		withNeighbour("token: n, hosts: [n.test], zones: {Z: [w.test]}", ""):         `f:7: upstreams[1].zones.Z[0]: "w.test" is not one of this upstream's hosts`,
		withNeighbour("token: n, hosts: ['*.n.test'], zones: {12: '*.n.test'}", ""):  `must be one host, with no "*" or path`,
		withNeighbour("token: n, hosts: [n.test], zones: {Z: []}", ""):               "upstreams[1].zones.Z: needs at least one host",
		withNeighbour("token: n, hosts: [n.test], zones: {Z: [n.test, N.test]}", ""): "zones.Z[1]: is listed twice",
		withNeighbour("token: n, hosts: [n.test], zones: {}", ""):                    "upstreams[1].zones: is empty",
		base + "    hosts: [ww.test]":                                                `f:12: downstreams[0].hosts[0]: no upstream owns ww.test, so east would be sent no purge for it; did you mean "w.test"?`,
		base + "    hosts: [w.test, 'w.test:8443']":                                  "f:12: downstreams[0].hosts[1]: no upstream owns w.test:8443",
		base + `    hosts: ["*.w.test"]`:                                             "no upstream owns *.w.test",
		base + "    hosts: [elsewhere.example]":                                      "correct it, remove it, or add it to an upstream's hosts",
		swap("[w.test]", "[w.test/video]") + "    hosts: [w.test/vidoe]":             `did you mean "w.test/video/"?`,
		base + "    rewrite: [{from: ww.test, to: e.test}]":                          "f:12: downstreams[0].rewrite[0].from: no upstream owns ww.test",
		twoTenants(fastly + mine + ", rewrite: [{from: n.test, to: e.test}]"):        "f:7: downstreams[0].rewrite[0].from: n.test is not in this downstream's hosts",
		twoTenants(fastly): "f:7: downstreams[0].hosts: is missing, so a would be sent every tenant's URLs",
		withNeighbour(`token: n, hosts: ["*.test"]`, ""):                        "f:7: upstreams[1].hosts[0]: *.test overlaps w.test of studio, so one could purge the other's content; list narrower hosts, or allow it with shares: [studio]",
		withNeighbour(`token: n, hosts: ["*"]`, ""):                             "* overlaps w.test of studio",
		withNeighbour("token: n, hosts: [n.test, w.test/news]", ""):             "upstreams[1].hosts[1]: w.test/news/ overlaps w.test of studio",
		withNeighbour("token: n, hosts: [n.test], shares: [stduio]", ""):        `upstreams[1].shares[0]: "stduio" is not known; did you mean "studio"?`,
		withKind(`varnish, nodes: ["http://a"]`):                                "f:12: downstreams[1].token: is missing, so any viewer who reaches the cache through a proxy could purge it",
		withKind(`trafficserver, discover: "http://a"`):                         "TCDN_TOKEN",
		swap("    token: hunter2-hunter2\n", "") + "public-url: https://t.test": "f:3: upstreams[0].token: is missing, and public-url says that a proxy leads here",

		// Two entries that lead to one cache.
		twoTenants(cloudfront+mine, cloudfront+theirs):                                                                           "so studio could purge n.test of news",
		twoTenants("gcore, resource: 1, token: a"+mine, "gcore, resource: 1, token: b"+theirs):                                   "so studio could purge n.test of news",
		twoTenants(varnish+firstNode+mineToX, varnish+`nodes: ["http://10.0.0.2", "HTTP://10.0.0.1:80"]`+theirsToX):              "meet at x.test on a and b",
		twoTenants(fastly+mineToX, "fastly, service: S2, token: other"+theirsToX):                                                "meet at x.test on a and b",
		twoTenants(`cit-v1, url: "https://e.test/v1", token: t`+mineToX, `cit-v2, url: "https://e.test/v2", token: t`+theirsToX): "meet at x.test on a and b",
	} {
		if c, got := parse(file); c != nil || !strings.Contains(got, want) {
			t.Errorf("want %q; got\n%s\nfor\n%s", want, got, file)
		}
	}
}

func TestWhatIsSafeOrSaidToBeMeantDrawsNoWord(t *testing.T) {
	for _, file := range []string{
		withKind(fastly),
		base + `    hosts: ["*.test", w.test/a]`,
		twoTenants(fastly + `, hosts: ["*"]`),
		withNeighbour(`token: n, hosts: ["*.test"], shares: [studio]`, ""),
		strings.Replace(withNeighbour("token: n, hosts: [w.test/news]", ""), "[w.test]", "[w.test]\n    shares: [news]", 1),
		twoTenants(cloudfront+mine, strings.Replace(cloudfront, "D1", "D2", 1)+theirs),
		twoTenants(varnish+firstNode+mineToX, varnish+otherNode+theirsToX),
		twoTenants(`cit-v2, url: "https://e.test", token: a`+mineToX, `cit-v2, url: "https://e.test", token: b`+theirsToX),
	} {
		if _, got := parse(file); got != "" {
			t.Errorf("got\n%s\nfor\n%s", got, file)
		}
	}
}

func TestEntriesAreKnownByTheCacheThatTheyLeadTo(t *testing.T) {
	client := func(name, more string) string {
		return akamai + "url: 'https://" + name + ".test', client-token: " + name + more
	}
	for want, entries := range map[string][]string{
		"a a a":   {varnish + firstNode, varnish + otherNode, varnish + `nodes: ["http://10.0.0.2", "http://10.0.0.1"]`},
		"a a c":   {varnish + `nodes: ["http://localhost:81"]`, varnish + `nodes: ["http://127.0.0.1:81"]`, varnish + `nodes: ["http://127.0.0.1:82"]`},
		"a a":     {varnish + `discover: "http://Edge.test"`, varnish + `discover: "http://edge.test.:80"`},
		"a b a":   {fastly, "fastly, service: S2, token: hunter2", "fastly, service: S1, token: another"},
		"a a c c": {client("one", ""), client("two", ""), client("three", ", account: ours"), client("four", ", account: ours")},
	} {
		for i := range entries {
			entries[i] += mine
		}
		c, problems := parse(twoTenants(entries...))
		if c == nil {
			t.Fatal(problems)
		}
		var got []string
		for _, d := range c.Downstreams {
			got = append(got, d.Cache)
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%q are in the caches %q, want %s", entries, got, want)
		}
	}
}
