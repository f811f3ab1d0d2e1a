package config_test

import (
	"fmt"
	"strings"
	"testing"
)

// withKind has its keys on line 12.
func withKind(keys string) string {
	return base + `  - {name: west, pid: "AS64502:0", kind: ` + keys + "}\n"
}

const (
	fastly     = "fastly, service: S1, token: hunter2"
	frontDoor  = "azure-front-door, subscription: s, resource-group: g, profile: p, endpoint: e"
	ours       = "accounts: [{name: ours, kind: cloudflare, token: hunter2, concurrency: 2, limits: {batch: 30}}]"
	twoZones   = "  - {name: a, account: ours, zone: A}\n  - {name: b, account: ours, zone: B, concurrency: 9}\n"
	cloudfront = "cloudfront, distribution: D1, access-key-id: hunter2, secret-access-key: hunter2"
)

func TestEachProblemOfAKindHasItsLineAndNoSecret(t *testing.T) {
	for file, want := range map[string]string{
		withKind("varnish, token: hunter2"):                                                                          "f:12: downstreams[1].nodes: a cache needs either nodes",
		withKind(`varnish, token: hunter2, nodes: ["http://a"], discover: "http://b"`):                               "a cache needs either nodes",
		withKind(`varnish, token: hunter2, nodes: ["http://a", "http://a/"]`):                                        "f:12: downstreams[1].nodes[1]: is listed twice",
		withKind(`varnish, token: hunter2, nodes: ["http://a/purge"]`):                                               "nodes[0]: takes no path",
		withKind(`varnish, token: hunter2, nodes: ["10.0.0.1:6081"]`):                                                "f:12: downstreams[1].nodes[0]",
		withKind(`nginx, nodes: ["http://a"], token: hunter2, slices: 1KiB`):                                         "slices: is not for a downstream of kind nginx",
		withKind(fastly + ", verify: true"):                                                                          "f:12: downstreams[1].verify: needs edges",
		withKind(fastly + `, verify: {edges: ["https://e.test/a"]}`):                                                 "verify.edges[0]: takes no path",
		withKind(fastly + `, verify: {edges: [e.test]}`):                                                             "verify.edges[0]: is not a URL",
		withKind(`varnish, token: hunter2, nodes: ["http://a"], verify: {sample: 5000}`):                             "verify.sample: must be at most 1000",
		withKind(`varnish, token: hunter2, nodes: ["http://a"], slices: 1MiB`):                                       "slices: is not for a downstream of kind varnish",
		withKind(`trafficserver, token: hunter2, nodes: ["http://a"], slices: {under: [w.test]}`):                    "slices.size: is missing",
		swap("[w.test]", "[w.test]\n    purge-host: x.test"):                                                         `f:7: upstreams[0].purge-host: "x.test" is not one of this upstream's hosts`,
		withKind("fastly, token: hunter2"):                                                                           "service: is missing; a downstream of kind fastly needs it",
		withKind("cloudflare, token: hunter2, zone: example.com"):                                                    "zone: must be its ID",
		withKind(fastly + ", widen: al"):                                                                             `did you mean "all"?`,
		withKind(fastly + `, url: "http://api.test"`):                                                                "needs TLS",
		withKind(fastly + ", supports: {actions: [preposition]}"):                                                    "this kind of downstream has no preposition",
		withKind("bunny, token: hunter2, zone: shop"):                                                                "zone: must be its ID, which is a number",
		withKind("google-cloud-cdn, project: p, url-map: global/urlMaps/m"):                                          "url-map: must be its name alone",
		withKind(`google-media-cdn, project: p, service: s, credentials: '{"hunter2": 1}'`):                          "credentials: must be the path",
		withKind(frontDoor + ", client-secret: hunter2"):                                                             "client-secret: needs tenant-id and client-id",
		withKind(frontDoor + ", tenant-id: t"):                                                                       "client-id: is missing; tenant-id needs it",
		withKind("cloudfront, distribution: D1, hosts: [w.test], access-key-id: hunter2"):                            "secret-access-key: is missing",
		withKind("cloudfront, distribution: D1, hosts: [w.test], role-arn: purger"):                                  "role-arn: is not of the form",
		withKind(`akamai, url: "https://a.test", client-token: a, client-secret: b, access-token: c, widen: all`):    "widen: needs cp-codes",
		withKind(`cloudflare, token: hunter2, zone: Z, variants: [{header: Origin, values: ["https://App.test/"]}]`): "variants[0].values[0]: \"https://App.test/\" is not an origin",
		withKind(`cit-v2, url: "https://w.test", limits: {objects: {count: 5}}`):                                     `limits: unknown key "objects"`,
		swap("[w.test]", "[w.test]\n    fetch: {origin: origin.test}"):                                               "f:7: upstreams[0].fetch.origin: is not a URL",
		swap("[w.test]", "[w.test]\n    fetch: {headers: {Range: hunter2}}"):                                         "f:7: upstreams[0].fetch.headers.Range: is tcdn's own",
		swap("[w.test]", "[w.test]\n    fetch: {headers: {X Key: hunter2}}"):                                         "is not the name of a header",
		swap("[w.test]", "[w.test]\n    fetch: {headers: {Key: hunter2, key: hunter2}}"):                             "is given twice",
		swap("[w.test]", "[w.test]\n    fetch: {headers: {Key: \"hunter2\\rx\"}}"):                                   "cannot carry",
		swap("[w.test]", "[w.test]\n    fetch: {headers: [hunter2]}"):                                                "must be a mapping",
		withKind(fastly + ", settle: 1h"):                                                                            "settle: must be at most 15m",
		base + "  - {name: a, account: our, zone: Z}\n  - {name: b, account: ours, zone: Z}\n" + ours:                `f:12: downstreams[1].account: `,
		base + twoZones + "accounts:\n  - name: ours\n    kind: cloudflare\n    token: hunter2\n    widen: al":       `f:18: accounts[0].widen: `,
		base + twoZones + "accounts: [{name: ours, kind: cloudflare, token: hunter2, wide: all}]":                    `f:14: accounts[0]: unknown key "wide"`,
		withKind(cloudfront): "hosts: is missing",
		withKind(`webhook, url: "https://h.test", secret: hunter2`):                                                   "secret: must be at least 24 bytes",
		withKind(fastly) + `  - {name: north, pid: "AS64503:0", limits: {objects: {count: 5}}, kind: ` + fastly + "}": "f:13: downstreams[2].limits: has other rates than west",
		withNeighbour("hosts: [n.test]", `  - {name: west, pid: "AS64502:0", hosts: ["*"], kind: `+cloudfront+"}"):    "this CDN purges a path on every host, so studio could purge n.test of news",
		base + `purge: {listen: ":8009"}`: "f:12: purge.listen: is not loopback",
		swap("[w.test]", "[w.test]\n    purge-from: [cms.test]") + `purge: {listen: "127.0.0.1:1"}`:                                                                          `f:7: upstreams[0].purge-from[0]: "cms.test" is not an address`,
		strings.Replace(withNeighbour("hosts: [n.test], purge-from: [10.0.0.0/8]", `purge: {listen: "127.0.0.1:1"}`), "[w.test]", "[w.test]\n    purge-from: [10.1.2.3]", 1): "overlaps that of studio",
	} {
		c, got := parse(file)
		if c != nil || !strings.Contains(got, want) || strings.Contains(got, "hunter2") || strings.Contains(got, "\n") {
			t.Errorf("want just %q; got\n%s\nfor\n%s", want, got, file)
		}
	}
}

func TestWhatOneDownstreamSupportsChangesNoOther(t *testing.T) {
	before, _ := parse(base)
	want := fmt.Sprint(before.Downstreams[0].Can)
	after, _ := parse(withKind(`cit-v2, url: "https://w.test", supports: {specs: [uri-regex-match]}`))
	if got := fmt.Sprint(after.Downstreams[0].Can); got != want {
		t.Errorf("it was\n%s\nand is\n%s", want, got)
	}
}

func TestZonesTakeTheirAccountsKeysAndNeedNoPID(t *testing.T) {
	c, problems := parse(base + twoZones + ours)
	if problems != "" {
		t.Fatal(problems)
	}
	a, b := c.Downstreams[1], c.Downstreams[2]
	if got := fmt.Sprintln(a.Kind, string(b.Token), a.Concurrency, b.Concurrency); got != "cloudflare hunter2 2 9\n" {
		t.Error(got)
	}
	if a.PID == b.PID || !strings.HasPrefix(string(a.PID), "AS64500:0.cloudflare-") {
		t.Errorf("the PIDs are %s and %s", a.PID, b.PID)
	}
}
