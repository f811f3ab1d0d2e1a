package topology

import (
	"fmt"
	"os"
	"strings"
	"testing"
)

const good = `nodes:
  - {name: studio, kind: upstream, to: [hub]}
  - {name: hub, kind: tcdn, to: [edge-08..10]}
  - {name: edge-08..10, kind: cache}
triggers:
  - urls: [https://w.test/a]
    expect: {state: complete}
`

func TestRangesAndDefaults(t *testing.T) {
	f, problems := Parse("lab.yaml", []byte(good), os.LookupEnv)
	if problems != nil {
		t.Fatal(problems)
	}
	last, first := f.Nodes[len(f.Nodes)-1], f.Triggers[0]
	if got := fmt.Sprintln(len(f.Nodes), f.Nodes[2].Name, last.PID, last.Dialect, first.From, first.Name); got != "5 edge-08 AS64500:edge-10 v2 studio purge https://w.test/a\n" {
		t.Error(got)
	}
}

func TestAMistakeIsNamedAtItsLine(t *testing.T) {
	for _, c := range []struct{ right, wrong, want string }{
		{"to: [hub]", "to: [hubb]", `2: there is no node "hubb"; did you mean "hub"?`},
		{"to: [hub]", "to: [{node: hub, merge: true}]", "2: is for a link from a tcdn node"},
		{"kind: tcdn", "kind: proxy", "3: kind"},
		{"kind: tcdn", "kind: tcdn, diamond: drop", "3: diamond"},
		{"to: [edge-08..10]", "to: [edge-08..09]", "4: no node sends to edge-10"},
		{"to: [edge-08..10]", "to: [edge-08..10, studio]", "3: studio is an upstream"},
		{"to: [edge-08..10]", "to: [{node: edge-08..10, rewrite: [{from: a b, to: c}]}]", "3: rewrite"},
		{"name: edge-08..10", "name: edge-1..5000", "4: at most 1000 names"},
		{"kind: cache", `kind: cache, pid: "AS1:1"`, "4: that of another node too"},
		{"kind: cache", "kind: cache, dialect: v3", "4: dialect"},
		{"to: [hub]", "to: [{node: hub, dialect: v3}]", "2: dialect"},
		{"to: [edge-08..10]", "to: [{node: edge-08..10, dialect: v2}, {node: edge-08, name: old, dialect: v1}]", "3: a cache speaks one dialect"},
		{"to: [edge-08..10]", "to: [edge-08..10, edge-08]", "3: give it a name"},
		{"kind: cache", "kind: cache, faults: {restarts: 1s}", "4: is for a node of kind tcdn"},
		{"kind: cache", "kind: cache, faults: {drops-mark: true}", "4: is for a node of kind tcdn or external"},
		{"kind: cache", "kind: cache, faults: {slwo: 1s}", `4: did you mean "slow"?`},
		{"kind: cache", "kind: cache, faults: {slow: 5}", "4: slow"},
		{"kind: cache", "kind: cache, faults: {status: 200}", "4: from 400 to 599"},
		{"kind: cache", `kind: cache, listen: "0.0.0.0:80"`, "4: loopback"},
		{"kind: cache", `url: "http://cdn.test/", token: t, pid: "AS1:1"`, "4: secured-by"},
		{"urls: [https://w.test/a]", "name: empty", "6: selects nothing"},
		{"state: complete", "state: done", "7: state"},
		{"state: complete", "gone: [w.test/a]", "7: not an absolute"},
		{"state: complete", "at: [{node: hub}]", "7: expects nothing"},
		{"state: complete", "at: [{node: hub, gone: [https://w.test/a]}]", "7: hub is no cache"},
	} {
		line, cause, _ := strings.Cut(c.want, " ")
		f, problems := Parse("lab.yaml", []byte(strings.Replace(good, c.right, c.wrong, 1)), os.LookupEnv)
		if got := fmt.Sprint(problems); f != nil || !strings.Contains(got, "lab.yaml:"+line) || !strings.Contains(got, cause) {
			t.Errorf("%s: got %s, want %s", c.wrong, got, c.want)
		}
	}
}
