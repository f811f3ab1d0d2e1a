package config_test

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver/kinds"
)

const (
	including = "pid: AS64500:0\ninclude: [customers/*.yaml, cdns/all.yaml]\n"
	news      = "upstreams:\n  - name: news\n    pid: AS64497:1\n    token: ${file:news.token}\n    hosts: [n.test]\n"
	zoneA     = "downstreams: [{name: a, account: ours, zone: A, hosts: &every ['*']}]"
	cdns      = "accounts:\n  - {name: ours, kind: cloudflare, token: &t '${file:token}', secured-by: *t}\n"
)

// load reads a folder whose name would be a pattern, with some of its files changed. An empty text removes one.
func load(t *testing.T, changed map[string]string) (*config.Config, string) {
	dir := filepath.Join(t.TempDir(), "etc [1]")
	files := map[string]string{
		"tcdn.yaml": including + zoneA, "cdns/all.yaml": cdns, "cdns/token": "hunter2",
		"customers/news.yaml": news, "customers/news.token": "hunter3", "customers/.#news.yaml": "an editor's lock",
		"customers/shop.yaml": "\ufeffupstreams: [{name: shop, pid: 'AS64498:1', token: [a, b], hosts: [s.test]}]\r\ndownstreams: [{name: b, account: ours, zone: B, hosts: *every}]\r\n",
	}
	maps.Copy(files, changed)
	for name, content := range files {
		if path := filepath.Join(dir, name); content != "" && (os.MkdirAll(filepath.Dir(path), 0o700) != nil || os.WriteFile(path, []byte(content), 0o600) != nil) {
			t.Fatal("cannot write", path)
		}
	}
	c, problems := kinds.Load(filepath.Join(dir, "tcdn.yaml"))
	var lines []string
	for _, p := range problems {
		lines = append(lines, filepath.ToSlash(strings.ReplaceAll(p.String(), dir+string(filepath.Separator), "")))
	}
	return c, strings.Join(lines, "\n")
}

func TestIncludedFilesAddToTheLists(t *testing.T) {
	c, problems := load(t, map[string]string{"customers/gone.yaml": "# Gone.\n", "customers/left.yaml.off": news, "customers/compose.yml": "services: {}"})
	if problems != "" {
		t.Fatal(problems)
	}
	got := fmt.Sprint(len(c.Upstreams), len(c.Upstreams[1].Tokens), c.Downstreams[1].Hosts, " "+c.Upstreams[0].Tokens[0]+c.Downstreams[1].Token == " hunter3hunter2")
	if got != "2 2 [*] true" {
		t.Error(got)
	}
}

