package node

import (
	"context"
	"fmt"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver/kinds"
	"github.com/tcdn/tcdn/internal/format/yamlfile"
	"github.com/tcdn/tcdn/internal/operator/audit"
	"github.com/tcdn/tcdn/internal/operator/inspect"
)

// Load reads a config that may use the host's own kinds.
func (h Host) Load(path string) (*config.Config, []yamlfile.Problem) {
	c, problems := kinds.Load(path, h.Kinds...)
	if c == nil || !h.Mounted {
		return c, problems
	}
	// The config's own checks go by listen, which says nothing of who can reach a mounted handler.
	fault := ""
	if i := slices.IndexFunc(c.Upstreams, func(u config.Upstream) bool { return u.Tokens == nil && u.JWT.Keys == "" }); i >= 0 {
		fault = "the upstream " + c.Upstreams[i].Name + " needs a token or a jwt, since the handler is mounted in another server"
	} else if c.PublicURL == "" {
		fault = "public-url is missing; it says where the mounted handler is reached"
	}
	if fault != "" {
		return nil, append(problems, yamlfile.Problem{File: path, Message: fault})
	}
	return c, problems
}

// ReloadFile is Reload for the file that the first config came from. by says who has asked.
func (n *Node) ReloadFile(by audit.Entry) *inspect.Reload {
	n.rereading.Lock()
	defer n.rereading.Unlock()
	var faults, warnings []string
	c, problems := n.host.Load(n.config.File)
	for _, p := range problems {
		if p.Warning {
			warnings = append(warnings, p.String())
		} else {
			faults = append(faults, p.String())
		}
	}
	if c != nil {
		if err := n.Reload(c); err != nil {
			faults = append(faults, err.Error())
		}
	}
	r := &inspect.Reload{At: time.Now(), Refused: faults != nil, Problems: slices.Concat(faults, warnings)}
	n.lastReload.Store(r)
	n.telemetry.Reloaded(r.Refused)
	if by.Action = "reload"; r.Refused {
		by.Detail = "refused: " + faults[0]
		n.log.Error("reload refused; the old config stays in force", zap.Strings("problems", r.Problems))
	} else {
		n.log.Info("reloaded", zap.Strings("warnings", warnings))
	}
	n.audit().Add(by)
	return r
}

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
		{"whether there is admin.tls", (c.Admin.TLS.Certificate == nil) != (n.config.Admin.TLS.Certificate == nil)},
		{"whether there is purge.tls", (c.Purge.TLS.Certificate == nil) != (n.config.Purge.TLS.Certificate == nil)},
	} {
		if fixed.changed {
			return fmt.Errorf("%s has changed, which takes a restart", fixed.key)
		}
	}
	n.reloading.Lock()
	defer n.reloading.Unlock()
	if err := n.checkIncludes(c); err != nil {
		return err
	}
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
	if n.links = next; next.host.Reloaded != nil {
		next.host.Reloaded(c)
	}
	select {
	case n.reloaded <- struct{}{}:
	default:
	}
	return nil
}
