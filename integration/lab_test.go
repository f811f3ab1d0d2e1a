package integration

import (
	"encoding/json"
	"encoding/xml"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/topology"
)

func TestTheBuiltInLabsPass(t *testing.T) {
	t.Parallel()
	for _, name := range topology.Examples() {
		expectOutput(t, []string{"lab", name}, 0, "PASS")
	}
	file, _ := tcdn(t, "lab", "diamond", "--print")
	expectOutput(t, []string{"lab", saved(t, "mine.yaml", "\ufeff"+strings.ReplaceAll(file, "\n", "\r\n"))}, 0, "Lab mine", "PASS")
	expectOutput(t, []string{"lab", "diamonds"}, 1, "is not a built-in lab")
}

func TestTheLabInTheManualPasses(t *testing.T) {
	t.Parallel()
	_, rest, _ := strings.Cut(read(t, "docs/reference/lab.md"), "```yaml\n")
	file, _, _ := strings.Cut(rest, "```")
	expectOutput(t, []string{"lab", saved(t, "lab.yaml", file)}, 0, "PASS")
}

func TestEveryKindOfExpectationCanFail(t *testing.T) {
	t.Parallel()
	file := saved(t, "wrong.yaml", `
nodes:
  - {name: studio, kind: upstream, to: [hub]}
  - {name: hub, kind: tcdn, to: [edge]}
  - {name: edge, kind: cache}
triggers:
  - name: 'all "wrong" <b>]'
    urls: [https://w.test/a]
    expect:
      state: failed
      errors: [ecdn]
      cached: [https://w.test/a]
      gone: [https://w.test/b]
      stale: [https://w.test/c]
      at: [{node: edge, triggers: 2, state: cancelled, cdn-path: [studio], receives: [https://w.test/b]}]
`)
	results, flow := filepath.Join(t.TempDir(), "results.xml"), filepath.Join(t.TempDir(), "flow.mmd")
	expectOutput(t, []string{"lab", file, "--junit", results, "--mermaid", flow}, 2, "FAIL", "it is complete", "edge takes 1 trigger", "it is gone at edge")
	var junit struct {
		Tests    int `xml:"tests,attr"`
		Failures int `xml:"failures,attr"`
	}
	data, err := os.ReadFile(results)
	must(t, err)
	if must(t, xml.Unmarshal(data, &junit)); junit.Tests != 9 || junit.Failures != 9 {
		t.Errorf("got %s", data)
	}
	data, err = os.ReadFile(flow)
	if must(t, err); !strings.Contains(string(data), `t0n1 -->|"v2 complete"| t0n2`) || strings.Contains(string(data), "<b>") {
		t.Errorf("got %s", data)
	}
}

func TestFaultsBefallTcdnNodesToo(t *testing.T) {
	t.Parallel()
	const file = `
nodes:
  - {name: studio, kind: upstream, to: [hub]}
  - {name: hub, kind: tcdn, to: [{node: odd, breaker: {open-for: 100ms}}]}
  - {name: odd, kind: tcdn, to: [edge], faults: {%s}}
  - {name: edge, kind: cache}
triggers: [{urls: [https://w.test/a], expect: {%s}}]`
	const once = "gone: [https://w.test/a], at: [{node: edge, triggers: 1}]"
	for _, c := range []struct {
		fault, expect string
		// attempts is the least that it takes.
		attempts int
	}{
		{"slow: 20ms", once, 1},
		{"flapping: {down: 300ms, up: 1m}", once, 1},
		{"status: 502, times: 2", once, 3},
		{"loses-answers: 1", once, 2},
		{"refuses: /a", "state: failed, errors: [{code: ereject, at: odd}], cached: [https://w.test/a]", 1},
	} {
		r := printed[topology.Result](t, command(t, "lab", saved(t, "lab.yaml", fmt.Sprintf(file, c.fault, c.expect))), 0)
		if hop := r.Triggers[0].Flow[0].Next[0]; hop.Tries < c.attempts {
			t.Errorf("%s: %+v", c.fault, hop)
		}
	}
}

func TestANodeMayBeSomeonesOwnServer(t *testing.T) {
	t.Parallel()
	door := freeAddress(t)
	own := newProcess(t, "AS64510:0").configure(`upstreams: [{name: lab, pid: "AS64500:hub", hosts: [w.test], token: own-token}]
downstreams: [{name: back, pid: "AS64500:edge", kind: cit-v2, url: "http://` + door + `/triggers"}]`).start()
	file := saved(t, "own.yaml", fmt.Sprintf(`
nodes:
  - {name: studio, kind: upstream, to: [hub]}
  - {name: hub, kind: tcdn, to: [mine]}
  - {name: mine, url: "%s", pid: "AS64510:0", dialect: v1, token: own-token, to: [edge], faults: {loses-answers: 1}}
  - {name: edge, kind: cache, listen: "%s"}
triggers:
  - urls: [https://w.test/a]
    expect:
      gone: [https://w.test/a]
      cached: [https://w.test/b]
      at: [{node: edge, triggers: 1, cdn-path: [studio, hub, mine]}, {node: mine, state: complete}]
`, own.client(cdni.V1, "").Root, door))
	expectOutput(t, []string{"lab", file}, 0, "PASS", "└─ mine", "   └─ edge")
}

