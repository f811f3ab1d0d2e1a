package integration

import (
	"context"
	"crypto/tls"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/tcdn/tcdn/cdni"
)

// hangUp waits for the next line of the log that has outcome.
func (p *process) hangUp(outcome string) {
	p.t.Helper()
	before := strings.Count(p.logged(), outcome)
	must(p.t, p.cmd.Process.Signal(syscall.SIGHUP))
	eventually(p.t, "the log says "+outcome, func() bool { return strings.Count(p.logged(), outcome) > before })
}

func TestSIGHUPReloadsTokensAndCertificatesUnderLoad(t *testing.T) {
	t.Parallel()
	end, p := newEdge(t, "AS64502:0", cdni.V2).up(t), newProcess(t, "AS64501:0")
	oldCA, newCA := issue(t, "old", nil), issue(t, "new", nil)
	install := func(ca *tls.Certificate, token string) {
		p.save("ca", ca)
		p.save("own", issue(t, "tcdn", ca))
		must(t, os.WriteFile(filepath.Join(p.dir, "token"), []byte(token+"\r\n"), 0o600))
	}
	file := `tls: {cert: own.pem, key: own.key, client-ca: ca.pem}
upstreams:
  - {name: studio, pid: "AS64496:1", token: steady, hosts: [w.test]}
  - {name: news, pid: "AS64497:1", token: "${file:token}", cert-name: news, hosts: [n.test]}
downstreams: [{` + end.entry("end") + "}]"
	install(oldCA, "first")
	p.configure(file).start()
	keepAlive := func(c *cdni.Client) *cdni.Client {
		transport, _ := c.Transport.(*http.Transport)
		transport.DisableKeepAlives = false
		transport.TLSClientConfig.RootCAs.AddCert(newCA.Leaf)
		t.Cleanup(transport.CloseIdleConnections)
		return c
	}
	expect := func(what string, c *cdni.Client, want int) {
		t.Helper()
		if _, _, err := c.List(t.Context(), c.Root, cdni.Options{}); httpStatus(err) != want || want == 0 && err != nil {
			t.Errorf("%s: got %v, want status %d", what, err, want)
		}
	}
	steady, connected := keepAlive(p.secureClient(oldCA, nil, "steady")), keepAlive(p.secureClient(oldCA, issue(t, "news", oldCA), ""))
	expect("a certificate", connected, 0)

	var all accepted
	ctx, enough := context.WithCancel(t.Context())
	dropped := make(chan []error)
	go func() { dropped <- all.flood(ctx, steady, 0, func() {}) }()
	install(newCA, "second")
	for range 5 {
		p.hangUp(`"reloaded"`)
	}
	p.configure(file + "\nmax-hopz: 1")
	p.hangUp("did you mean")
	enough()
	if errs := <-dropped; errs != nil {
		t.Errorf("requests were dropped: %v", errs)
	}
	expect("the new token and server certificate", p.secureClient(newCA, nil, "second"), 0)
	expect("the old token", p.secureClient(newCA, nil, "first"), http.StatusUnauthorized)
	expect("a connection of the old authority", connected, http.StatusUnauthorized)
	all.verify(t, steady, end)
}
