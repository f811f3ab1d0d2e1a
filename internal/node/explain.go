package node

import (
	"context"

	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/operator/inspect"
)

// Explain makes a dry run of a trigger. It opens no store and no port, and its
// only requests are for object lists, advertisements and metadata.
func (h Host) Explain(ctx context.Context, c *config.Config, upstream string, t *cdni.Trigger) (*inspect.Explanation, error) {
	l := h.newLinks(c, newKept(c, c.Listen, nil, zap.NewNop()), nil)
	defer l.close()
	l.readAdverts(ctx)
	run, err := cascade.Explain(ctx, l.chosen(), upstream, t)
	if err != nil {
		return nil, err
	}
	return inspect.Explain(ctx, c, upstream, t, run)
}
