package integration

import (
	"os/exec"
	"strings"
	"testing"
)

// testdata/released has the packages' examples and the manual's program as the last release had them.
func TestTheExamplesOfTheLastReleaseStillWork(t *testing.T) {
	t.Parallel()
	out, err := exec.CommandContext(t.Context(), "go", "test", "-v", "-ldflags=-w", "./testdata/released/...").CombinedOutput()
	const examples = 5
	if err != nil || strings.Count(string(out), "--- PASS: Example") != examples || !strings.Contains(string(out), "released/embedding") {
		t.Errorf("%v\n%s", err, out)
	}
}
