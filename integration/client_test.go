package integration

import (
	"bufio"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/driver/kinds"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
	"github.com/tcdn/tcdn/internal/operator/inspect"
	"github.com/tcdn/tcdn/internal/operator/remote"
)

// eachServer runs a test against tcdn in every dialect, and against end CDNs
// that are no tcdn. ask adds the server to a command line.
func eachServer(t *testing.T, test func(t *testing.T, end *edge, ask func(...string) []string)) {
	for _, name := range []string{"v1", "v2", "ext", "svta", "tcdn", "tcdn/v1/triggers", "tcdn/OC/CMI/name/default/triggers"} {
		t.Run(name, func(t *testing.T) {
			root, proxied := strings.CutPrefix(name, "tcdn")
			end := newEdge(t, "AS64501:0", cdni.Dialect(map[bool]string{true: "v2", false: name}[proxied])).up(t)
			server := "http://" + end.address + endcdn.Root
			if proxied {
				server = "http://" + newProcess(t, "AS64500:0").configure(studio+"downstreams: [{"+end.entry("east")+", poll: 20ms, regex-on: url}]").start().address + root
			}
			flags := []string{"--server", server}
			if name == "ext" { // Its collections are those of v1, so it cannot be told by asking.
				flags = append(flags, "--dialect", name)
			}
			test(t, end, func(args ...string) []string { return append(args, flags...) })
		})
	}
}

func TestEveryKindOfItemReachesAnyServer(t *testing.T) {
	t.Parallel()
	eachServer(t, func(t *testing.T, end *edge, ask func(...string) []string) {
		sends := func(cmd []string, stdin, want string) {
			t.Helper()
			c := command(t, ask(append(cmd, "--wait")...)...)
			c.Stdin = strings.NewReader(stdin)
			got, jobs := printed[remote.Trigger](t, c, 0), end.Jobs()
			last := jobs[len(jobs)-1].Trigger
			if sent := fmt.Sprint(last.Action, inspect.ItemsOf(last.Specs...)); sent != want || got.State != cdni.Complete {
				t.Errorf("%v: %s, and sent %s; want %s", cmd, got.State, sent, want)
			}
		}
		sends([]string{"purge", page, "--from", saved(t, "urls.csv", "\ufeffurl;hits\r\n"+page+"2;7\r\n")}, "", "purge["+page+" "+page+"2]")
		sends([]string{"preposition", "--from", "-"}, "# new\n"+page+"3\n\n", "preposition["+page+"3]")
		sends([]string{"invalidate", "--pattern", "https://w.test/a,b/*"}, "", "invalidate[pattern https://w.test/a,b/*]")
		sends([]string{"purge", "--regex", `^https://w\.test/[0-9]{1,3}$`}, "", `purge[regex ^https://w\.test/[0-9]{1,3}$]`)
	})
}

func TestTheEverydayFlagsWorkAtEachVendorThatCan(t *testing.T) {
	t.Parallel()
	stock := []string{"https://w.test/img/a", "https://w.test/img/b/c", "https://w.test/imgs/d", "https://w.test/red/e"}
	for kind, can := range abilities {
		if !slices.ContainsFunc(kinds.All, func(k driver.Kind) bool { return k.Name == kind && k.Vendor }) {
			continue
		}
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			s := newSubject(t, kind)
			s.up()
			p, _ := transitTo(t, s.keys)
			for flags, c := range map[string]struct {
				clause string
				gone   []string
			}{
				"--prefix https://w.test/img/": {"folder", stock[:2]}, "--tag red": {"ccid", stock[3:]}, "--host W.test": {"host", stock}, "--all": {"host", stock},
			} {
				cached := func(url string) bool { return s.get(url) == "HIT" }
				for _, url := range stock {
					fill(t, s.get, url)
				}
				exit, said := map[string]int{"complete": 0, "processed": 3}[can.done], can.done
				if slices.Contains(strings.Fields(can.refuses), c.clause) {
					exit, said, c.gone = 2, "espec", nil
				}
				expectOutput(t, append([]string{"purge", "--wait", "--server", "http://" + p.address}, strings.Fields(flags)...), exit, said)
				if gone := slices.DeleteFunc(slices.Clone(stock), cached); !slices.Equal(gone, c.gone) {
					t.Errorf("%s has purged %q", flags, gone)
				}
			}
		})
	}
}

