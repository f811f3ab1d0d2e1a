package config_test

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver/kinds"
	"github.com/tcdn/tcdn/rewrite"
)

const base = `pid: AS64500:0
upstreams:
  - name: studio
    pid: AS64496:1
    token: hunter2-hunter2
    hosts: [w.test]
downstreams:
  - name: east
    pid: AS64501:0
    kind: cit-v2
    url: https://e.test/triggers
`

// env has every variable but UNSET.
func env(name string) (string, bool) {
	if name == "UNSET" {
		return "", false
	}
	if name == "DATABASE_URL" {
		return "postgres://tcdn:hunter2@db.test/tcdn", true
	}
	if name == "WEBHOOK_SECRET" {
		return "whsec_" + strings.Repeat("abcd", 8), true
	}
	return "#" + name + ": [x", true
}

func parse(file string) (*config.Config, string) {
	c, problems := kinds.Parse("f", []byte(file), env)
	var lines []string
	for _, p := range problems {
		lines = append(lines, p.String())
	}
	return c, strings.Join(lines, "\n")
}

func swap(old, with string) string { return strings.Replace(base, old, with, 1) }

func withNeighbour(members, rules string) string {
	return swap("downstreams:", `  - {name: news, pid: "AS64497:1", `+members+"}\ndownstreams:") + rules
}

func TestEachProblemHasItsLineAndNoSecret(t *testing.T) {
	for file, want := range map[string]string{
		"":                                     "f:1: the file is empty",
		"- a":                                  "f:1: must be a mapping",
		base + "---\na: b":                     "f:13: a second document",
		base + "pid: AS1:1":                    "f:12: not valid YAML",
		base + "lisen: x":                      `f:12: unknown key "lisen"; did you mean "listen"?`,
		base + "    give_up_after: 1h":         `f:12: downstreams[0]: unknown key "give_up_after"; did you mean "give-up-after"?`,
		swap("kind:", "knd:"):                  `f:10: downstreams[0]: unknown key "knd"; did you mean "kind"?`,
		swap("    pid: AS64501:0\n", ""):       "f:8: downstreams[0].pid: is missing",
		swap("cit-v2", "cit-2"):                `f:10: downstreams[0].kind: "cit-2" is not known; did you mean "cit-v2"?`,
		base + "    poll: 5":                   `f:12: downstreams[0].poll: "5" is not a length of time`,
		base + "    breaker: {failures: 0}":    `f:12: downstreams[0].breaker.failures: "0" is not a whole number above zero`,
		base + "    after:":                    "f:12: downstreams[0].after: has no value",
		base + "    after: [eats]":             `f:12: downstreams[0].after[0]: "eats" is not known; did you mean "east"?`,
		base + "    after: [east]":             "f:12: downstreams[0].after: makes a cycle",
		base + "    hosts: []":                 "f:12: downstreams[0].hosts: is empty",
		base + "    token: ${UNSET}":           "f:12: downstreams[0].token: the environment variable UNSET is not set",
		base + "    token: [hunter2]":          "f:12: downstreams[0].token: must be a single value",
		base + "    tls: {ca: absent.pem}":     "f:12: downstreams[0].tls.ca: open absent.pem",
		base + "    rewrite: [{from: w.test}]": "f:12: downstreams[0].rewrite[0].to: is missing",
		base + "store: {postgres: hunter2}":    "f:12: store.postgres: is not usable: the PostgreSQL URL must be like",
		base + `store: {postgres: "postgres://me:12/hunter2@db/a"}`:                                                      "percent-encoded",
		base + `store: {postgres: "postgres://me:a@hunter2@db/a"}`:                                                       "percent-encoded",
		base + `store: {postgres: "postgres://me:hunter2@db/a?sslmode=on"}`:                                              "wrong TLS options (sslmode is invalid)",
		base + `store: {postgres: "${DATABASE_URL}", path: a.db}`:                                                        "f:12: store.path: cannot go with store.postgres",
		base + `store: {postgres: "${DATABASE_URL}", lease: 1ms}`:                                                        "f:12: store.lease: must be from 1s to 1h",
		base + "store: {lease: 5s}":                                                                                      "f:12: store.lease: is for replicas",
		base + "    fci: absent.json":                                                                                    "f:12: downstreams[0].fci: is no URL, and as a file",
		base + "    fci: http://far.test/fci":                                                                            "f:12: downstreams[0].fci: is not loopback, so the link needs TLS",
		swap("[w.test]", "[w.test]\n    metadata: https://m.test/i") + "    inbound-token: hunter2-hunter2":              "f:13: downstreams[0].inbound-token: is also the token of the upstream studio",
		swap("[w.test]", "[w.test]\n    metadata: https://m.test/i") + "    inbound-token: e\nlisten: :1\nsecured-by: x": "f:7: upstreams[0].metadata: needs public-url",
		base + "listen: 8007":                                                                  `f:12: listen: "8007" is not an address and port`,
		base + "listen: 0.0.0.0:8007":                                                          "f:12: listen: is not loopback, so the link needs TLS",
		base + `admin: {listen: ":8008"}`:                                                      "f:12: admin.listen: is not loopback, so it needs admin.token",
		base + "    token:hunter2: x":                                                          `f:12: downstreams[0]: unknown key "token"; put a space after the colon`,
		swap("https://", "http://"):                                                            "f:11: downstreams[0].url: is not loopback, so the link needs TLS",
		swap("https://", "https://me:hunter2@"):                                                "f:11: downstreams[0].url: has a user name or password",
		swap("hunter2-hunter2", `"hunter2-hunter2`):                                            "not valid YAML",
		swap("[w.test]", "\n      - *.w.test"):                                                 `f:7: upstreams[0].hosts[0]: a value that starts with "*" is a YAML alias`,
		swap("[w.test]", `["w*.test"]`):                                                        `f:6: upstreams[0].hosts[0]: "w*.test"`,
		swap("AS64501:0", "AS64500:0"):                                                         "f:9: downstreams[0].pid: is tcdn's own",
		swap("    token: hunter2-hunter2\n", "") + "listen: :1\nsecured-by: x":                 "f:3: upstreams[0].token: is missing",
		withNeighbour("token: hunter2-hunter2, hosts: [n.test]", ""):                           "f:7: upstreams[1].token: is also that of studio",
		withNeighbour("hosts: [n.test]", "    rewrite:\n      - {from: w.test, to: n.test/w}"): "f:14: downstreams[0].rewrite[0]: w.test of studio and n.test/w/ of news meet",
	} {
		c, got := parse(file)
		if c != nil || !strings.Contains(got, want) || strings.Contains(got, "hunter2") || strings.Contains(got, "\n") {
			t.Errorf("want just %q; got\n%s\nfor\n%s", want, got, file)
		}
	}
}

