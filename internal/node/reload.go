package node

import (
	"context"
	"fmt"

	"github.com/tcdn/tcdn/internal/config"
)

// Reload puts another config in force, or returns an error and keeps the old
// one. No connection is closed, and no request dropped.
func (n *Node) Reload(c *config.Config) error {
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
	} {
		if fixed.changed {
			return fmt.Errorf("%s has changed, which takes a restart", fixed.key)
		}
	}
	n.reloading.Lock()
	defer n.reloading.Unlock()
	next := n.links.host.newLinks(c, n.links.kept, n.telemetry)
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
	select {
	case n.reloaded <- struct{}{}:
	default:
	}
	return nil
}
