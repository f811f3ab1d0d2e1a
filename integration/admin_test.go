package integration

import (
	"fmt"
	"net/http"
	"os"
	"path"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
	"github.com/tcdn/tcdn/internal/operator/inspect"
	"github.com/tcdn/tcdn/internal/operator/remote"
	"github.com/tcdn/tcdn/internal/operator/replay"
)

const namedTokens = "tokens: [{name: on-call, role: operator, token: operator-secret}, {name: root, role: admin, token: admin-secret}, {name: wall, role: viewer, token: viewer-secret}]"

func TestAnIncidentIsHandledFromTheCommandLine(t *testing.T) {
	t.Parallel()
	east, north := newEdge(t, "AS64501:0", cdni.V2).up(t), newEdge(t, "AS64502:0", cdni.V2).up(t)
	p := newProcess(t, "AS64500:0")
	p.admins = namedTokens
	c := p.configure(studio+"downstreams: [{"+east.entry("east")+", poll: 20ms}]").start().client(cdni.V2, "")
	as := func(role string, args ...string) []string {
		return append([]string{"admin", "--server", p.admin, "--token", role + "-secret"}, args...)
	}
	replayed := func(exit int, args ...string) replay.Progress {
		t.Helper()
		return printed[replay.Progress](t, command(t, as("operator", args...)...), exit)
	}
	east.Misbehave(endcdn.Faults{Refuse: "/a"})
	var last string
	for i := range 30 {
		last = create(t, c, purge(fmt.Sprint(page, i)))
		finish(t, c, last, "failed ecdn@AS64501:0")
	}
	expectOutput(t, as("viewer", "status"), 0, "east", "30", "ecdn")
	expectOutput(t, as("viewer", "status", "--check", "--json"), 2, `"tone":"bad"`)
	expectOutput(t, as("viewer", "show", path.Base(last)), 0, page+"29", "ecdn")
	if found := printed[inspect.Page](t, command(t, as("viewer", "search", page+"2", "--failed-at", "east", "-n", "0")...), 0); len(found.Triggers) != 11 {
		t.Errorf("it has found %d", len(found.Triggers))
	}
	expectOutput(t, as("viewer", "retry", "east"), 1, "operator")
	expectOutput(t, as("operator", "retry", "eats"), 1, `"eats"; did you mean "east"?`)
	expectOutput(t, as("operator", "retry", "east", "--since", "30"), 1, "is not a time")
	if dry := replayed(0, "retry", "east", "--dry-run"); dry.Selected != 30 || len(east.Jobs()) != 30 {
		t.Errorf("a dry run has %+v, and east %d triggers", dry, len(east.Jobs()))
	}
	replayed(2, "retry", "east", "--wait")
	east.Misbehave(endcdn.Faults{})
	if done, again := replayed(0, "retry", "east", "--wait"), replayed(0, "retry", "east"); done.Finished[cdni.Complete] != 30 || again.Created != 0 || len(east.Jobs()) != 90 {
		t.Errorf("a retry has %+v, a second %+v, and east %d triggers", done, again, len(east.Jobs()))
	}

	p.configure(studio + "downstreams: [{" + east.entry("east") + "}]\nmax-hop: 3")
	expectOutput(t, as("operator", "reload"), 1, "admin")
	expectOutput(t, as("admin", "reload"), 1, `tcdn.yaml:6: unknown key "max-hop"`)
	expectOutput(t, as("viewer", "status"), 0, "refused")
	p.configure(studio + "downstreams: [{" + east.entry("east") + "}, {" + north.entry("north") + ", poll: 20ms}]")
	expectOutput(t, as("admin", "reload"), 0, "reloaded")
	if filled := replayed(0, "backfill", "north", "--wait"); filled.Finished[cdni.Complete] != 30 || len(north.Jobs()) != 30 {
		t.Errorf("a backfill has %+v, and north %d triggers", filled, len(north.Jobs()))
	}

	expectOutput(t, as("operator", "pause", "--all"), 0, "east", "north")
	held := create(t, c, purge(page))
	expectOutput(t, as("operator", "cancel", held), 0, "cancelled")
	expectOutput(t, as("operator", "resume", "east", "north"), 0, "east", "north")
	finish(t, c, create(t, c, purge(page)), "complete")
	expectOutput(t, as("viewer", "audit"), 0, "on-call", "root", "pause", "resume", "retry", "backfill", "cancel", "reload")
}

