package node

import (
	"context"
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
			host, port, _ := net.SplitHostPort(c.Admin.Listen) // The config has been checked.
			if host == "" || net.ParseIP(host).IsUnspecified() {
				host = "localhost"
			}
			admin = "http://" + net.JoinHostPort(host, port)
		}
		return download(ctx, strings.TrimSuffix(admin, "/")+"/backup", c.Admin.Token, w)
	})
}

func download(ctx context.Context, url string, token config.Secret, w io.Writer) error {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, http.NoBody)
	if err != nil {
		return err
	}
	req.Close = true
	link := exchange.Link{Origins: []string{url}, Token: string(token), Home: exchange.NewTransport(exchange.Options{})}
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
