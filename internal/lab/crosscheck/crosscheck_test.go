package crosscheck

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"
)

// files has the text of each config, by its name without the ending.
type files map[string]string

// load saves the files in a folder of their own, and loads them in the order of their names.
func (f files) load(t *testing.T) *Network {
	t.Helper()
	t.Chdir(t.TempDir())
	var paths []string
	for name, content := range f {
		if err := os.WriteFile(name+".yaml", []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		if strings.HasPrefix(content, "pid:") {
			paths = append(paths, name+".yaml")
		}
	}
	slices.Sort(paths)
	n, problems := Load(paths)
	if n == nil {
		t.Fatal(problems)
	}
	return n
}

// with returns the files with some changes, each of a name, the old text and the new.
func (f files) with(t *testing.T, changes ...string) files {
	t.Helper()
	changed := files{}
	for name, content := range f {
		changed[name] = content
	}
	for change := range slices.Chunk(changes, 3) {
		if !strings.Contains(changed[change[0]], change[1]) {
			t.Fatalf("%s has no %q", change[0], change[1])
		}
		changed[change[0]] = strings.Replace(changed[change[0]], change[1], change[2], 1)
	}
	return changed
}

// expect wants each of some lines, in which "…" stands for any text, and an error only if one of them is an error's.
func expect(t *testing.T, n *Network, wanted ...string) {
	t.Helper()
	var lines []string
	for _, p := range n.Problems {
		severity := map[bool]string{false: "error ", true: "warning "}[p.Warning]
		p.Warning = false
		lines = append(lines, severity+p.String())
	}
	lines = append(lines, n.Notes...)
	all := strings.Join(lines, "\n")
	for _, want := range wanted {
		if !slices.ContainsFunc(lines, func(line string) bool { return matches(line, want) }) {
			t.Errorf("no line is like %q in:\n%s", want, all)
		}
	}
	fails := slices.ContainsFunc(wanted, func(want string) bool { return strings.HasPrefix(want, "error") })
	if n.Failed() != fails || strings.Contains(all, "hunter") {
		t.Errorf("for %q, the verdict is wrong or a token is shown:\n%s", wanted, all)
	}
}

func matches(line, pattern string) bool {
	for i, part := range strings.Split(pattern, "…") {
		before, after, found := strings.Cut(line, part)
		if !found || i == 0 && before != "" {
			return false
		}
		line = after
	}
	return true
}

var pair = files{
	"a": `pid: AS1:0
listen: 127.0.0.1:8001
upstreams:
  - {name: studio, pid: "AS9:0", token: hunter0, hosts: [www.test]}
downstreams:
  - name: b
    pid: AS2:0
    kind: cit-v2
    url: http://127.0.0.1:8002/v2/triggers
    token: hunter1
`,
	"b": `pid: AS2:0
listen: 127.0.0.1:8002
upstreams:
  - name: a
    pid: AS1:0
    token: hunter1
    hosts: [www.test]
downstreams:
  - {name: edge, pid: "AS3:0", kind: cit-v2, url: "https://edge.test/triggers?key=hunter2"}
`,
}

func TestAnAddressIsKnownInEachSpelling(t *testing.T) {
	const anywhere = "\nsecured-by: a tunnel"
	for _, c := range []struct{ listen, url string }{
		{"127.0.0.1:8002", "http://LocalHost:8002/v2/triggers/"},
		{"localhost:8002", "http://127.0.0.1:8002/OC/CI/V2/triggers"},
		{`"[::1]:8002"`, "http://[0:0:0:0:0:0:0:1]:8002/v2/triggers"},
		{`"[::1]:8002"`, "http://localhost:08002/v2/triggers"},
		{"127.0.0.1:80", "http://127.0.0.1/v2/triggers"},
		{`":8002"` + anywhere, "http://127.0.0.1:8002/v2/triggers"},
		{"0.0.0.0:8002" + anywhere, "http://b.internal:8002/v2/triggers"},
		{`"[::]:8002"` + anywhere, "http://10.0.0.2:8002/v2/triggers"},
		{"10.0.0.2:8002" + anywhere, "http://[::ffff:10.0.0.2]:8002/v2/triggers"},
		{"127.0.0.1:8001\npublic-url: https://B.test/", "https://b.test.:443/v2/triggers"},
		{"127.0.0.1:8001\npublic-url: https://b.test:443/cdn/b", "HTTPS://b.test/cdn/b/v2/triggers"},
		{"127.0.0.1:8001", "http://127.0.0.1:8001/v2/triggers"},
	} {
		n := pair.with(t, "b", "127.0.0.1:8002", c.listen, "a", "http://127.0.0.1:8002/v2/triggers", c.url+anywhere[:1]+"    "+anywhere[1:]).load(t)
		if expect(t, n); n.Nodes[0].Links[0].To != n.Nodes[1] || len(n.Problems) > 0 {
			t.Errorf("%s does not lead to %s: %v", c.url, c.listen, n.Problems)
		}
	}
}

func TestWhatIsNotLinkedIsSaid(t *testing.T) {
	expect(t, pair.load(t), "not linked: b.yaml:9: edge (cit-v2 at edge.test)…")
	expect(t, pair.with(t, "a", ":8002", ":8003").load(t), "warning a.yaml:9:…has the PID of b.yaml…not checked", "not linked: a.yaml:6: b …")
	if !pair.with(t, "a", ":8002", ":8003").load(t).Doubtful || pair.load(t).Doubtful {
		t.Error("a lab would pass with a mock in the place of b, or fail with b itself")
	}
	expect(t, pair.with(t, "b", "kind: cit-v2", "kind: cit-v2, supports: {actions: [preposition]}").load(t), "warning b.yaml:9:…leaves out purge…")
	// Every CDN on the internet has this port, so the port alone is no link.
	n := pair.with(t, "a", "127.0.0.1:8001", "0.0.0.0:443\nsecured-by: a tunnel").load(t)
	expect(t, n, "not linked: b.yaml:9: edge …")
}

func TestADisagreementIsAnErrorAtItsLine(t *testing.T) {
	const other = "upstreams:\n  - {name: news, pid: \"AS8:0\", token: hunter8, hosts: [news.test]}"
	for want, changes := range map[string][]string{
		"error a.yaml:7: downstreams[0].pid: is AS7:0, but…b.yaml:1…AS2:0":     {"a", "AS2:0", "AS7:0"},
		"error b.yaml:5: upstreams[0].pid: is AS7:0, but…a.yaml:10…AS1:0":      {"b", "AS1:0", "AS7:0"},
		"error b.yaml:1: pid: AS1:0 is also…a.yaml:1":                          {"b", "AS2:0", "AS1:0", "b", "    pid: AS1:0", "    pid: AS5:0"},
		"error a.yaml:4: upstreams[0].pid: AS2:0 is also…b.yaml:1":             {"a", "AS9:0", "AS2:0"},
		"error a.yaml:10: downstreams[0].token: is not…b.yaml:6":               {"a", "hunter1", "hunter7"},
		"error a.yaml:6: downstreams[0].token: is missing":                     {"a", "    token: hunter1\n", ""},
		"error a.yaml:10: downstreams[0].token: is not…":                       {"b", "    token: hunter1\n", ""},
		"error a.yaml:10: downstreams[0].token: …news…not for a":               {"a", "hunter1", "hunter8", "b", "upstreams:", other},
		"error a.yaml:9: downstreams[0].url: …cit-v1…/v1/triggers":             {"a", "cit-v2", "cit-v1"},
		"error a.yaml:9: downstreams[0].url: …no triggers…at /v2/triggers":     {"a", "/v2/triggers", "/triggers"},
		"error a.yaml:9: downstreams[0].url: …no TLS":                          {"a", "http:", "https:"},
		"error a.yaml:9: downstreams[0].url: …admin.listen":                    {"b", "listen: 127.0.0.1:8002", "admin: {listen: \"127.0.0.1:8002\"}"},
		"error a.yaml:9: downstreams[0].url: …itself":                          {"a", ":8002", ":8001"},
		"error a.yaml:9: downstreams[0].url: …no triggers…at /b/v2/triggers":   {"a", "http://127.0.0.1:8002", "https://b.test", "b", "listen: 127.0.0.1:8002", "public-url: https://b.test/b"},
		"error a.yaml:8: downstreams[0].kind: …cit-v2":                         {"a", "cit-v2", "webhook", "a", "token: hunter1", "secret: aHVudGVyaHVudGVyaHVudGVyaHVudGVyaHVudGVy"},
		"error b.yaml:8: upstreams[0].dialect: …":                              {"a", "cit-v2", "cit-v1", "a", "/v2/", "/v1/", "b", "[www.test]", "[www.test]\n    dialect: draft-02"},
		"error more.yaml:2: upstreams[0].pid: is AS7:0…":                       {"b", "upstreams:", "include: [more.yaml]\n" + other, "b", "hunter1", "hunter3", "b", "AS1:0", "AS6:0", "more", "", "upstreams:\n  - {name: far, pid: \"AS7:0\", token: hunter1, hosts: [www.test]}"},
		"warning a.yaml:9: downstreams[0].url: …public-url…without the token…": {"b", "upstreams:", "public-url: https://b.test\nupstreams:"},
	} {
		expect(t, pair.with(t, changes...).load(t), want)
	}
}

func TestCredentialsThatAgreePass(t *testing.T) {
	expect(t, pair.with(t, "b", "token: hunter1", "token: [hunter5, hunter1]").load(t))
	expect(t, pair.with(t, "a", "    token: hunter1\n", "", "b", "    token: hunter1\n", "").load(t))
	const oauth = `oauth: {token-url: "https://id.test/token", client-id: a, client-secret: hunter1}`
	expect(t, pair.with(t, "a", "token: hunter1", oauth, "b", "token: hunter1", "jwt: https://id.test/keys").load(t), "warning a.yaml:10:…not checked")
	expect(t, pair.with(t, "a", "token: hunter1", oauth).load(t), "error a.yaml:10: downstreams[0].oauth: …jwt")
}

func TestReplicasAreOneNode(t *testing.T) {
	replicas := pair.with(t, "b", "upstreams:", "store: {postgres: \"postgres://db.test/tcdn\"}\nupstreams:")
	replicas["b0"] = replicas["b"]
	n := replicas.with(t, "b", ":8002", ":8003").load(t)
	if expect(t, n, "replica: b0.yaml…b.yaml"); len(n.Nodes) != 2 || n.Nodes[0].Links[0].To != n.Nodes[1] {
		t.Errorf("got %v", n.Notes)
	}
}

func TestContentIsFollowedThroughRules(t *testing.T) {
	rule := func(rules string) string { return "token: hunter1\n    rewrite: [" + rules + "]" }
	for want, changes := range map[string][]string{
		"error a.yaml:6: downstreams[0]: …img.test…b.yaml:7…eperm":                  {"a", "[www.test]", "[www.test, img.test]"},
		"error a.yaml:6: downstreams[0]: …v.test/w/…www.test/video/…eperm":          {"a", "token: hunter1", rule("{from: www.test/video/, to: v.test/w/}")},
		"error a.yaml:6: downstreams[0]: …www.test…eperm":                           {"b", "[www.test]", "[www.test/video/]"},
		"error a.yaml:6: downstreams[0]: …*.test…eperm":                             {"a", "[www.test]", `["*.test"]`},
		"error b.yaml:7: upstreams[0].hosts: v.test…www.test…reaches no edge":       {"a", "token: hunter1", rule("{from: www.test, to: v.test}"), "b", "[www.test]", "[www.test, v.test]", "b", "name: edge", "name: edge, hosts: [www.test]"},
		"error b.yaml:7: upstreams[0].hosts: …www.test…reaches no edge":             {"b", "name: edge", "name: edge, hosts: [www.test/video/]"},
		"error a.yaml:4: upstreams[0].hosts: img.test…reaches no edge":              {"a", "[www.test]", "[www.test, img.test]", "a", "name: b", "name: b\n    hosts: [www.test]"},
		"warning b.yaml:7: upstreams[0].hosts: …*.test…reaches no edge":             {"a", "[www.test]", `["*.test"]`, "b", "[www.test]", `["*"]`, "b", "name: edge", "name: edge, hosts: [www.test]"},
		"error b.yaml:8: upstreams[0].ccids: …studio-…":                             {"a", "[www.test]", "[www.test], ccids: [studio-]", "b", "[www.test]", "[www.test]\n    ccids: [news-]"},
		"not linked: …, though b lets a own more than a sends, and a rule moves it": {"a", "token: hunter1", rule("{from: www.test, to: v.test/w/}"), "b", "[www.test]", `["*"]`, "b", "name: edge", "name: edge, hosts: [v.test/w/]"},
	} {
		want, _, _ = strings.Cut(want, ", though")
		expect(t, pair.with(t, changes...).load(t), want)
	}
}

// graph returns the configs of nodes with links such as "a>b". The first has a studio, and a name in capitals is an edge.
func graph(links string) files {
	all := files{}
	var names []string
	upstreams, downstreams := map[string]string{}, map[string]string{}
	port := func(name string) int {
		if !slices.Contains(names, name) {
			names = append(names, name)
		}
		return 8000 + slices.Index(names, name)
	}
	for link := range strings.FieldsSeq(links) {
		from, to, _ := strings.Cut(link, ">")
		port(from)
		downstreams[from] += fmt.Sprintf("  - {name: %s, pid: \"AS1:%[1]s\", kind: cit-v2, url: \"http://127.0.0.1:%d/v2/triggers\", token: hunter-%s}\n", to, port(to), from)
		upstreams[to] += fmt.Sprintf("  - {name: %s, pid: \"AS1:%[1]s\", token: hunter-%[1]s, hosts: [www.test]}\n", from)
	}
	upstreams[names[0]] += "  - {name: studio, pid: \"AS9:0\", token: hunter0, hosts: [www.test]}\n"
	for name := range downstreams {
		all[name] = fmt.Sprintf("pid: AS1:%s\nlisten: 127.0.0.1:%d\n#more\nupstreams:\n%sdownstreams:\n%s", name, port(name), upstreams[name], downstreams[name])
	}
	return all
}

func TestADiamondIsNamedAndIsAnErrorOnlyWhereItIsRejected(t *testing.T) {
	diamond := graph("a>b a>c b>d c>d d>E")
	expect(t, diamond.load(t), "diamond: at d, by studio > a > b > d and studio > a > c > d…once")
	expect(t, diamond.with(t, "d", "#more", "diamond: relay").load(t), "diamond: at d…each")
	expect(t, diamond.with(t, "d", "#more", "diamond: reject").load(t), "error d.yaml:3: diamond: …studio > a > b > d…ereject")
	expect(t, diamond.with(t, "a", "name: c,", "name: c, after: [b],").load(t), "diamond: at d…after…each copy")
	expect(t, graph("a>b a>c b>E c>E").load(t), "diamond: at E…")

	expect(t, graph("a>d a>b a>c b>d c>d d>E").with(t, "d", "#more", "diamond: reject", "d", "[www.test]", "[x.test]",
		"a", "name: d,", "name: d, rewrite: [{from: www.test, to: x.test}],").load(t), "error d.yaml:3: diamond: …a > b > d…a > c > d")

	// The two ways carry different content, so no trigger comes by both.
	apart := diamond.with(t, "d", "#more", "diamond: reject", "a", "name: b,", "name: b, hosts: [www.test/b/],", "a", "name: c,", "name: c, hosts: [www.test/c/],").load(t)
	if expect(t, apart); strings.Contains(fmt.Sprint(apart.Notes), "diamond") {
		t.Errorf("got %v", apart.Notes)
	}
	const studio = "upstreams:\n  - {name: studio, pid: \"AS9:0\", token: hunter0, hosts: [www.test]}"
	expect(t, graph("a>d c>d d>E").with(t, "c", "upstreams:", studio).load(t), "diamond: at d…begin at different")
}

func TestALoopIsNamedAndIsAnErrorOnlyWhereItDoesHarm(t *testing.T) {
	ring := graph("a>b b>c c>a a>E")
	expect(t, ring.load(t), "loop: a > b > c > a")
	expect(t, ring.with(t, "c", "name: a,", "name: a, forward-loops: true,").load(t), "error c.yaml:7: downstreams[0].forward-loops: …ereject")
	expect(t, graph("a>b b>c c>a").load(t), "error a.yaml:6: upstreams[1].hosts: www.test reaches no edge…loop")
	expect(t, ring.with(t, "a", "name: E,", "name: E, hosts: [www.test/video/],").load(t), "error a.yaml:6: …reaches no edge…loop")
	// c would send a name back that a does not let it own, but a is always in the path.
	expect(t, ring.with(t, "c", "name: a,", "name: a, rewrite: [{from: www.test, to: x.test}],").load(t), "loop: …")
	// No upstream outside the files leads to this ring, and its content is followed all the same.
	closed := graph("a>b b>c c>a b>E").with(t, "a", "  - {name: studio, pid: \"AS9:0\", token: hunter0, hosts: [www.test]}\n", "")
	expect(t, closed.load(t), "loop: …")
	expect(t, graph("a>b b>a b>E").with(t, "a", "  - {name: studio, pid: \"AS9:0\", token: hunter0, hosts: [www.test]}\n", "").load(t), "loop: …")
	expect(t, closed.with(t, "b", "[www.test]", "[img.test]").load(t), "error a.yaml:7: …eperm")
}

func TestALinkIsTriedFromEveryWayThatLeavesItOpen(t *testing.T) {
	// Only a trigger that has come to d by c is sent on to b.
	n := graph("a>b a>c b>d c>d d>b d>E").with(t, "d", "name: b, pid: \"AS1:b\", kind", "name: b, rewrite: [{from: www.test, to: x.test}], pid: \"AS1:b\", kind").load(t)
	expect(t, n, "error d.yaml:8: …studio > a > c > d > b…eperm")
}

func TestAPathPastMaxHops(t *testing.T) {
	chain := graph("a>b b>c c>E")
	expect(t, chain.with(t, "c", "#more", "max-hops: 3").load(t))
	expect(t, chain.with(t, "c", "#more", "max-hops: 2").load(t), "error c.yaml:3: max-hops: is 2…studio > a > b > c…3")
	expect(t, graph("a>d a>b b>c c>d d>e e>F").with(t, "e", "#more", "max-hops: 4").load(t), "error e.yaml:3: max-hops: …studio > a > b > c > d > e")
}

func mesh(size int) files {
	var links []string
	for from := range size {
		for to := range size {
			if to != from {
				links = append(links, fmt.Sprintf("n%d>n%d", from, to))
			}
		}
		links = append(links, fmt.Sprintf("n%d>E%[1]d", from))
	}
	return graph(strings.Join(links, " "))
}

func TestAMeshOfFiftyTakesMoments(t *testing.T) {
	plain, renaming := mesh(50), files{}
	for name, content := range plain {
		// Each path now gives the content a name of its own.
		renaming[name] = strings.ReplaceAll(content, "kind:", "rewrite: [{from: www.test, to: www.test/"+name+"/}], kind:")
	}
	began := time.Now()
	expect(t, plain.load(t), "loop: …50 nodes", "diamond: at n49…", "warning n…max-hops…only if")
	expect(t, renaming.load(t), "warning n0.yaml…not followed")
	if took := time.Since(began); took > time.Minute {
		t.Errorf("it took %s", took)
	}
}

func TestAMeshThatRelaysTakesEveryPath(t *testing.T) {
	relaying := mesh(5)
	for name := range relaying {
		relaying = relaying.with(t, name, "#more", "diamond: relay\nmax-hops: 4")
	}
	expect(t, relaying.load(t), "error n…max-hops: is 4", "warning n1.yaml:3: diamond: …")
}

func TestNothingIsLinkedUnlessEveryFileLoads(t *testing.T) {
	pair.load(t)
	for want, paths := range map[string][]string{"absent.yaml: cannot be read": {"a.yaml", "absent.yaml"}, "./a.yaml: is named twice": {"a.yaml", "./a.yaml"}} {
		if n, problems := Load(paths); n != nil || !strings.Contains(fmt.Sprint(problems), want) {
			t.Errorf("got %v, want %s", problems, want)
		}
	}
}
