package node

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver/kinds"
	"github.com/tcdn/tcdn/internal/format/yamlfile"
	"github.com/tcdn/tcdn/internal/operator/audit"
	"github.com/tcdn/tcdn/internal/operator/control"
	"github.com/tcdn/tcdn/store"
)

// Load reads a config that may use the host's own kinds.
func (h Host) Load(path string) (*config.Config, []yamlfile.Problem) {
	c, problems := kinds.Load(path, h.Kinds...)
	if c == nil {
		return nil, problems
	}
	if err := h.checkMounted(c); err != nil {
		return nil, append(problems, yamlfile.Problem{File: path, Message: err.Error()})
	}
	return c, problems
}

// checkMounted is needed since the config's own checks go by listen, which says nothing of who can reach a mounted handler.
func (h Host) checkMounted(c *config.Config) error {
	i := slices.IndexFunc(c.Upstreams, func(u config.Upstream) bool { return u.Tokens == nil && u.JWT.Keys == "" })
	switch {
	case !h.Mounted:
	case i >= 0:
		return errors.New("the upstream " + c.Upstreams[i].Name + " needs a token or a jwt, since the handler is mounted in another server")
	case c.PublicURL == "":
		return errors.New("public-url is missing; it says where the mounted handler is reached")
	}
	return nil
}

// ReloadFile has every replica read the files that its first config came from. by says who has asked.
func (n *Node) ReloadFile(ctx context.Context, by audit.Entry) *control.Reload {
	return n.control.ReloadAll(ctx, by)
}

// Reload puts the config of some other files in force, or returns an error and keeps the
// old one. No connection is closed, and no request dropped.
func (n *Node) Reload(c *config.Config) error { return n.control.Put(c) }

// checkFiles refuses those that cannot be put in force while the node runs.
func (n *Node) checkFiles(c *config.Config) error {
	// The file's checks took these for true, so the rest of it cannot apply without them.
	for _, fixed := range [...]struct {
		key     string
		changed bool
	}{
		{"pid", c.PID != n.config.PID}, {"listen", c.Listen != n.config.Listen}, {"admin.listen", c.Admin.Listen != n.config.Admin.Listen},
		{"purge.listen", c.Purge.Listen != n.config.Purge.Listen},
		{"redirect.listen", c.Redirect.Listen != n.config.Redirect.Listen}, {"redirect.tls.listen", c.Redirect.TLS.Listen != n.config.Redirect.TLS.Listen},
		{"store", c.Store != n.config.Store}, {"tracing", c.Tracing != n.config.Tracing}, {"log.format", c.Log.Format != n.config.Log.Format},
		{"whether there is tls", (c.TLS.Certificate == nil) != (n.config.TLS.Certificate == nil)},
		{"whether there is admin.tls", (c.Admin.TLS.Certificate == nil) != (n.config.Admin.TLS.Certificate == nil)},
		{"whether there is purge.tls", (c.Purge.TLS.Certificate == nil) != (n.config.Purge.TLS.Certificate == nil)},
	} {
		if fixed.changed {
			return fmt.Errorf("%s has changed, which takes a restart", fixed.key)
		}
	}
	if err := n.host.checkMounted(c); err != nil {
		return err
	}
	return n.checkIncludes(c)
}

func (n *Node) apply(c *config.Config, edition store.Edition) error {
	n.reloading.Lock()
	defer n.reloading.Unlock()
	rebuilt.Store(new(time.Now()))
	next := n.links.host.newLinks(c, n.links.kept, n.telemetry)
	next.planned.Edition = edition
	var err error
	if next.spool, err = spoolOf(c); err != nil {
		return fmt.Errorf("cannot use logs.dir: %w", err)
	}
	next.readAdverts(context.Background())
	if err := n.cascade.Reload(next.chosen()); err != nil {
		return err
	}
	n.server.Reload(c, n.interfaces(next))
	n.setTLS(c)
	n.links.close()
	n.links = next
	if next.host.Reloaded != nil {
		next.host.Reloaded(c)
	}
	select {
	case n.reloaded <- struct{}{}:
	default:
	}
	return nil
}
