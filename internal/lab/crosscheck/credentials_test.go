package crosscheck

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"
)

// certificateOf returns the path of a file with a key, and a certificate for a name that it has signed itself.
func certificateOf(t *testing.T, name string) string {
	t.Helper()
	public, private, errKey := ed25519.GenerateKey(nil)
	template := &x509.Certificate{DNSNames: []string{name}, NotAfter: time.Now().Add(time.Hour), IsCA: true, BasicConstraintsValid: true}
	certificate, errCertificate := x509.CreateCertificate(rand.Reader, template, template, public, private)
	key, errEncoding := x509.MarshalPKCS8PrivateKey(private)
	path := filepath.Join(t.TempDir(), name+".pem")
	data := append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...)
	if err := errors.Join(errKey, errCertificate, errEncoding, os.WriteFile(path, data, 0o600)); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestAClientCertificateMustBeTrustedAndNameTheUpstream(t *testing.T) {
	own, stranger := certificateOf(t, "a"), certificateOf(t, "a")
	presenting := func(path string) string { return "tls: {cert: " + path + ", key: " + path + "}" }
	mutual := pair.with(t, "a", "http:", "https:", "a", "token: hunter1", presenting(own),
		"b", "token: hunter1", "cert-name: A", "b", "upstreams:", "tls: {cert: "+own+", key: "+own+", client-ca: "+own+"}\nupstreams:")
	expect(t, mutual.load(t))
	expect(t, mutual.with(t, "b", "cert-name: A", "cert-name: other").load(t), "error a.yaml:10: downstreams[0].tls.cert: …401")
	expect(t, mutual.with(t, "a", presenting(own), presenting(stranger)).load(t), "error a.yaml:10: downstreams[0].tls.cert: …401")
	expect(t, mutual.with(t, "a", "https:", "http:", "a", presenting(own), "").load(t), "error a.yaml:9: downstreams[0].url: …listens with TLS")
}

func TestAJWTIsKnownByItsIssuer(t *testing.T) {
	issuedBy := func(issuer string) files {
		encode := base64.RawURLEncoding.EncodeToString
		token := encode([]byte(`{"alg":"ES256"}`)) + "." + encode([]byte(`{"iss":"`+issuer+`"}`)) + ".hunter00"
		return pair.with(t, "a", "hunter1", token, "b", "token: hunter1", "jwt: https://id.test/keys")
	}
	expect(t, issuedBy("AS1:0").load(t), "warning a.yaml:10:…not checked")
	expect(t, issuedBy("AS7:0").load(t), "error a.yaml:10: downstreams[0].token: …401")
}
