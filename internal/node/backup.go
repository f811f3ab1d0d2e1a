package node

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"

	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/exchange"
	"github.com/tcdn/tcdn/store"
)

// Backup saves a copy of a config's store as a new file. If a running tcdn has
// the store, it is asked at admin or, if that is empty, where the config says.
func Backup(ctx context.Context, c *config.Config, admin, path string) error {
	return store.Save(path, func(w io.Writer) error {
		if admin == "" {
			err := store.BackupFile(c.Store.Path, w)
			if !errors.Is(err, store.ErrLocked) {
				return err
			}
			if c.Admin.Listen == "" {
				return fmt.Errorf("%w; to back up a running tcdn, give it admin.listen", err)
			}
			admin = AdminOrigin(c)
		}
		return download(ctx, strings.TrimSuffix(admin, "/")+"/backup", c, w)
	})
}

// AdminOrigin returns where a config's admin listener is, from its own machine.
func AdminOrigin(c *config.Config) string {
	host, port, _ := net.SplitHostPort(c.Admin.Listen) // The config has been checked.
	if host == "" || net.ParseIP(host).IsUnspecified() {
		host = "localhost"
	}
	return map[bool]string{false: "http://", true: "https://"}[c.Admin.TLS.Certificate != nil] + net.JoinHostPort(host, port)
}

// AdminTLS trusts the config's own certificate, whatever name it has and whoever has signed it. It is nil if there is none.
func AdminTLS(c *config.Config) *tls.Config {
	own := c.Admin.TLS.Certificate
	if own == nil {
		return nil
	}
	return &tls.Config{MinVersion: tls.VersionTLS12, InsecureSkipVerify: true, VerifyConnection: func(s tls.ConnectionState) error {
		if !s.PeerCertificates[0].Equal(own.Leaf) {
			return errors.New("its certificate is not that of admin.tls; if the file is newer, send tcdn SIGHUP")
		}
		return nil
	}}
}

// AdminToken returns the first of the highest role, or "".
func AdminToken(c *config.Config) (token string) {
	var best config.Role
	for _, o := range c.Admin.Operators {
		if !best.Has(o.Role) {
			best, token = o.Role, string(o.Tokens[0])
		}
	}
	return token
}

func download(ctx context.Context, url string, c *config.Config, w io.Writer) error {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, http.NoBody)
	if err != nil {
		return err
	}
	req.Close = true
	link := exchange.Link{Origins: []string{url}, Token: AdminToken(c), Home: exchange.NewTransport(exchange.Options{TLS: AdminTLS(c)})}
	resp, err := link.Open(req)
	if e, ok := errors.AsType[*exchange.HTTPError](err); ok {
		return fmt.Errorf("%s answered %d %s", url, e.Status, http.StatusText(e.Status))
	}
	if err != nil {
		return fmt.Errorf("cannot ask the running tcdn at %s: %w", url, err)
	}
	defer func() { _ = resp.Body.Close() }()
	_, err = io.Copy(w, resp.Body)
	return err
}