func TestExitCodesTellTheStateAtAnyServer(t *testing.T) {
	t.Parallel()
	eachServer(t, func(t *testing.T, end *edge, ask func(...string) []string) {
		run := func(exit int, args ...string) remote.Trigger {
			t.Helper()
			return printed[remote.Trigger](t, command(t, ask(args...)...), exit)
		}
		done := run(0, "purge", page, "--wait")
		end.Misbehave(endcdn.Faults{Refuse: "bad"})
		if failed := run(2, "purge", page, "https://w.test/bad", "--wait"); failed.Errors[0].Code != cdni.ECDN {
			t.Errorf("got %+v", failed)
		}
		end.Misbehave(endcdn.Faults{Processed: true})
		run(3, "purge", page+"3", "--wait")
		end.Misbehave(endcdn.Faults{Hold: cdni.Active})
		open := run(0, "purge", page+"4")
		run(5, "status", open.URL, "--timeout", "50ms")

		states := func(args ...string) (all []cdni.State) {
			for _, listed := range printed[remote.Listing](t, command(t, ask(append([]string{"list"}, args...)...)...), 0).Triggers {
				all = append(all, listed.State)
			}
			return all
		}
		if got := fmt.Sprint(states()[1:], states("--state", "failed,complete", "--limit", "0")[0] != cdni.Processed, len(states("--state", "open")), len(states("-n", "2"))); got != "[processed failed complete] true 1 2" {
			t.Error("the lists are", got)
		}
		run(0, "cancel", path.Base(open.URL), "--wait")
		run(4, "status", path.Base(open.URL))
		run(2, "cancel", done.URL)
		expectOutput(t, []string{"status", done.URL}, 0, "purge of 1 item: complete")
		expectOutput(t, ask("status", "12345"), 1, `has no trigger "12345"`)
	})
}

func TestWaitingShowsEachDownstreamAndOutlastsARestart(t *testing.T) {
	t.Parallel()
	east, west := newEdge(t, "AS64501:0", cdni.V2).up(t), newEdge(t, "AS64502:0", cdni.V1).up(t)
	west.Misbehave(endcdn.Faults{Hold: cdni.Active})
	p := newProcess(t, "AS64500:0").configure(studio + "downstreams: [{" + east.entry("east") + "}, {" + west.entry("west") + ", poll: 20ms}]").start()
	cmd := command(t, "purge", page, "--timeout", patience.String())
	var stdout strings.Builder
	cmd.Env, cmd.Stdout = append(cmd.Env, "TCDN_SERVER=http://"+p.address), &stdout
	stderr, err := cmd.StderrPipe()
	must(t, err)
	must(t, cmd.Start())
	var progress string
	lines := bufio.NewScanner(stderr)
	await := func(want string) {
		t.Helper()
		for ; !strings.Contains(progress, want); progress += lines.Text() + "\n" {
			if !lines.Scan() {
				t.Fatalf("no %q in\n%s", want, progress)
			}
		}
	}
	await("east AS64501:0: complete")
	await("west AS64502:0: active, at work")
	expectOutput(t, []string{"list", "--server", "http://" + p.address}, 0, "WAITING FOR", "west ")
	must(t, p.signal(os.Interrupt))
	await("trying again: cannot reach")
	west.Finish()
	p.start()
	if must(t, cmd.Wait()); !strings.Contains(stdout.String(), "west  AS64502:0  complete") {
		t.Error(&stdout)
	}
}

