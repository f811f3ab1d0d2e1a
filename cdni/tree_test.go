package cdni_test

import (
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"

	"github.com/tcdn/tcdn/cdni"
)

func randomTree(r *rand.Rand, depth int) cdni.Tree {
	t := cdni.Tree{PID: "p", State: cdni.Active, Reason: strings.Repeat("\x00é", r.IntN(20)), Errors: make([]cdni.TreeError, r.IntN(8))}
	for range r.IntN(depth + 1) {
		t.Downstreams = append(t.Downstreams, randomTree(r, depth-1))
	}
	return t
}

func TestATreeFitsItsLimitsAndSaysWhereItWasCut(t *testing.T) {
	for seed := range uint64(300) {
		r := rand.New(rand.NewPCG(seed, 0))
		tree := randomTree(r, 5)
		had := map[*cdni.Tree]int{}
		for cdn := range tree.All() {
			had[cdn] = len(cdn.Downstreams)
		}
		limits := cdni.TreeLimits{Depth: r.IntN(7), Bytes: 1000 + r.IntN(20_000)}
		tree.Fit(limits)
		kept := 0
		for cdn, depth := range tree.All() {
			if kept++; depth > limits.Depth || (len(cdn.Downstreams) < had[cdn]) != (cdn.Unseen != "") {
				t.Fatalf("seed %d: at depth %d, %d of %d are kept, and unseen is %q", seed, depth, len(cdn.Downstreams), had[cdn], cdn.Unseen)
			}
		}
		if text, err := json.Marshal(tree); err != nil || len(text) > limits.Bytes || tree.Partial != (kept < len(had)) {
			t.Fatalf("seed %d: %d of %d bytes (%v), with %d of %d CDNs, and partial is %v", seed, len(text), limits.Bytes, err, kept, len(had), tree.Partial)
		}
	}
}