func TestAProblemOfAnIncludedFileHasThatFileAndLine(t *testing.T) {
	type files = map[string]string
	for want, changed := range map[string]files{
		`customers/news.yaml:5: upstreams[0]: unknown key "hots"; did you mean "hosts"?`:                     {"customers/news.yaml": strings.Replace(news, "hosts", "hots", 1)},
		`customers/z.yaml:2: upstreams[0].name: "news" is used twice; the first is at customers/news.yaml:2`: {"customers/z.yaml": "upstreams:\n  - {name: news, pid: 'AS1:1', token: z, hosts: [z.test]}"},
		"customers/z.yaml:1: upstreams[0].token: is also that of shop":                                       {"customers/z.yaml": "upstreams: [{name: z, pid: 'AS1:1', token: [z, b], hosts: [z.test]}]"},
		`customers/z.yaml:2: an included file cannot have the key "listen"`:                                  {"customers/z.yaml": "\nlisten: x"},
		"customers/z.yaml:1: must start with":                                                                {"customers/z.yaml": "- name: z"},
		"customers/z.yaml:1: upstreams: must be a list":                                                      {"customers/z.yaml": "upstreams:\n  name: z"},
		"customers/z.yaml:1: not valid YAML":                                                                 {"customers/z.yaml": "upstreams: [{name: z"},
		"customers/z.yaml: is empty, as a file is when a write has been cut short":                           {"customers/z.yaml": " \n"},
		"tcdn.yaml:2: include[0]: does not match customers/z.yml, which has peers":                           {"customers/z.yml": "downstreams: []"},
		"tcdn.yaml:2: include[0]: does not match customers/z.YAML, which has peers":                          {"customers/z.YAML": "upstreams: []"},
		"tcdn.yaml:2: include[0]: does not match customers/news.yaml, which has peers":                       {"tcdn.yaml": strings.Replace(including, "*.yaml", "*.yalm", 1) + zoneA, "customers/shop.yaml": ""},
		`cdns/all.yaml:2: accounts[0].widen: "al" is not known`:                                              {"cdns/all.yaml": strings.Replace(cdns, "kind", "widen: al, kind", 1)},
		"tcdn.yaml:2: include[0]: open customers: no such file":                                              {"customers/news.yaml": "", "customers/shop.yaml": "", "customers/news.token": "", "customers/.#news.yaml": ""},
		"tcdn.yaml:2: warning: include[2]: matches no file":                                                  {"tcdn.yaml": strings.Replace(including, "]", ", cdns/*.yml, '*.yaml']", 1) + zoneA},
	} {
		c, got := load(t, changed)
		if !strings.HasPrefix(got, want) || strings.Contains(got, "\n") || (c != nil) != strings.Contains(want, "warning") {
			t.Errorf("want just %q; got\n%s", want, got)
		}
	}
}

func TestEachProblemOfACredentialHasItsLineAndNoSecret(t *testing.T) {
	admin := func(keys string) string { return base + `admin: {listen: "127.0.0.1:1", ` + keys + "}" }
	const jwt = `jwt: {keys: "https://idp.test/keys", issuers: idp`
	for file, want := range map[string]string{
		swap("hunter2-hunter2", "[]"): "f:5: upstreams[0].token: is empty",
		admin("tokens: []"):           "f:12: admin.tokens: needs at least one",
		admin("tokens: [{name: a, token: hunter2, role: opertor}]"):                                                        `admin.tokens[0].role: "opertor" is not known; did you mean "operator"?`,
		admin("tokens: [{name: a, token: hunter2}]"):                                                                       "admin.tokens[0].role: is missing",
		admin("token: hunter2, tokens: [{name: a, token: [x, hunter2], role: viewer}]"):                                    "is also that of another operator",
		admin("tokens: [{name: a, token: hunter2-hunter2, role: viewer}]"):                                                 "is also the token of the upstream studio",
		admin("tls: {cert: absent.pem}"):                                                                                   "admin.tls.key: is missing",
		swap("token: hunter2-hunter2", `jwt: "http://idp.test/keys"`):                                                      "f:5: upstreams[0].jwt: must be an https URL",
		strings.Replace(withNeighbour("hosts: [n.test], "+jwt+", subjects: n}", ""), "token: hunter2-hunter2", jwt+"}", 1): "f:7: upstreams[1].jwt: has an issuer in common with studio",
		base + `    oauth: {token-url: "http://idp.test", client-id: a, client-secret: hunter2}`:                           "oauth.token-url: is not loopback",
		base + "    token: hunter2\n    oauth: {token-url: 'https://idp.test', client-id: a, client-secret: hunter2}":      "f:13: downstreams[0].oauth: cannot be given beside token",
		swap("[w.test]", "[w.test]\n    notify: {url: 'https://w.test/done', secret: hunter2}"):                            "f:7: upstreams[0].notify.secret: must be at least 24 bytes",
		base + "limits: {store: 10}":                                                                                       "limits.store: must be at least 1MiB",
	} {
		if c, got := parse(file); c != nil || !strings.Contains(got, want) || strings.Contains(got, "hunter2") {
			t.Errorf("want %q; got\n%s\nfor\n%s", want, got, file)
		}
	}
}