func TestAPlaylistIsExpandedForADownstreamThatCannot(t *testing.T) {
	t.Parallel()
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = fmt.Fprint(w, "#EXTM3U\n#EXTINF:4,\n1.ts\n#EXT-X-ENDLIST\n") // The test fails below.
	}))
	defer origin.Close()
	end := newEdge(t, "AS64501:0", cdni.V1).up(t)
	p := newProcess(t, "AS64500:0").configure(`fetch: {allow-private: true}
upstreams: [{name: studio, pid: "AS64496:1", hosts: ["` + origin.Listener.Addr().String() + `"]}]
downstreams: [{` + end.entry("east") + "}]").start()
	expectOutput(t, []string{"explain", "--config", p.configPath(), "--playlist", origin.URL + "/a.m3u8"}, 0, origin.URL+"/1.ts")
	expectOutput(t, []string{"purge", "--server", "http://" + p.address, "--playlist", origin.URL + "/a.m3u8", "--wait"}, 0, "complete")
	if got := inspect.ItemsOf(end.Jobs()[0].Trigger.Specs...); fmt.Sprint(got) != "["+origin.URL+"/a.m3u8 "+origin.URL+"/1.ts]" {
		t.Error(got)
	}
}

func TestBadInputSendsNothing(t *testing.T) {
	t.Parallel()
	end := newEdge(t, "AS64501:0", cdni.V1)
	end.Token = "right"
	server := "--server=http://" + end.up(t).address + endcdn.Root
	for want, args := range map[string][]string{
		"name what to purge":           {"purge"},
		"not an absolute http":         {"purge", page, "w.test/b"},
		"urls.txt:3:":                  {"purge", "--from", saved(t, "urls.txt", page+"\n\n/b\n")},
		"there is no URL in it":        {"purge", page, "--from", "-"},
		"absent.txt":                   {"purge", "--from", "absent.txt"},
		"is empty":                     {"purge", "--pattern", ""},
		"--host or --tag is empty":     {"purge", "--prefix", ""},
		"is a prefix already":          {"purge", "--prefix", "https://w.test/img/*"},
		"is not one host":              {"purge", "--host", "w.test/img"},
		"cannot preposition":           {"preposition", "--pattern", "https://w.test/*"},
		"give --playlist-type":         {"purge", "--playlist", page},
		"give a token with --token":    {"purge", page, "--token", "wrong"},
		"which has no labels":          {"purge", page, "--token", "right", "--label", "a=b"},
		"--state \"done\"":             {"list", "--state", "done"},
		"only purge the public URLs":   {"purge", "--takedown", page, "--all"},
		"leave --accept-processed out": {"purge", "--takedown", page, "--accept-processed"},
		"leave --priority out":         {"purge", "--takedown", page, "--priority", "3"},
		"no priorities or takedowns":   {"purge", "--takedown", page, "--token", "right"},
		"name a trigger":               {"cancel"},
	} {
		expectOutput(t, append(args, server), 1, want)
	}
	expectOutput(t, []string{"purge", page, "--server", "http://cdn.invalid/triggers", "--token", "right"}, 1, "without TLS")
	if len(end.Jobs()) > 0 {
		t.Error(end.Jobs())
	}
}

func TestExplainNeedsNoRunningNodeAndSendsNothing(t *testing.T) {
	t.Parallel()
	east, west := newEdge(t, "AS64501:0", cdni.V1).up(t), newEdge(t, "AS64502:0", cdni.V2).up(t)
	p := newProcess(t, "AS64500:0").configure(studio + "downstreams: [{" + east.entry("east") + ", rewrite: [{from: w.test, to: e.test/w/}]}, {" +
		west.entry("west") + ", hosts: [w.test/video/]}]")
	offline, _ := tcdn(t, "explain", "--config", p.configPath(), "invalidate", page)
	expectOutput(t, []string{"explain", "--server", p.start().admin, "invalidate", page}, 0, offline, "https://e.test/w/a", "w.test -> e.test/w/", "skipped")
	expectOutput(t, []string{"explain", "--config", p.configPath(), "https://other.test/"}, 2, "eperm")
	expectOutput(t, []string{"explain", "--server", "http://" + east.address + endcdn.Root, page}, 1, "CI/T has no dry run")
	if e := printed[inspect.Explanation](t, command(t, "explain", "--config", p.configPath(), page), 0); e.Downstreams[1].Skipped == "" {
		t.Errorf("got %+v", e)
	}
	if len(east.Jobs())+len(west.Jobs()) > 0 {
		t.Error("a trigger was sent")
	}
}

