//go:build unix

package integration

import (
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
)

// continues names the page whose servers and files a page goes on with.
var continues = map[string]string{"README.md": "docs/start/concepts.md", "docs/guides/incidents.md": "docs/guides/runbook.md"}

// The pages name fixed ports, so they run one after another.
func TestTheReadmeAndTheGuidesWorkAsWritten(t *testing.T) {
	t.Parallel()
	for _, first := range pages(t) {
		if first != "README.md" && !strings.HasPrefix(first, "docs/guides/") || first == continues["docs/guides/incidents.md"] {
			continue
		}
		t.Run(filepath.Base(first), func(t *testing.T) {
			text := read(t, first)
			if next := continues[first]; next != "" {
				text += "\n" + read(t, next)
			}
			if first != "README.md" && strings.Contains(text, "```sh") {
				t.Error("it has commands that are not run: put them in a console block")
			}
			newReader(t, text).follow(text)
		})
	}
}

var (
	// block finds a fenced block, with the name of its file if the text before it says to save it.
	block    = regexp.MustCompile("(?ms)(?:[Ss]ave (?:this|it) as `([^`]+)`:\n\n)?^```(\\w+)\n(.*?)^```$")
	loopback = regexp.MustCompile(`127\.0\.0\.1:\d+`)
)

// reader types a page's commands into a shell, in an empty folder.
type reader struct {
	t        *testing.T
	dir, own string
	env      []string
}

func newReader(t *testing.T, text string) *reader {
	t.Helper()
	for _, program := range []string{"bash", "curl", "jq", "python3", "varnishd", "nginx", "aws"} {
		if _, err := exec.LookPath(program); err != nil && (program == "bash" || strings.Contains(text, program+" ")) {
			t.Skipf("%s is not installed", program)
		}
	}
	// A server that is there already is somebody else's, and must be sent nothing.
	for _, address := range append(loopback.FindAllString(text, -1), "127.0.0.1:8007", "127.0.0.1:8008") {
		if !vacant(address) {
			t.Skipf("the page needs %s, which is in use", address)
		}
	}
	source, err := filepath.Abs("..")
	must(t, err)
	env := slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "TCDN_") || strings.HasPrefix(v, "GOFLAGS=") })
	env = append(env, "PATH="+filepath.Dir(built())+":"+os.Getenv("PATH"), "TCDN_SOURCE="+source, "GOPROXY=off", "no_proxy=*")
	// A workspace reads the go.mod of modules that no build here uses, and a test may not fetch them.
	if strings.Contains(text, "go work ") {
		graph := exec.CommandContext(t.Context(), "go", "mod", "graph")
		graph.Dir, graph.Env = source, env
		if _, err := graph.Output(); err != nil {
			t.Skipf("the page needs every module of go.mod; run `go mod download` (go mod graph: %v)", err)
		}
	}
	return &reader{t: t, dir: t.TempDir(), own: t.TempDir(), env: env}
}

func (r *reader) follow(text string) {
	typed := 0
	for _, m := range block.FindAllStringSubmatch(text, -1) {
		name, language, body := m[1], m[2], m[3]
		if name != "" {
			must(r.t, os.WriteFile(filepath.Join(r.dir, name), []byte(body), 0o600))
		}
		if language != "console" {
			continue
		}
		for _, entry := range strings.Split("\n"+strings.TrimSuffix(body, "\n"), "\n$ ")[1:] {
			lines, n := strings.Split(entry, "\n"), 1
			for strings.HasSuffix(lines[n-1], `\`) || strings.HasSuffix(lines[n-1], "|") {
				n++
			}
			if line, background := strings.CutSuffix(strings.Join(lines[:n], "\n"), " &"); background {
				r.start(line, lines[n:])
			} else {
				r.run(line, lines[n:])
			}
			typed++
		}
	}
	if typed == 0 {
		r.t.Error("it has no commands")
	}
}

// shown matches output that starts with these lines. An ellipsis is any text, or any lines if it stands alone.
func shown(lines []string) string {
	pattern := `\A`
	for _, line := range lines {
		if line == "…" {
			pattern += `(?:.*\n)*`
		} else {
			pattern += strings.ReplaceAll(regexp.QuoteMeta(line), "…", ".*") + `\r?\n`
		}
	}
	return pattern
}

// run keeps the command's variables for the next, as a shell would.
func (r *reader) run(line string, want []string) {
	saved := filepath.Join(r.own, "env")
	cmd := exec.CommandContext(r.t.Context(), "bash", "-aeo", "pipefail", "-c", line+"\n"+`env -0 > "$0"`, saved)
	cmd.Dir, cmd.Env = r.dir, r.env
	var progress strings.Builder
	cmd.Stderr = &progress
	out, err := cmd.Output()
	if err != nil {
		r.t.Fatalf("$ %s\n%s%s%v", line, out, &progress, err)
	}
	if !regexp.MustCompile(shown(want) + `\z`).Match(out) {
		r.t.Errorf("$ %s\n%s\nbut the page shows:\n%s", line, out, strings.Join(want, "\n"))
	}
	r.env = strings.Split(strings.TrimSuffix(contentOf(r.t, saved), "\x00"), "\x00")
}

// start returns once the server has printed what the page shows and is listening, as it would be by the time that a person has typed on.
func (r *reader) start(line string, want []string) {
	out, err := os.CreateTemp(r.own, "")
	must(r.t, err)
	cmd := exec.Command("bash", "-c", line)
	cmd.Dir, cmd.Env, cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = r.dir, r.env, out, out, &syscall.SysProcAttr{Setpgid: true}
	must(r.t, cmd.Start())
	must(r.t, out.Close())
	address := addressOf(line)
	r.t.Cleanup(func() {
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) // It may have ended.
		_ = cmd.Wait()                                      // It was killed.
		eventually(r.t, address+" is free", func() bool { return !answers(address) })
	})
	printed := regexp.MustCompile(shown(want))
	eventually(r.t, line+" is listening", func() bool { return printed.MatchString(contentOf(r.t, out.Name())) && answers(address) })
}

// addressOf returns where a command of the manual listens.
func addressOf(line string) string {
	python := regexp.MustCompile(`http\.server (\d+)`).FindStringSubmatch(line)
	switch {
	case loopback.MatchString(line):
		return loopback.FindString(line)
	case python != nil:
		return "127.0.0.1:" + python[1]
	case strings.Contains(line, " nginx "): // Its address is in its config.
		return "127.0.0.1:9081"
	case strings.HasPrefix(line, "tcdn mock"):
		return "127.0.0.1:9001"
	}
	return "127.0.0.1:8007"
}

func answers(address string) bool {
	c, err := net.Dial("tcp", address)
	return err == nil && c.Close() == nil
}
