// Package remote is the command line's side of CI/T. It works with any server,
// and shows more of one that offers its downstreams' progress, as tcdn does.
//
// Its invariants:
//   - A token goes without TLS only to loopback, unless the user allows more.
//   - A trigger is posted again only under the same idempotency key.
//   - What the server's dialect cannot say is refused before anything is sent, and never dropped.
//   - An error names the URL that it came from, and the flag that remedies it if there is one.
package remote

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"strings"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/exchange"
	"github.com/tcdn/tcdn/internal/format/text"
)

// Link says how to reach a server. Its errors name the flags that set it.
type Link struct {
	URL              string
	Token, TokenFile string
	CA, Cert, Key    string
	// AllowHTTP lets the token go without TLS to a host that is not loopback.
	AllowHTTP bool
	// Trust is used if there is no CA. It may be nil.
	Trust *tls.Config
}

// Client returns a client with no dialect yet. Discover finds that.
func (l Link) Client() (*cdni.Client, error) {
	u, err := url.Parse(l.URL)
	switch {
	case err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "":
		return nil, errors.New("the server must be a URL such as https://cdn.example.net/triggers")
	case u.User != nil:
		return nil, errors.New("the server's URL has a user name or password in it; use --token")
	}
	token, err := l.token()
	if err != nil {
		return nil, err
	}
	if token != "" && u.Scheme == "http" && !config.LoopbackHost(u.Hostname()) && !l.AllowHTTP {
		return nil, fmt.Errorf("the token would go to %s without TLS; use https://, or --allow-http if the link is secured some other way", u.Host)
	}
	home, err := l.tls()
	if err != nil {
		return nil, err
	}
	elsewhere := home.Clone()
	elsewhere.Certificates = nil
	return &cdni.Client{Root: l.URL, Token: token, Transport: transport(home), Elsewhere: transport(elsewhere), MaxAnswer: 1 << 30}, nil
}

func transport(c *tls.Config) *http.Transport {
	return exchange.NewTransport(exchange.Options{Proxy: true, TLS: c, Idle: parallelReads})
}

func (l Link) token() (string, error) {
	token := l.Token
	if l.TokenFile != "" {
		data, err := os.ReadFile(l.TokenFile)
		if err != nil {
			return "", fmt.Errorf("--token-file: %w", err)
		}
		token = string(text.Decode(data))
	}
	token = strings.TrimSpace(token)
	if strings.ContainsFunc(token, func(r rune) bool { return r < ' ' || r > '~' }) {
		return "", errors.New("the token holds a character that an HTTP header cannot carry")
	}
	return token, nil
}

func (l Link) tls() (*tls.Config, error) {
	var pem [3][]byte
	for i, file := range [...]struct{ flag, path string }{{"--ca", l.CA}, {"--cert", l.Cert}, {"--key", l.Key}} {
		if file.path != "" {
			data, err := os.ReadFile(file.path)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", file.flag, err)
			}
			pem[i] = append(text.Lines(data), '\n')
		}
	}
	c := &tls.Config{MinVersion: tls.VersionTLS12}
	if l.CA == "" && l.Trust != nil {
		c = l.Trust.Clone()
	}
	if l.CA != "" {
		c.RootCAs = x509.NewCertPool()
		if !c.RootCAs.AppendCertsFromPEM(pem[0]) {
			return nil, fmt.Errorf("--ca: %s holds no PEM certificate", l.CA)
		}
	}
	if l.Cert != "" || l.Key != "" {
		pair, err := tls.X509KeyPair(pem[1], pem[2])
		if err != nil {
			return nil, fmt.Errorf("--cert and --key must be a pair: %w", err)
		}
		c.Certificates = []tls.Certificate{pair}
	}
	return c, nil
}