func TestCompletions(t *testing.T) {
	t.Parallel()
	end := newEdge(t, "AS64501:0", cdni.V2).up(t)
	server := "--server=http://" + end.address + endcdn.Root
	expectOutput(t, []string{"purge", page, server}, 0, "complete")
	expectOutput(t, []string{"__complete", "status", server, ""}, 0, "0\tcomplete purge")
	expectOutput(t, []string{"__complete", "lab", "d"}, 0, "diamond")
	expectOutput(t, []string{"__complete", "list", "--state", ""}, 0, "open\n", "cancelled\n")
	for _, shell := range []string{"bash", "zsh", "fish", "powershell"} {
		expectOutput(t, []string{"completion", shell}, 0, "__complete")
	}
}

func TestConformPassesTcdn(t *testing.T) {
	t.Parallel()
	end := newEdge(t, "AS64501:0", cdni.V2)
	end.KeepsTime = true
	end.up(t)
	p := newProcess(t, "AS64500:0").configure(`upstreams:
  - {name: studio, pid: "AS64496:1", hosts: [w.test], token: own}
  - {name: news, pid: "AS64497:1", hosts: [n.test], token: other}
downstreams: [{` + end.entry("east") + ", regex-on: url}]").start()
	for _, root := range []string{"/v1/triggers", "/v2/triggers"} {
		args := []string{"conform", "http://" + p.address + root, "--token", "own", "--other-token", "other", "--strict", "--host"}
		expectOutput(t, append(args, "w.test", "--foreign-host", "n.test"), 0, " 0 failed, 0 gave a warning", "pass  MUST    a trigger for a host that is not the upstream's")
		expectOutput(t, append(args, "n.test"), 1, "give a --host that it does act on")
	}
	for _, job := range end.Jobs() {
		for _, item := range inspect.ItemsOf(job.Trigger.Specs...) {
			if !strings.Contains(item.Text, "://w.test/tcdn-conform-") {
				t.Errorf("it touched %s", item)
			}
		}
	}
}

func TestConformPassesTcdnAsATransitCDNInEveryDialect(t *testing.T) {
	t.Parallel()
	for dialect, root := range map[string]string{"v1": "/v1/triggers", "ext": "/v1/triggers", "v2": "/v2/triggers", "svta": "/OC/CMI/name/default/triggers"} {
		t.Run(dialect, func(t *testing.T) {
			t.Parallel()
			east, west := newEdge(t, "AS64501:0", cdni.Dialect(dialect)), newEdge(t, "AS64502:0", cdni.Dialect(dialect))
			// v2 wants the second trigger of a diamond rejected, and RFC 8007 wants it carried out.
			diamond := map[int]string{1: "join", 2: "reject"}[cdni.Dialect(dialect).Edition()]
			p := newProcess(t, "AS64500:0").configure("diamond: " + diamond + `
upstreams:
  - {name: studio, pid: "AS64496:1", hosts: [w.test], token: own}
  - {name: twin, pid: "AS64497:1", hosts: [w.test], token: other}
downstreams: [{` + east.entry("east") + ", regex-on: url, poll: 20ms}, {" + west.entry("west") + ", regex-on: url, poll: 20ms}]").start()
			expectOutput(t, []string{
				"conform", "http://" + p.address + root, "--dialect", dialect, "--token", "own", "--other-token", "other", "--other-pid", "AS64497:1",
				"--strict", "--host", "w.test", "--foreign-host", "n.test", "--downstream", east.address, "--downstream", "AS64502:0@" + west.address,
			}, 0, " 0 failed, 0 gave a warning", "pass  MUST    a cancel comes to an end", "pass  MUST    a trigger is complete when", "in a diamond")
		})
	}
}

func TestConformFailsABrokenServer(t *testing.T) {
	t.Parallel()
	end := &endcdn.Edge{PID: "AS64501:0", Dialect: cdni.V2}
	broken := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method != http.MethodDelete {
			end.ServeHTTP(w, r)
		}
	}))
	defer broken.Close()
	args := []string{"conform", broken.URL, "--host", "w.test"}
	expectOutput(t, args, 2, "3.5       FAIL  MUST    DELETE is answered", "it answered HTTP 200 OK", "> DELETE http://")
	expectOutput(t, append(args, "--junit", "-"), 2, `<failure message="it answered HTTP 200 OK"`)
}
