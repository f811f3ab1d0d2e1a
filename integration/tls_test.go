package integration

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/tcdn/tcdn/cdni"
)

// issue returns a certificate for loopback, signed by ca, or else a new authority.
func issue(t *testing.T, name string, ca *tls.Certificate) *tls.Certificate {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour),
		IsCA: ca == nil, BasicConstraintsValid: true,
	}
	if ca == nil {
		ca = &tls.Certificate{Leaf: template, PrivateKey: key}
	}
	der, err := x509.CreateCertificate(rand.Reader, template, ca.Leaf, &key.PublicKey, ca.PrivateKey)
	must(t, err)
	leaf, err := x509.ParseCertificate(der)
	must(t, err)
	return &tls.Certificate{Certificate: [][]byte{der}, Leaf: leaf, PrivateKey: key}
}

// save writes name.pem and name.key beside the config.
func (p *process) save(name string, c *tls.Certificate) {
	p.t.Helper()
	key, err := x509.MarshalPKCS8PrivateKey(c.PrivateKey)
	must(p.t, err)
	for suffix, block := range map[string]*pem.Block{".pem": {Type: "CERTIFICATE", Bytes: c.Leaf.Raw}, ".key": {Type: "PRIVATE KEY", Bytes: key}} {
		must(p.t, os.WriteFile(filepath.Join(p.dir, name+suffix), pem.EncodeToMemory(block), 0o600))
	}
}

func (p *process) secureClient(ca, own *tls.Certificate, token string) *cdni.Client {
	c, config := p.client(cdni.V2, token), trusting(ca)
	if own != nil {
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return own, nil }
	}
	c.Root, c.Transport = strings.Replace(c.Root, "http:", "https:", 1), &http.Transport{TLSClientConfig: config, DisableKeepAlives: true}
	return c
}

func httpStatus(err error) int {
	if e, ok := errors.AsType[*cdni.HTTPError](err); ok {
		return e.Status
	}
	return 0
}

// RFC 8007, section 8.1; v2, "Authentication, Authorization, Confidentiality, Integrity Protection".
func TestMutualTLSBothWays(t *testing.T) {
	t.Parallel()
	ca, end := issue(t, "ca", nil), newEdge(t, "AS64503:0", cdni.V1).up(t)
	front, back := newProcess(t, "AS64501:0"), newProcess(t, "AS64502:0")
	for name, p := range map[string]*process{"front": front, "back": back} {
		p.save("ca", ca)
		p.save("own", issue(t, name, ca))
	}
	const serverTLS = "tls: {cert: own.pem, key: own.key, client-ca: ca.pem}\n"
	toBack := strings.Replace(back.entry("back", cdni.V2), "http:", "https:", 1)
	back.configure(serverTLS + `upstreams: [{name: front, pid: "AS64501:0", hosts: ["*"]}]` + "\ndownstreams: [{" + end.entry("end") + "}]").start()
	front.configure(serverTLS + fmt.Sprintf(`upstreams:
  - {name: studio, pid: "AS64496:1", cert-name: cit.studio.test, hosts: [w.test]}
  - {name: news, pid: "AS64497:1", token: news-secret, hosts: [n.test]}
downstreams:
  - {%s, hosts: [w.test], tls: {ca: ca.pem, cert: own.pem, key: own.key}}
  - {%s, hosts: [n.test], give-up-after: 2s}`, toBack, strings.Replace(toBack, "back", "untrusted", 1))).start()

	studioCert := issue(t, "cit.studio.test", ca)
	owner, news := front.secureClient(ca, studioCert, ""), front.secureClient(ca, nil, "news-secret")
	location := create(t, owner, purge(page))
	finish(t, owner, location, "complete")

	for who, c := range map[string]struct {
		*cdni.Client
		want int
	}{
		"another upstream":             {news, http.StatusNotFound},
		"no credential":                {front.secureClient(ca, nil, ""), http.StatusUnauthorized},
		"an unknown name":              {front.secureClient(ca, issue(t, "news", ca), ""), http.StatusUnauthorized},
		"two upstreams' credentials":   {front.secureClient(ca, studioCert, "news-secret"), http.StatusUnauthorized},
		"the name from another signer": {front.secureClient(ca, issue(t, "cit.studio.test", issue(t, "ca", nil)), ""), 0},
	} {
		if _, err := c.Get(t.Context(), location, cdni.Options{}); err == nil || httpStatus(err) != c.want {
			t.Errorf("%s: got %v, want status %d", who, err, c.want)
		}
	}

	s := finish(t, news, create(t, news, purge("https://n.test/a")), "failed ecdn@AS64502:0")
	if !strings.Contains(s.Errors[0].Description, "certificate is not trusted") || len(end.Jobs()) != 1 {
		t.Errorf("a downstream with an unknown signer: %+v", s.Errors)
	}
	if strings.Contains(front.logged(), "news-secret") {
		t.Error("a token is in the log")
	}
}

func trusting(ca *tls.Certificate) *tls.Config {
	config := &tls.Config{RootCAs: x509.NewCertPool()}
	config.RootCAs.AddCert(ca.Leaf)
	return config
}
