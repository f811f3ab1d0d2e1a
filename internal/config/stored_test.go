package config_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/format/yamlfile"
)

const (
	brokerFile = base + `accounts: [{name: ours, kind: fastly, token: &key hunter2, url: "https://api.vendor.test"}]
admin: {listen: "127.0.0.1:8008", token: root}
`
	shop    = `upstreams: [{name: shop, pid: "AS64497:1", token: shop-secret, hosts: [shop.test]}]`
	ownCDN  = `name: own, pid: "AS64502:0", kind: cit-v2, url: "https://own.test/triggers", token: own-secret`
	another = `{upstreams: [{name: news, pid: "AS64498:1", token: n, hosts: [n.test]}], accounts: [{name: theirs, token: t}],
		downstreams: [{name: n, kind: fastly, account: theirs, service: N}]}`
)

func shopWith(downstream string) string { return shop + "\ndownstreams: [{" + downstream + "}]" }

func attach(t *testing.T, entries string) *yamlfile.Attachment {
	t.Helper()
	a, problems := yamlfile.Attach("shop", []byte(entries))
	if a == nil {
		t.Fatal(problems)
	}
	return a
}

// store loads brokerFile with another customer, and with one of some entries.
func store(entries string) (*config.Config, string) {
	bare, _ := parse(brokerFile)
	news, _ := yamlfile.Attach("news", []byte(another))
	own, problems := yamlfile.Attach("shop", []byte(entries))
	var c *config.Config
	if own != nil {
		c, problems = bare.Files.Load(news, own)
	}
	return c, fmt.Sprint(problems)
}

func TestAStoredCustomerReachesNothingThatIsNotItsOwn(t *testing.T) {
	with := func(old, replacement string) string { return strings.Replace(shop, old, replacement, 1) }
	const vendor = "name: v, service: S, "
	for entries, want := range map[string]string{
		with("shop-secret", `"${HOME}"`):               "this machine's variables",
		with("shop-secret", `"${file:/etc/hostname}"`): "this machine's variables",
		with("shop-secret", "*key"):                    "alias",
		with("shop-secret", "n"):                       "cannot be told apart",
		with("shop-secret", "root"):                    "would be an admin",
		with("token: shop-secret, ", ""):               "needs a token",
		with("token: shop-secret", "jwt: keys.json"):   "names a file",
		with("shop.test", "w.test"):                    "overlaps w.test of studio",
		with("shop.test", "n.test/a/"):                 "overlaps n.test of news",
		with("shop.test", "n.test."):                   "ends in a dot",
		with("name: shop", "name: studio"):             "is used twice",
		with("hosts", "host"):                          `shop:1: upstreams[0]: unknown key "host"`,
		shop + "\nadmin: {token: mine}":                `cannot have the key "admin"`,
		shop + "\naccounts: [{name: a, tokn: b}]":      "use it, or remove it",
		"":                   "must start with",
		"upstreams: &a [*a]": "aliases never end",

		"downstreams: [{" + ownCDN + "}]":                                       "would be sent every customer's purges",
		shopWith(ownCDN + `, hosts: ["*"]`):                                     "not all this customer's",
		shopWith(ownCDN + ", hosts: [w.test]"):                                  "not all this customer's",
		shopWith(ownCDN + ", after: [n]"):                                       "another customer's",
		shopWith(ownCDN + ", tls: {ca: /etc/ssl/ca.pem}"):                       "cannot name a file",
		shopWith(vendor + `account: ours, url: "https://other.test"`):           "could send the credential of the account ours",
		shopWith(vendor + `account: ours, token: t, url: "https://other.test"`): "could send the credential of the account ours",
		shopWith("name: v, account: ours, kind: cloudflare, zone: Z"):           "another vendor",
		shopWith(`name: v, account: ours, kind: cit-v2, pid: "AS64509:0"`):      "account",
		shopWith(vendor + "kind: fastly, account: theirs"):                      "is that of news",

		shopWith(`name: v, kind: google-cloud-cdn, project: p, url-map: m, url: "https://other.test"`): "this machine's own cloud identity",
	} {
		if c, got := store(entries); c != nil || !strings.Contains(got, want) || strings.Contains(got, "hunter2") {
			t.Errorf("%s\nwant %q; got %s", entries, want, got)
		}
	}
}

func TestAStoredCustomerMayUseTheOperatorsAccountAndShareContent(t *testing.T) {
	c, problems := store(shopWith("name: v, service: S, account: ours"))
	if c == nil {
		t.Fatal(problems)
	}
	if d := c.Downstreams[2]; d.Token != "hunter2" || d.URL != "https://api.vendor.test" || !slices.Equal(d.Hosts, []string{"shop.test"}) {
		t.Errorf("its downstream is %+v", d)
	}
	if c, problems := store(strings.Replace(shop, "[shop.test]", "[n.test], shares: [news]", 1)); c == nil {
		t.Error(problems)
	}
}

func TestTheDigestFollowsWhatReplicasMustAgreeOn(t *testing.T) {
	first, _ := parse(base)
	for file, same := range map[string]bool{
		"# A comment.\n" + base + "listen: 127.0.0.1:9\nlog: {level: debug}\nstore: {path: other.db}": true,
		swap("hunter2-hunter2", "another-token"):                                                      false,
		swap("[w.test]", "[w.test, x.test]"):                                                          false,
		base + "mask-pids: true":                                                                      false,
	} {
		if c, problems := parse(file); c == nil || (c.Digest == first.Digest) != same {
			t.Errorf("%s\nshould have the same digest: %v %s", file, same, problems)
		}
	}
}
