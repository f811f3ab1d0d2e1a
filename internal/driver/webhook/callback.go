package webhook

import (
	"context"
	"slices"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/exchange"
	"github.com/tcdn/tcdn/internal/format/text"
)

// Callback posts each finished trigger to its upstream. It implements cascade.Notifier.
type Callback struct {
	To   config.Notify
	Link *exchange.Link
	// Count is told whether each try was taken.
	Count func(taken bool)
}

// Notify implements cascade.Notifier.
func (c *Callback) Notify(ctx context.Context, n cascade.Notice) (err error) {
	defer func() { c.Count(err == nil) }()
	status, err := n.Dialect.EncodeStatus(n.Trigger, &n.Status)
	if err != nil {
		return err
	}
	// A status does not say which trigger it is of, so that goes in front of its members.
	own := text.Value(struct {
		ID       uuid.UUID  `json:"tcdn-id"`
		RetryOf  *uuid.UUID `json:"tcdn-retry-of,omitzero"`
		Abridged bool       `json:"tcdn-abridged,omitzero"`
	}{n.ID, n.RetryOf, n.Abridged})
	req, err := signed(ctx, c.To.URL, n.ID.String(), slices.Concat(own[:len(own)-1], []byte(","), status[1:]), c.To.Secrets...)
	if err != nil {
		return err
	}
	const mostRead = 4 << 10
	a, err := c.Link.DoUpTo(req, mostRead)
	if err != nil {
		return exchange.Cause(err)
	}
	if a.Status/100 != 2 {
		return c.Link.Refusal(a, "")
	}
	return nil
}
