package integration

import (
	"net/http"
	"os/exec"
	"strings"
	"testing"

	"github.com/tcdn/tcdn/cdni"
)

func TestACacheWithNoTokenTakesNobodysOrders(t *testing.T) {
	t.Parallel()
	for _, kind := range cacheKinds {
		c := newCache(t, kind, newOrigin(t))
		c.token = ""
		c.up().fill("http://w.test/a")
		for _, method := range []string{http.MethodHead, "PURGE"} {
			if got := send(t, method, "http://"+c.address+map[bool]string{false: "/a", true: "/.tcdn/purge"}[kind == "nginx"], "Host: w.test", "X-Forwarded-Proto: http", "Tcdn-Do: url", "Tcdn-Token: "); got != http.StatusForbidden {
				t.Errorf("%s answers %d to a %s from loopback", kind, got, method)
			}
		}
		c.expect("HIT", "http://w.test/a")
	}
}

func TestTheCommandLineRefusesWhatWouldPassForAnAllClear(t *testing.T) {
	t.Parallel()
	end := newEdge(t, "AS64501:0", cdni.V2).up(t)
	p := newProcess(t, "AS64500:0").configure(withToken(to(end))).start()
	purge := []string{"purge", "--server", p.client(cdni.V2, "").Root, "--token", replicaToken, "--wait"}
	expectOutput(t, append(purge, "https://w.test/img/*"), 1, `use --prefix "https://w.test/img/"`)
	expectOutput(t, append(purge, "--pattern", "https://w.test/a?id=*"), 1, "--match-query")
	expectOutput(t, append(purge, "--literal", "https://w.test/img/*"), 0, "complete")
	if len(end.Jobs()) != 1 {
		t.Errorf("%d triggers were sent on", len(end.Jobs()))
	}

	expectOutput(t, []string{"admin", "status", "--server", p.admin, "--token", replicaToken}, 1, "the token is that of the upstream studio")
	status := exec.Command(built(), "admin", "status", "--all", "--server", p.admin)
	status.Env = append(status.Environ(), "TCDN_TOKEN="+replicaToken)
	if out, err := status.CombinedOutput(); err != nil || !strings.Contains(string(out), "DOWNSTREAM") {
		t.Errorf("with a tenant's token in the shell, the operator sees no downstream: %v\n%s", err, out)
	}
}
