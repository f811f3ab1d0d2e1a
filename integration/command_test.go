package integration

import (
	"bufio"
	"encoding/json"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/tcdn/tcdn/internal/lab/bench"
	"github.com/tcdn/tcdn/internal/lab/pgtest"
	"github.com/tcdn/tcdn/internal/testsize"
)

// command runs the binary away from the checkout, and from the caller's own settings.
func command(t *testing.T, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(t.Context(), built(), args...)
	cmd.Dir, cmd.Env = t.TempDir(), slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "TCDN_") })
	return cmd
}

func exitOf(t *testing.T, cmd *exec.Cmd, err error) int {
	t.Helper()
	if _, ran := errors.AsType[*exec.ExitError](err); !ran {
		must(t, err)
	}
	return cmd.ProcessState.ExitCode()
}

func tcdn(t *testing.T, args ...string) (output string, exit int) {
	t.Helper()
	cmd := command(t, args...)
	out, err := cmd.CombinedOutput()
	return string(out), exitOf(t, cmd, err)
}

// printed returns what a command writes to standard output with --json.
func printed[T any](t *testing.T, cmd *exec.Cmd, wantExit int) (document T) {
	t.Helper()
	var stderr strings.Builder
	cmd.Args, cmd.Stderr = append(cmd.Args, "--json"), &stderr
	out, err := cmd.Output()
	if exit := exitOf(t, cmd, err); exit != wantExit || json.Unmarshal(out, &document) != nil {
		t.Fatalf("%v: want exit %d and JSON; got %d and\n%s%s", cmd.Args[1:], wantExit, exit, out, &stderr)
	}
	return document
}

func saved(t *testing.T, name, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	must(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func expectOutput(t *testing.T, args []string, wantExit int, wants ...string) {
	t.Helper()
	out, exit := tcdn(t, args...)
	if exit != wantExit || slices.ContainsFunc(wants, func(want string) bool { return !strings.Contains(out, want) }) {
		t.Errorf("tcdn %v: want exit %d and %q; got %d and\n%s", args, wantExit, wants, exit, out)
	}
}

func TestCommands(t *testing.T) {
	t.Parallel()
	const end = `downstreams: [{name: end, pid: "AS64502:0", kind: cit-v2, url: "http://127.0.0.1:1/"}]`
	good := newProcess(t, "AS64501:0").configure(studio + end)
	bad := newProcess(t, "AS64501:0").configure(studio + end + "\nmax-hop: 3\ndiamond: drop")
	expectOutput(t, []string{"version"}, 0, "tcdn ", "store format 2")
	expectOutput(t, []string{"check", "--config", good.configPath()}, 0, "ok")
	for _, command := range []string{"check", "serve"} {
		expectOutput(t, []string{command, "--config", bad.configPath()}, 1, `tcdn.yaml:6: unknown key "max-hop"; did you mean "max-hops"?`, "tcdn.yaml:7: diamond")
		expectOutput(t, []string{command, "--config", "absent.yaml"}, 1, "absent.yaml: cannot be read")
		expectOutput(t, []string{command}, 1, "--config FILE")
	}
	good.start()
	expectOutput(t, []string{"serve", "--config", good.configPath()}, 1, "is locked")
}

func TestDemo(t *testing.T) {
	t.Parallel()
	expectOutput(t, []string{"demo"}, 0, "read back: 0 fresh, 1 stale", "poster.jpg from before the trigger is still served at http://127.0.0.1:",
		"https://east.example.org/studio/video/trailer.mp4", "AS64496:1 > AS64500:0",
		"error econtent at AS64503:0", "flaky: gone", "Every trigger ended as it should.")
}

func TestTheDemosCurlLinesWork(t *testing.T) {
	t.Parallel()
	if _, err := exec.LookPath("curl"); err != nil {
		t.Skip("curl is not installed")
	}
	cmd := exec.CommandContext(t.Context(), built(), "demo", "--stay")
	stdout, err := cmd.StdoutPipe()
	must(t, err)
	must(t, cmd.Start())
	wants := []string{"X-Cache: HIT", `"state":"complete"`, `"status":"complete"`, "trigger-urls", "ready"}
	for lines := bufio.NewScanner(stdout); len(wants) > 0 && lines.Scan(); {
		if line := strings.TrimSpace(lines.Text()); strings.HasPrefix(line, "curl ") {
			out, err := exec.CommandContext(t.Context(), "sh", "-c", line).CombinedOutput()
			if err != nil || !strings.Contains(string(out), wants[0]) {
				t.Errorf("%s: want %q; got %v and\n%s", line, wants[0], err, out)
			}
			wants = wants[1:]
		}
	}
	must(t, cmd.Process.Signal(os.Interrupt))
	if must(t, cmd.Wait()); len(wants) > 0 {
		t.Errorf("no line for %q", wants)
	}
}

// It shows that every measure runs. What they find depends on the machine.
func TestBench(t *testing.T) {
	t.Parallel()
	args := []string{"bench", "--duration", "20ms", "--rounds", "1", testsize.Of("--small", "--small=false"), "--backlog", "200", "--log-size", "100000", "--postgres", pgtest.Start(t, freeAddress(t)).URL()}
	if _, err := exec.LookPath("/usr/sbin/varnishd"); err == nil {
		script := saved(t, "varnishd", "#!/bin/sh\nexec /usr/sbin/varnishd \"$@\" -p '"+quickCompiler()+"'\n")
		must(t, os.Chmod(script, 0o700))
		args = append(args, "--varnishd", script)
	}
	out, exit := tcdn(t, args...)
	for _, name := range bench.Names() {
		if exit != 0 || !strings.Contains(out, "\n"+name+" ") {
			t.Fatalf("exit %d, and no result for %s in\n%s", exit, name, out)
		}
	}
}