func TestEveryProblemIsReportedAtOnce(t *testing.T) {
	_, got := parse(swap("cit-v2", "ftp") + "    poll: soon\nmax-hops: -1\ncolour: red")
	if strings.Count(got, "\n") != 3 || !strings.HasPrefix(got, "f:10:") {
		t.Errorf("want four problems in order; got\n%s", got)
	}
}

func TestWarnings(t *testing.T) {
	for file, want := range map[string]string{
		withNeighbour("hosts: [w.test]", ""):                         "f:7: warning: upstreams[1].hosts: studio and news both own w.test: a diamond",
		swap("[w.test]", "[w.test, x.test]") + "    hosts: [x.test]": "f:6: warning: upstreams[0].hosts[0]: no downstream serves w.test",
		base + "    rewrite: [{from: w.test/a, to: w.test/b}]":       "f:12: warning: downstreams[0].rewrite[0]: w.test/a/ and w.test/b/ both become",
	} {
		if c, got := parse(file); c == nil || !strings.Contains(got, want) {
			t.Errorf("want %q; got\n%s", want, got)
		}
	}
}

func TestOtherWaysToWriteTheSameFile(t *testing.T) {
	want, _ := parse(base)
	for _, file := range []string{
		"\ufeff---\r\n\r\n" + strings.ReplaceAll(base, "\n", "  \r\n"),
		swap("[w.test]", "w.test"),
		swap("    kind: cit-v2\n", "    <<: {kind: &k cit-v2, name: west}\n"),
		"{\n\t\"pid\":\"AS64500:0\",\n\t\"upstreams\":[{\"name\":\"studio\",\"pid\":\"AS64496:1\",\"token\":\"hunter2\\u002dhunter2\",\"hosts\":[\"w.test\"]}],\n" +
			"\t\"downstreams\":[{\"name\":\"east\",\"pid\":\"AS64501:0\",\"kind\":\"cit-v2\",\"url\":\"https:\\/\\/e.test\\/triggers\"}]\n}",
	} {
		got, problems := parse(file)
		if diff := cmp.Diff(want, got, cmpopts.EquateComparable(rewrite.Prefix{}), cmpopts.IgnoreTypes(config.Files{}), cmp.Exporter(func(reflect.Type) bool { return true })); diff != "" {
			t.Errorf("%q\n%s\n%s", file, problems, diff)
		}
	}
}

