package scenario

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/tcdn/tcdn/internal/lab/endcdn"
	"github.com/tcdn/tcdn/internal/node"
)

// surrogate serves HTTPS for a day under a certificate of its own, whose path it returns.
func (w *world) surrogate(address string, h http.HandlerFunc, names ...string) string {
	public, private, err := ed25519.GenerateKey(nil)
	w.must(err)
	template := &x509.Certificate{DNSNames: names, NotBefore: time.Now(), NotAfter: time.Now().Add(24 * time.Hour)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	w.must(err)
	l, err := w.net.Listen(address)
	w.must(err)
	w.Cleanup(endcdn.Serve(tls.NewListener(l, &tls.Config{Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: private}}}), h))
	path := filepath.Join(w.TempDir(), "ca.pem")
	w.must(os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}), 0o600))
	return path
}

func TestAProbeShowsWhetherACertificateCoversTheNameThatIsAskedFor(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.router("east")
		w.entries[1] = strings.ReplaceAll(w.entries[1], "http://"+east.address, "https://east.cdn.test")
		w.router("west")
		ca := w.surrogate("east.cdn.test:443", east.handle, "*.cdn.test", "w.test")
		file := `upstreams: [{name: studio, pid: "AS64496:1", hosts: [w.test, x.test]}]
downstreams: [{@east, tls: {ca: ` + ca + `}, rewrite: [{from: w.test, to: e.test}]}, {@west, hosts: [w.test/a/]}]`
		p := w.tcdn(file)
		probe := func() (lines []string) {
			for _, f := range (node.Host{Dial: w.net.Dial}).Probe(w.Context(), p.load(file)) {
				if f.Kind == "redirection" {
					lines = append(lines, fmt.Sprint(f.Peer, " ", f.Node, ": ", f.Detail, " ", f.Err))
				}
			}
			return lines
		}
		const at = "the certificate at east.cdn.test:443 "
		same(w, "the findings", probe(), []string{
			"east w.test by HTTP: " + at + "covers east.cdn.test until 2000-01-02 <nil>",
			"east w.test by DNS: " + at + "covers w.test until 2000-01-02 <nil>",
			"east x.test by HTTP: " + at + "covers east.cdn.test until 2000-01-02 <nil>",
			"east x.test by DNS:  " + at + "does not cover x.test; it is for *.cdn.test, w.test",
			"west w.test/a/ by HTTP:  west.cdn.test:443: connection refused",
		})
		w.surrogate("west.cdn.test:443", http.NotFound, "west.cdn.test")
		w.contains("one of no known authority", probe()[4], "covers west.cdn.test, but certificate signed by unknown authority")
		w.pass(25 * time.Hour)
		w.contains("one that has ended", probe()[4], "but certificate has expired")
	})
}