// twoConfigs returns the files of two nodes that send to each other. The second lets the first own some hosts, and takes a token from it.
func twoConfigs(t *testing.T, hosts, token string) (a, b string) {
	t.Helper()
	a = saved(t, "a.yaml", `pid: AS64501:0
listen: 127.0.0.1:8001
upstreams:
  - {name: studio, pid: "AS64496:1", token: hunter0, hosts: [w.test]}
  - {name: b, pid: "AS64502:0", token: hunter2, hosts: [w.test], shares: [studio]}
downstreams:
  - {name: b, pid: "AS64502:0", kind: cit-v1, url: "http://localhost:8002/v1/triggers", token: hunter1}
`)
	b = saved(t, "b.yaml", fmt.Sprintf(`pid: AS64502:0
listen: 127.0.0.1:8002
upstreams: [{name: a, pid: "AS64501:0", token: %s, hosts: [%s]}]
downstreams:
  - {name: a, pid: "AS64501:0", kind: cit-v2, url: "http://127.0.0.1:8001/v2/triggers", token: hunter2}
  - {name: edge, pid: "AS64503:0", kind: cit-v2, url: "http://127.0.0.1:1/triggers"}
`, token, hosts))
	return a, b
}

func TestConfigsAreCheckedAndRunTogether(t *testing.T) {
	t.Parallel()
	a, b := twoConfigs(t, "w.test", "hunter1")
	expectOutput(t, []string{"check", a, b}, 0, "loop: a > b > a", "not linked: "+b+":6: edge", "2 nodes: ok (links checked: 2, downstreams not linked: 1)")
	expectOutput(t, []string{"check", a, b, "--probe"}, 1, "take one config file")
	expectOutput(t, []string{"check", a, "absent.yaml"}, 1, "absent.yaml: cannot be read")
	expectOutput(t, []string{"lab", a, b}, 0, "└─ b  tcdn, v1: complete", "PASS")
	expectOutput(t, []string{"lab", a}, 0, "1 tcdn node and 1 cache", "cache, v1: complete", "PASS")
	expectOutput(t, []string{"lab", a, "diamond"}, 1, "diamond is a lab")
	file, _ := tcdn(t, "lab", a, b, "--print")
	expectOutput(t, []string{"lab", saved(t, "lab.yaml", file)}, 0, "PASS")

	a, b = twoConfigs(t, "v.test", "hunter1")
	expectOutput(t, []string{"check", a, b}, 1, a+":7: downstreams[0]: ", "eperm", "2 nodes: 1 error")
	expectOutput(t, []string{"lab", a, b}, 2, "error eperm at b", "FAIL")

	a, b = twoConfigs(t, "w.test", "hunter3")
	for _, command := range []string{"check", "lab"} {
		if out, exit := tcdn(t, command, a, b); exit != 1 || !strings.Contains(out, a+":7: downstreams[0].token") || strings.Contains(out, "hunter") {
			t.Errorf("%s ended with %d: %s", command, exit, out)
		}
	}
}

func TestRandomTopologies(t *testing.T) {
	t.Parallel()
	results, page := filepath.Join(t.TempDir(), "results.xml"), filepath.Join(t.TempDir(), "lab.html")
	expectOutput(t, []string{"lab", "--random", "3", "--seed", "2", "--junit", results}, 0, "# ok    seed-4:", "# PASS")
	if got := contentOf(t, results); !strings.Contains(got, "seed-4: purge") {
		t.Errorf("got %s", got)
	}
	file, _ := tcdn(t, "lab", "--random", "1", "--seed", "4", "--print")
	expectOutput(t, []string{"lab", saved(t, "lab.yaml", "# A comment of --random.\n---\n"+file), "--html", page}, 0, "seed 4", "PASS")
	if got := contentOf(t, page); !strings.Contains(got, "<h3>Exchanges</h3>") {
		t.Errorf("got %s", got)
	}
	for want, args := range map[string]string{
		"at least 1": "--random 0", "is for --random": "--seed 1 diamond", "takes no file": "--random 1 diamond", "are for one topology": "--random 2 --html x",
	} {
		expectOutput(t, append([]string{"lab"}, strings.Fields(args)...), 1, want)
	}
}

