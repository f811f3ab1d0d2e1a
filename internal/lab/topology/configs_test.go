package topology

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/tcdn/tcdn/internal/lab/crosscheck"
)

func labOf(t *testing.T, dir string, configs ...string) string {
	t.Helper()
	var paths []string
	for i := 0; i < len(configs); i += 2 {
		paths = append(paths, filepath.Join(dir, configs[i]))
		if err := os.WriteFile(paths[i/2], []byte(configs[i+1]), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	network, problems := crosscheck.Load(paths)
	if network == nil || network.Miswired {
		t.Fatal(problems, network)
	}
	return string(FromConfigs(network))
}

func TestConfigsRunWithNothingThatTheyName(t *testing.T) {
	t.Parallel()
	// Every address in the configs is this one, so a node could not listen on it, and a request to it would be seen.
	trap, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = trap.Close() })
	dir, at := t.TempDir(), strings.NewReplacer("TRAP", trap.Addr().String())
	file := labOf(t, dir, "my hub.prod.yaml", at.Replace(`
pid: AS1:0
listen: TRAP
public-url: http://TRAP/hub
store: {path: hub.db}
logs: {dir: logs}
tracing: {url: "http://TRAP/traces", token: hunter0}
upstreams:
  - {name: studio, pid: "AS9:0", token: hunter1, hosts: [www.test, "*.img.test"], notify: {url: "http://TRAP/told", secret: aHVudGVyaHVudGVyaHVudGVyaHVudGVyaHVudGVy}}
downstreams:
  - {name: shield, pid: "AS1:1", kind: varnish, nodes: ["http://TRAP"], token: hunter2}
  - {name: to.east, pid: "AS2:0", kind: cit-v1, url: "http://TRAP/east/v1/triggers", token: hunter3, after: [shield], hosts: [www.test],
     rewrite: [{from: www.test/video/, to: v.test/w/}]}
  - {name: east-img, pid: "AS2:0", kind: cit-v2, url: "http://TRAP/east/v2/triggers", token: hunter4, hosts: ["*.img.test"], after: [to.east]}
`), "east.yaml", at.Replace(`
pid: AS2:0
listen: TRAP
public-url: http://TRAP/east
store: {postgres: "postgres://tcdn:hunter5@TRAP/tcdn"}
upstreams:
  - {name: hub, pid: "AS1:0", token: hunter3, hosts: [www.test, v.test]}
  - {name: hub-img, pid: "AS1:0", token: hunter4, hosts: ["*.img.test"]}
downstreams:
  - {name: shield, pid: "AS3:0", kind: cit-svta, url: "http://TRAP/partner", token: hunter6, fci: "http://TRAP/fci", supports: {specs: [urls]}}
`))
	if strings.Contains(file, "hunter") || strings.Contains(file, "127.0.0.1") || strings.Contains(file, dir) {
		t.Errorf("got %s", file)
	}
	run(t, parsed(t, file)).passes(t, "my-hub-prod  tcdn", "east  tcdn, v1", "east  tcdn, v2", "cache, svta", "https://v.test/w/tcdn-lab-sample", "any-host.img.test/tcdn-lab-sample is gone")

	// A connection that had been made would be waiting here by now.
	_ = trap.SetDeadline(time.Now().Add(10 * time.Millisecond))
	if _, err := trap.Accept(); err == nil {
		t.Error("an address of the configs has been reached")
	}
	if entries, _ := os.ReadDir(dir); len(entries) != 2 {
		t.Errorf("their folder has %v", entries)
	}
}

func TestAnUpstreamWhoseLinkIsNotKnownKeepsItsPlace(t *testing.T) {
	t.Parallel()
	// The address of b is none that its file gives. What comes from a is not sent back to a, which does not let b own it.
	const a = `{pid: "AS1:0", listen: "127.0.0.1:8001", upstreams: [{name: b, pid: "AS2:0", token: t, hosts: [b.test]}, {name: studio, pid: "AS9:0", token: u, hosts: [a.test]}],
  downstreams: [{name: b, pid: "AS2:0", kind: cit-v2, url: "http://127.0.0.1:1/", hosts: [a.test]}, {name: edge, pid: "AS3:0", kind: cit-v2, url: "http://127.0.0.1:2/"}]}`
	const b = `{pid: "AS2:0", listen: "127.0.0.1:8002", upstreams: [{name: a, pid: "AS1:0", token: t, hosts: [a.test]}%s],
  downstreams: [{name: a, pid: "AS1:0", kind: cit-v2, url: "http://127.0.0.1:8001/v2/triggers", token: t%s}, {name: edge, pid: "AS4:0", kind: cit-v2, url: "http://127.0.0.1:3/", hosts: [a.test]}]}`
	run(t, parsed(t, labOf(t, t.TempDir(), "a.yaml", a, "b.yaml", fmt.Sprintf(b, "", "")))).passes(t, "a  skipped")
	// With another upstream at b, nothing is sent as a, but b's edge still serves content that only a owns.
	run(t, parsed(t, labOf(t, t.TempDir(), "a.yaml", a, "b.yaml", fmt.Sprintf(b, `, {name: news, pid: "AS8:0", token: u, hosts: [b.test]}`, ", hosts: [b.test]")))).passes(t, "from news")
}

func TestALargeLabGetsMoreTime(t *testing.T) {
	for links, want := range map[int]time.Duration{10: 0, 1000: 100 * time.Second} {
		f := File{Nodes: []Node{{To: make([]Link, links)}}, Triggers: make([]Trigger, 1)}
		f.allowTime()
		if got := f.Triggers[0].Within; got != want {
			t.Errorf("%d links get %s", links, got)
		}
	}
}

func TestTheLabShowsWhatTheCheckForetells(t *testing.T) {
	t.Parallel()
	const config = `{pid: "AS%d:0", listen: "127.0.0.1:800%[1]d", upstreams: [{name: up, pid: "AS%d:0", token: t, hosts: [%s]}],
  downstreams: [{name: down, pid: "AS%d:0", kind: cit-v2, url: "http://127.0.0.1:800%[4]d/v2/triggers", token: t}]}`
	file := labOf(t, t.TempDir(), "a.yaml", fmt.Sprintf(config, 2, 1, "www.test", 3), "b.yaml", fmt.Sprintf(config, 3, 2, "www.test/video/", 4))
	if r := run(t, parsed(t, file)); r.Passed || !strings.Contains(r.shown, "eperm at b") {
		t.Errorf("got %s", r.shown)
	}
}