func TestVariablesStayTextAndPathsAreRelativeToTheFile(t *testing.T) {
	c, problems := kinds.Parse(filepath.Join("etc", "f"), []byte(base+"    token: a${T}$${b}\n    give-up-after: 2d"), env)
	if c == nil {
		t.Fatal(problems)
	}
	d := c.Downstreams[0]
	if string(d.Token) != "a#T: [x${b}" || d.GiveUpAfter != 48*time.Hour || c.Store.Path != filepath.Join("etc", "tcdn.db") {
		t.Errorf("got %q, %v, %s", string(d.Token), d.GiveUpAfter, c.Store.Path)
	}
	if printed := fmt.Sprintf("%v %#v", c, c); strings.Contains(printed, "hunter2") {
		t.Error("a printed Config shows a secret")
	}
}

func TestTheExamplesLoad(t *testing.T) {
	dir := t.TempDir()
	public, private, _ := ed25519.GenerateKey(rand.Reader)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour)}
	cert, _ := x509.CreateCertificate(rand.Reader, template, template, public, private)
	key, _ := x509.MarshalPKCS8PrivateKey(private)
	both := append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...)
	for _, name := range []string{"tcdn.pem", "tcdn.key", "partners.pem"} {
		if err := os.WriteFile(filepath.Join(dir, name), both, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	for _, name := range []string{"studio.jwks", "east.jwks", "rack.jwks"} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(`{"kty":"oct","k":"`+strings.Repeat("A", 43)+`"}`), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	paths, _ := filepath.Glob("../../configs/*.*")
	if len(paths) == 0 {
		t.Fatal("no examples")
	}
	for _, path := range paths {
		data, err := os.ReadFile(path)
		if _, problems := kinds.Parse(filepath.Join(dir, filepath.Base(path)), data, env); err != nil || problems != nil {
			t.Error(err, problems)
		}
	}
}

func TestAPortInAListInsideBraces(t *testing.T) {
	c, problems := parse(withNeighbour("hosts: [n.test:8080, n.test:81/a:b/] # comment\n    ", ""))
	if c == nil || fmt.Sprint(c.Upstreams[1].Owns) != "[n.test:8080 n.test:81/a:b/]" {
		t.Errorf("got %+v\n%s", c, problems)
	}
}

func TestEveryKeyTakesAValueOrSaysWhyNot(t *testing.T) {
	var files func(of reflect.Type) []string
	files = func(of reflect.Type) (all []string) {
		switch of.Kind() {
		case reflect.Slice:
			for _, file := range files(of.Elem()) {
				all = append(all, "["+file+"]")
			}
		case reflect.Struct:
			for field := range of.Fields() {
				if name, _, _ := strings.Cut(field.Tag.Get("key"), ","); name != "" {
					for _, file := range files(field.Type) {
						all = append(all, "{"+name+": "+file+"}")
					}
				}
			}
		}
		return append(all, "true", "7")
	}
	for _, file := range files(reflect.TypeFor[config.Config]()) {
		if c, got := parse(file); c != nil || !strings.HasPrefix(got, "f:") {
			t.Errorf("%s is no whole config, but gives %q", file, got)
		}
	}
}