// archive has what tests read of a HAR file.
type archive struct {
	Log struct {
		Version string
		Entries []struct {
			Comment string
			Request struct {
				Method, URL string
				PostData    struct{ Text string }
			}
			Response struct{ Status int }
		}
	}
}

// exchangesIn returns each as "FROM to TO: METHOD STATUS".
func exchangesIn(t *testing.T, path string) (all []string) {
	t.Helper()
	data, err := os.ReadFile(path)
	must(t, err)
	var har archive
	if must(t, json.Unmarshal(data, &har)); har.Log.Version != "1.2" || strings.Contains(string(data), "Bearer") {
		t.Fatalf("got %s", data)
	}
	for _, e := range har.Log.Entries {
		all = append(all, fmt.Sprintf("%s: %s %d", e.Comment, e.Request.Method, e.Response.Status))
	}
	return all
}

func TestALabIsCapturedAndDrawnAsASequence(t *testing.T) {
	t.Parallel()
	har, sequence := filepath.Join(t.TempDir(), "lab.har"), filepath.Join(t.TempDir(), "lab.mmd")
	expectOutput(t, []string{"lab", "playlists", "--capture", har, "--sequence", sequence}, 0, "│────────>│         │         │  purge")
	got := exchangesIn(t, har)
	for _, want := range []string{"studio to hub: POST 201", "hub to studio: GET 200", "hub to plain: POST 201"} {
		if !slices.Contains(got, want) {
			t.Errorf("%q is not among %q", want, got)
		}
	}
	data, err := os.ReadFile(sequence)
	if must(t, err); !strings.Contains(string(data), "n0->>n1: purge") {
		t.Errorf("got %s", data)
	}
	expectOutput(t, []string{"lab", "playlists", "--capture", "absent/lab.har"}, 1, "--capture: open absent/lab.har")
}

func TestConcurrentTriggersAreEachJudgedByTheirOwnHops(t *testing.T) {
	t.Parallel()
	// Neither can finish before the other has been cancelled, or has arrived.
	expectOutput(t, []string{"lab", saved(t, "lab.yaml", `
nodes:
  - {name: studio, kind: upstream, to: [hub]}
  - {name: hub, kind: tcdn, to: [next]}
  - {name: next, kind: tcdn, dialect: draft-14, to: [{node: edge, rewrite: [{from: w.test, to: e.test}]}]}
  - {name: edge, kind: cache}
triggers:
  - {name: late, urls: [https://w.test/x/a], window: {opens: 1h}, cancel-after: 300ms, expect: {state: cancelled, cached: [https://w.test/x/a]}}
  - {concurrent: true, priority: -5, urls: [https://w.test/y/a], expect: {gone: [https://w.test/y/a], at: [{node: edge, receives: [https://e.test/y/a]}]}}
`)}, 0, "PASS")
}

// background runs a command until it has printed a line that matches, and returns that line's match.
// stop interrupts it, and returns all that it has printed.
func background(t *testing.T, ready string, args ...string) (match []string, stop func() string) {
	t.Helper()
	cmd, output := command(t, args...), filepath.Join(t.TempDir(), "output")
	file, err := os.Create(output)
	must(t, err)
	cmd.Stdout, cmd.Stderr = file, file
	must(t, errors.Join(cmd.Start(), file.Close()))
	printed := func() string { return contentOf(t, output) }
	stop = sync.OnceValue(func() string {
		_ = cmd.Process.Signal(os.Interrupt) // The end of the test may have killed it.
		_ = cmd.Wait()
		return printed()
	})
	t.Cleanup(func() { stop() })
	eventually(t, "it prints "+ready, func() bool {
		match = regexp.MustCompile(ready).FindStringSubmatch(printed())
		return match != nil
	})
	return match, stop
}

func TestALabWithNoTriggersStaysForAClientOfOnesOwn(t *testing.T) {
	t.Parallel()
	file, har := saved(t, "lab.yaml", "nodes: [{name: mine, kind: upstream, to: [hub]}, {name: hub, kind: tcdn, to: [edge]}, {name: edge, kind: cache}]"), filepath.Join(t.TempDir(), "lab.har")
	expectOutput(t, []string{"lab", file}, 1, "has no triggers", "--stay")
	line, stop := background(t, `tcdn (purge .*) '(.*)'`, "lab", file, "--stay", "--capture", har)
	expectOutput(t, append(strings.Fields(line[1]), line[2]), 0, "complete")
	if out := stop(); !strings.Contains(out, "hub -> edge: purge") || !slices.Contains(exchangesIn(t, har), "mine to hub: POST 201") {
		t.Errorf("got %s and %q", out, exchangesIn(t, har))
	}
}
