package remote

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/url"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/operator/control"
	"github.com/tcdn/tcdn/internal/operator/inspect"
)

func customerRoute(name string) string { return "/customers/" + url.PathEscape(name) }

// Customer returns a stored one's entries, with masks for its secrets, and its ETag.
func (a Admin) Customer(ctx context.Context, name string) (entries jsontext.Value, etag string, _ error) {
	answer, header, err := exchangeWith[jsontext.Value](ctx, a, http.MethodGet, customerRoute(name), nil, nil, nil)
	if err != nil {
		return nil, "", err
	}
	return *answer, header.Get("ETag"), nil
}

// CustomerChange is a request that changes one.
type CustomerChange struct {
	Name, Method string
	// Action follows the name in the route, if there is one.
	Action string
	Query  url.Values
	Header http.Header
	Body   []byte
}

// Change makes one.
func (a Admin) Change(ctx context.Context, c CustomerChange) (*control.Outcome, error) {
	outcome, _, err := exchangeWith[control.Outcome](ctx, a, c.Method, customerRoute(c.Name)+c.Action, c.Query, c.Header, c.Body)
	if err == nil && outcome.Result == "" { // A removal that is in force everywhere has no more to say.
		outcome = &control.Outcome{Name: c.Name, Result: control.Removed}
	}
	return outcome, err
}

// Purge is the body of a plain one.
type Purge struct {
	URLs     []string `json:"urls,omitempty"`
	Prefixes []string `json:"prefixes,omitempty"`
	Hosts    []string `json:"hosts,omitempty"`
	Tags     []string `json:"tags,omitempty"`
	Takedown bool     `json:"takedown,omitzero"`
	Literal  bool     `json:"literal,omitzero"`
}

// PurgeFor purges on an upstream's behalf, and returns the trigger once it has ended or the server will wait no longer.
func (a Admin) PurgeFor(ctx context.Context, upstream string, p Purge) (*inspect.Trigger, error) {
	_, header, err := exchangeWith[struct{}](ctx, a, http.MethodPost, "/upstreams/"+url.PathEscape(upstream)+"/purge", nil, http.Header{"Prefer": {"wait"}}, text.Value(p))
	route, created := strings.CutPrefix(header.Get("Location"), "/api")
	if !created { // A trigger that has failed comes with a status that is no success.
		return nil, cmp.Or(err, errors.New("the server has named no trigger"))
	}
	return Get[inspect.Trigger](ctx, a, route, nil)
}
