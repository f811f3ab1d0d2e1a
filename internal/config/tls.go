package config

import (
	"crypto/tls"
	"crypto/x509"
	"slices"
	"strings"
	"time"

	"github.com/tcdn/tcdn/internal/format/text"
)

func (c *Checker) loadServerTLS() {
	c.TLS.Certificate = c.keyPair("tls", c.TLS.Cert, c.TLS.Key)
	c.TLS.ClientCAs = c.pool("tls.client-ca", c.TLS.ClientCA)
}

func (c *Checker) loadClientTLS(key string, t *ClientTLS) {
	if c.Given(key+".cert") != c.Given(key+".key") {
		c.Fail(key, "needs both cert and key to present a client certificate")
	}
	t.Certificate = c.keyPair(key, t.Cert, t.Key)
	t.RootCAs = c.pool(key+".ca", t.CA)
}

// readPEM returns nil if there is no file to read, or on a problem.
func (c *Checker) readPEM(key, path string) []byte {
	if path == "" {
		return nil
	}
	switch isPEM, stored := strings.Contains(path, "-----"), c.Attached(key) != ""; {
	case isPEM && stored:
		return []byte(path + "\n")
	case stored:
		c.Fail(key, "must be the contents of the PEM file, since a stored customer cannot name a file")
		return nil
	case isPEM:
		c.Fail(key, "must be the path of a PEM file, not its contents")
		return nil
	}
	data, err := c.ReadFile(c.Path(key, path))
	if err != nil {
		c.Fail(key, err.Error())
		return nil
	}
	return append(slices.Clip(text.Lines(data)), '\n')
}

func (c *Checker) keyPair(key, certPath, keyPath string) *tls.Certificate {
	certPEM, keyPEM := c.readPEM(key+".cert", certPath), c.readPEM(key+".key", keyPath)
	if certPEM == nil || keyPEM == nil {
		return nil
	}
	pair, err := tls.X509KeyPair(certPEM, keyPEM)
	if err != nil {
		c.Fail(key+".cert", "cert and key are not a pair: "+strings.TrimPrefix(err.Error(), "tls: "))
		return nil
	}
	if time.Now().After(pair.Leaf.NotAfter) {
		c.Warn(key+".cert", "expired on "+pair.Leaf.NotAfter.Format(time.DateOnly))
	}
	return &pair
}

func (c *Checker) pool(key, path string) *x509.CertPool {
	data := c.readPEM(key, path)
	if data == nil {
		return nil
	}
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM(data) {
		c.Fail(key, strings.TrimSpace(strings.Split(path, "-----")[0]+" holds no PEM certificate"))
	}
	return pool
}
