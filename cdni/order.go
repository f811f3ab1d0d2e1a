package cdni

import (
	"context"
	"errors"
	"net/http"

	"github.com/go-json-experiment/json/jsontext"
)

// Cancel asks the server to stop a trigger. Edition 1 needs the cdn-path, and
// answers with no status.
func (c *Client) Cancel(ctx context.Context, location string, path []PID) (Answer, error) {
	if c.Dialect.Edition() == 2 {
		return c.setState(ctx, location, Cancelled)
	}
	body, err := c.Dialect.EncodeCancel(location, path)
	if err != nil {
		return Answer{}, err
	}
	return c.order(ctx, c.Root, location, body)
}

// Start asks a server of edition 2 to make a pending trigger active.
func (c *Client) Start(ctx context.Context, location string) (Answer, error) {
	if c.Dialect.Edition() == 1 {
		return Answer{}, inexpressible(EUnsupported, c.Dialect, "a request to start")
	}
	return c.setState(ctx, location, Active)
}

// restated is a request for a state that repeats the trigger, too.
type restated struct {
	Action     jsontext.Value `json:"action"`
	Specs      jsontext.Value `json:"specs"`
	Extensions jsontext.Value `json:"extensions,omitzero"`
	Labels     jsontext.Value `json:"labels,omitzero"`
	Path       jsontext.Value `json:"cdn-path,omitzero"`
	State      State          `json:"state"`
}

// setState sends the state alone, as v2 does. The Open Caching schemas require action and specs in every request, so if
// that is refused as malformed, it is sent again with the server's own copy of the trigger, which can modify nothing.
func (c *Client) setState(ctx context.Context, location string, s State) (Answer, error) {
	body, err := c.Dialect.encodeState(s)
	if err != nil {
		return Answer{}, err
	}
	a, refusal := c.order(ctx, location, location, body)
	e, refused := errors.AsType[*HTTPError](refusal)
	if !refused || c.Dialect == Draft14 || e.Status != http.StatusBadRequest && e.Status != http.StatusUnprocessableEntity {
		return a, refusal
	}
	r, err := c.exchange(ctx, http.MethodGet, location, http.Header{}, nil)
	if r == nil || err != nil && !r.Cut {
		return a, err
	}
	whole := lenient[restated](r.Body)
	if whole.Action == nil || whole.Specs == nil {
		return a, refusal
	}
	whole.State = s
	if body, err = marshalAbout(whole, len(r.Body)); err != nil {
		return a, err
	}
	return c.order(ctx, location, location, body)
}

// order posts a request about a trigger. Its answer need not have a status.
func (c *Client) order(ctx context.Context, to, location string, body []byte) (Answer, error) {
	r, err := c.exchange(ctx, http.MethodPost, to, http.Header{}, body)
	if r == nil {
		return Answer{}, err
	}
	a, _ := c.answer(r)
	a.Location = location
	return a, nil
}
