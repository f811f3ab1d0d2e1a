package integration

import (
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/tcdn/tcdn/internal/operator/starter"
)

func TestInitWritesAConfigThatPassesCheckForEveryKind(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	path := filepath.Join(dir, "tcdn.yaml")
	args := []string{"init", "--output", path, "--host", "w.test,x.test", "--downstream", "varnish=http://10.0.0.1:6081,http://10.0.0.2:6081"}
	for _, kind := range starter.Kinds() {
		args = append(args, "--downstream", kind)
	}
	expectOutput(t, args, 0, "studio.token", starter.Placeholder)
	expectOutput(t, []string{"check", path}, 0, "ok (upstreams: 1")
	first := contentOf(t, dir, "studio.token")
	info, err := os.Stat(filepath.Join(dir, "studio.token"))
	if must(t, err); runtime.GOOS != "windows" && info.Mode().Perm() != 0o600 || strings.Contains(contentOf(t, path), strings.TrimSpace(first)) {
		t.Errorf("the token is not private: %v", info.Mode())
	}
	expectOutput(t, args, 1, "exists already")
	if expectOutput(t, append(args, "--force"), 0, "Wrote"); contentOf(t, dir, "studio.token") == first || contentOf(t, dir, "admin.token") == first {
		t.Error("a token is not fresh")
	}
}

func TestInitAsksAndWritesNothingThatIsWrong(t *testing.T) {
	t.Parallel()
	cmd := command(t, "init", "--service", "--output", "etc/tcdn.yaml")
	cmd.Stdin = strings.NewReader("\ufeffa.test, b.test\r\nshop\r\n\r\n")
	out, err := cmd.CombinedOutput()
	must(t, err)
	config := contentOf(t, cmd.Dir, "etc/tcdn.yaml")
	for _, want := range []string{`hosts: ["a.test", "b.test"]`, "token: ${TCDN_SHOP_TOKEN}", "kind: cit-v2", "/var/lib/tcdn/tcdn.db"} {
		if !strings.Contains(config, want) {
			t.Errorf("after\n%sit lacks %s:\n%s", out, want, config)
		}
	}
	check := command(t, "check", filepath.Join(cmd.Dir, "etc/tcdn.yaml"))
	check.Env = append(check.Env, strings.Fields(contentOf(t, cmd.Dir, "etc/env"))...)
	must(t, check.Run())

	dir := t.TempDir()
	for flag, want := range map[string]string{
		"--host=a b\npid: x": "upstreams[0].hosts[0]", "--downstream=squid": "there is no kind", "--upstream=../up": "the upstream's name", "--listen=:8007": "listen",
	} {
		expectOutput(t, []string{"init", "--yes", "--output", filepath.Join(dir, "tcdn.yaml"), flag}, 1, want)
	}
	if left, _ := os.ReadDir(dir); len(left) > 0 {
		t.Errorf("it has left %v", left)
	}
}