func TestTheAdminAndPurgeListenersHaveTLS(t *testing.T) {
	t.Parallel()
	ca, end, purgeAt := issue(t, "ca", nil), newEdge(t, "AS64501:0", cdni.V2).up(t), freeAddress(t)
	p := newProcess(t, "AS64500:0")
	p.save("ca", ca)
	p.save("own", issue(t, "tcdn", ca))
	const own = "tls: {cert: own.pem, key: own.key}"
	p.admins = own + ", " + namedTokens
	p.configure(to(end) + fmt.Sprintf("\npurge: {listen: %q, %s}", purgeAt, own)).start()
	status := []string{"admin", "status", "--server", p.admin, "--token", "viewer-secret"}
	expectOutput(t, status, 1, "certificate")
	expectOutput(t, append(status, "--ca", filepath.Join(p.dir, "ca.pem")), 0, "0 triggers open")

	req, err := http.NewRequest("PURGE", "https://"+purgeAt+"/a", nil)
	must(t, err)
	req.Host = "w.test"
	req.Header.Set("Prefer", "wait=60")
	resp, err := (&http.Transport{TLSClientConfig: trusting(ca), DisableKeepAlives: true}).RoundTrip(req)
	must(t, err)
	if must(t, resp.Body.Close()); resp.StatusCode != http.StatusOK || len(end.Jobs()) != 1 {
		t.Errorf("a PURGE got %s, and made %d triggers", resp.Status, len(end.Jobs()))
	}
}

func TestTheConfigTellsCommandsHowToReachTheAdminListener(t *testing.T) {
	t.Parallel()
	p := newProcess(t, "AS64500:0")
	p.save("own", issue(t, "tcdn", issue(t, "ca", nil)))
	file := fmt.Sprintf("pid: AS64500:0\nlisten: %s\nadmin: {listen: %q, tls: {cert: own.pem, key: own.key}, %s}\n%s",
		p.address, freeAddress(t), namedTokens, to(newEdge(t, "AS64501:0", cdni.V2)))
	must(t, os.WriteFile(p.configPath(), []byte(file), 0o600))
	p.start()
	expectOutput(t, []string{"admin", "reload", "--config", p.configPath()}, 0, "reloaded")
	expectOutput(t, []string{"backup", "--config", p.configPath(), filepath.Join(t.TempDir(), "copy.db")}, 0, "copy.db")
}

func TestAScriptCanSayUrgentAndTakeProcessed(t *testing.T) {
	t.Parallel()
	end := newEdge(t, "AS64501:0", cdni.V2).up(t)
	end.Misbehave(endcdn.Faults{Processed: true})
	args := []string{"purge", page, "--wait", "--server", "http://" + newProcess(t, "AS64500:0").configure(to(end)).start().address}
	printed[remote.Trigger](t, command(t, append(args, "--urgent", "--accept-processed")...), 0)
	printed[remote.Trigger](t, command(t, append(args, "--priority", "-5")...), 3)
	for i, want := range []string{`"priority":100`, `"priority":-5`} {
		if sent := end.Jobs()[i].Trigger.Extensions[0].Value; !strings.Contains(string(sent), want) {
			t.Errorf("it was sent %s", sent)
		}
	}
	expectOutput(t, append(args, "--priority", "101"), 1, "--priority")
}

func TestCheckTakesAFileAndSchemaPrintsOne(t *testing.T) {
	t.Parallel()
	p := newProcess(t, "AS64500:0").configure("include: [tenants/*.yaml]\ndownstreams: [{" + newEdge(t, "AS64501:0", cdni.V2).entry("end") + "}]")
	must(t, os.Mkdir(filepath.Join(p.dir, "tenants"), 0o700))
	tenant := filepath.Join(p.dir, "tenants", "studio.yaml")
	must(t, os.WriteFile(tenant, []byte(studio), 0o600))
	expectOutput(t, []string{"check", p.configPath()}, 0, "ok")
	must(t, os.WriteFile(tenant, []byte("\n"+strings.Replace(studio, "hosts", "host", 1)), 0o600))
	expectOutput(t, []string{"check", p.configPath()}, 1, `studio.yaml:2: upstreams[0]: unknown key "host"`)
	expectOutput(t, []string{"schema"}, 0, `"$schema"`, `"max-hops"`)
}

func TestExplainCountsTheDownstreamsThatDoNotMatter(t *testing.T) {
	t.Parallel()
	var downstreams []string
	for i := range 40 {
		downstreams = append(downstreams, fmt.Sprintf(`{name: cdn-%d, pid: "AS646%02[1]d:0", kind: cit-v2, url: "http://127.0.0.1:1/%[1]d", hosts: [w.test/%[1]d/]}`, i))
	}
	args := []string{"explain", "https://w.test/7/a", "--config", newProcess(t, "AS64500:0").configure(studio + "downstreams: [" + strings.Join(downstreams, ", ") + "]").configPath()}
	if out, _ := tcdn(t, args...); !strings.Contains(out, "cdn-7") || !strings.Contains(out, "39 ") || strings.Count(out, "\n") > 12 {
		t.Error(out)
	}
	expectOutput(t, append(args, "--show-skipped"), 0, "cdn-39")
}
