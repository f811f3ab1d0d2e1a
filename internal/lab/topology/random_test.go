package topology

import (
	"bytes"
	"strings"
	"testing"

	"github.com/tcdn/tcdn/internal/format/text"
)

func TestASeedAlwaysGivesTheSameLabAndEachHasALoop(t *testing.T) {
	t.Parallel()
	var all strings.Builder
	for seed := range uint64(60) {
		file := Random(seed)
		all.Write(file)
		if !bytes.Equal(file, Random(seed)) || bytes.Equal(file, Random(seed+1)) {
			t.Errorf("seed %d does not decide the file", seed)
		}
		if f := parsed(t, string(file)); !hasLoop(f, &f.Nodes[0], nil) {
			t.Errorf("there is no loop in:\n%s", file)
		}
	}
	for _, want := range strings.Fields("restarts drops-cdn-path drops-mark loses-answers flapping refuses takes rewrite v1 draft-14 preposition invalidate times: max-triggers") {
		if !strings.Contains(all.String(), want) {
			t.Errorf("none has %s", want)
		}
	}
}

func TestTheInvariantsHoldAndWouldNotWithoutJoining(t *testing.T) {
	t.Parallel()
	// Seed 1 has a diamond. A policy that relays sends a second copy, and one that rejects fails the trigger.
	run(t, parsed(t, string(Random(1)))).passes(t)
	for policy, want := range map[string]string{"relay": "but edge-", "reject": "but it is failed"} {
		file := strings.NewReplacer("kind: tcdn,", "kind: tcdn, diamond: "+policy+",", "kind: tcdn\n", "kind: tcdn\n    diamond: "+policy+"\n").Replace(string(Random(1)))
		var comments text.Page
		f := parsed(t, file)
		f.Annotate(&comments, run(t, f).Result)
		got := strings.Join(comments.Lines, "\n")
		if !strings.HasPrefix(got, "# FAIL") || !strings.Contains(got, want) {
			t.Errorf("%s: got %s", policy, got)
		}
		parsed(t, got+"\n---\n"+file)
	}
}

func hasLoop(f *File, n *Node, trail map[*Node]bool) bool {
	if trail == nil {
		trail = map[*Node]bool{}
	}
	if trail[n] {
		return true
	}
	trail[n] = true
	defer delete(trail, n)
	for _, l := range n.To {
		if hasLoop(f, f.byName[l.Node], trail) {
			return true
		}
	}
	return false
}
