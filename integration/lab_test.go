package integration

import (
	"encoding/xml"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/topology"
)

func TestTheBuiltInLabsPass(t *testing.T) {
	for _, name := range []string{"chain", "fan-out", "diamond", "loop", "mixed-version", "100-node", "metadata", "capabilities", "delivery"} {
		expectOutput(t, []string{"lab", name}, 0, "PASS")
	}
	file, _ := tcdn(t, "lab", "diamond", "--print")
	expectOutput(t, []string{"lab", saved(t, "mine.yaml", "\ufeff"+strings.ReplaceAll(file, "\n", "\r\n"))}, 0, "Lab mine", "PASS")
	expectOutput(t, []string{"lab", "diamonds"}, 1, "is not a built-in lab")
}

func TestTheLabInTheManualPasses(t *testing.T) {
	_, rest, _ := strings.Cut(read(t, "docs/lab.md"), "```yaml\n")
	file, _, _ := strings.Cut(rest, "```")
	expectOutput(t, []string{"lab", saved(t, "lab.yaml", file)}, 0, "PASS")
}

func TestEveryKindOfExpectationCanFail(t *testing.T) {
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
