package remote

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/exchange"
	"github.com/tcdn/tcdn/internal/operator/control"
	"github.com/tcdn/tcdn/internal/operator/inspect"
	"github.com/tcdn/tcdn/internal/operator/replay"
)

// Admin is a tcdn's admin listener, whose origin is the client's Root.
type Admin struct{ *cdni.Client }

// Refusal is an answer of the admin API that is no success.
type Refusal struct {
	Status int    `json:"status"`
	Detail string `json:"detail"`
	// Reload is whole if a reload is refused. A change of a customer has only Problems.
	control.Reload `json:",embed"`
}

func (r *Refusal) Error() string { return r.Detail }

// request returns one for a route, which starts below /api, and the link to make it by.
func (a Admin) request(ctx context.Context, method, route string, query url.Values, body []byte) (*http.Request, *exchange.Link, error) {
	root := strings.TrimSuffix(a.Root, "/")
	req, err := http.NewRequestWithContext(ctx, method, strings.TrimSuffix(root+"/api"+route+"?"+query.Encode(), "?"), bytes.NewReader(body))
	// A dry run of a large replay reads the whole store.
	return req, &exchange.Link{Origins: []string{root}, Token: a.Token, Home: a.Transport, Timeout: 30 * requestTime}, err
}

// Ask makes a request of the API, and reads its answer, if it has one.
func Ask[T any](ctx context.Context, a Admin, method, route string, query url.Values, body []byte) (*T, error) {
	answer, _, err := exchangeWith[T](ctx, a, method, route, query, nil, body)
	return answer, err
}

// exchangeWith is Ask with headers. Those of the answer come with a refusal too.
func exchangeWith[T any](ctx context.Context, a Admin, method, route string, query url.Values, header http.Header, body []byte) (*T, http.Header, error) {
	req, link, err := a.request(ctx, method, route, query, body)
	if err != nil {
		return nil, nil, err
	}
	root := link.Origins[0]
	maps.Copy(req.Header, header)
	req.Header.Set("Content-Type", "application/json")
	got, err := link.DoUpTo(req, a.MaxAnswer)
	if err != nil {
		return nil, nil, explained(root, err)
	}
	answer, refusal := new(T), &Refusal{}
	switch {
	case got.Status == http.StatusNoContent || got.Status/100 == 2 && json.Unmarshal(got.Body, answer) == nil:
		return answer, got.Header, nil
	case json.Unmarshal(got.Body, refusal) != nil || refusal.Detail == "" || strings.Contains(refusal.Detail, "/v2/triggers"):
		return nil, got.Header, fmt.Errorf("%s answered HTTP %d, and is not the admin listener of a tcdn; give the address in its admin.listen", root, got.Status)
	case got.Status == http.StatusUnauthorized:
		refusal.Detail = root + " wants a token that it knows; give one with --token, --token-file or --config"
	}
	return nil, got.Header, refusal
}

// Get is Ask for a read.
func Get[T any](ctx context.Context, a Admin, route string, query url.Values) (*T, error) {
	return Ask[T](ctx, a, http.MethodGet, route, query, nil)
}

// Post is Ask for an action.
func Post[T any](ctx context.Context, a Admin, route string, query url.Values) (*T, error) {
	return Ask[T](ctx, a, http.MethodPost, route, query, nil)
}

// Status is what the console's first screen shows.
type Status struct {
	inspect.Overview
	Failures *inspect.Failures  `json:"failures,omitzero"`
	Replays  []*replay.Progress `json:"replays"`
}

// Status makes three requests. That for the verdict is the last, so that nothing beside it is newer.
func (a Admin) Status(ctx context.Context) (*Status, error) {
	failures, err := Get[inspect.Failures](ctx, a, "/failures", nil)
	if err != nil {
		return nil, err
	}
	list, err := Get[replay.List](ctx, a, "/replays", nil)
	if err != nil {
		return nil, err
	}
	o, err := Get[inspect.Overview](ctx, a, "/overview", nil)
	if err != nil {
		return nil, err
	}
	return &Status{*o, failures, list.Replays}, nil
}

// Explain asks a running tcdn for a dry run.
func (a Admin) Explain(ctx context.Context, upstream string, t *cdni.Trigger) (*inspect.Explanation, error) {
	body, err := cdni.V2.EncodeTrigger(t)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, 4*requestTime)
	defer cancel()
	// It is asked first, since some other server might take the POST for a real trigger.
	_, description, err := a.Read(ctx, http.MethodGet, "/api/openapi.yaml")
	if statusOf(err) == http.StatusNotFound || err == nil && !bytes.Contains(description, []byte("/api/explain:")) {
		return nil, fmt.Errorf("%s is not the admin listener of a tcdn, and CI/T has no dry run; give that listener as --server, or use --config", a.Root)
	}
	if err != nil {
		return nil, explained(a.Root, err)
	}
	client := *a.Client
	client.Root = originOf(a.Root)
	return Ask[inspect.Explanation](ctx, Admin{&client}, http.MethodPost, "/explain", url.Values{"upstream": {upstream}}, body)
}

// ErrGone is for a replay that the server no longer knows.
var ErrGone = errors.New("tcdn no longer knows this retry or backfill; run this again to send the rest")

// FollowReplay calls news with each reading of a replay until it has ended or, with delivered set, until its triggers have too.
func (a Admin) FollowReplay(ctx context.Context, p *replay.Progress, delivered bool, news func(*replay.Progress)) (*replay.Progress, error) {
	for !p.Ended() || delivered && p.Open > 0 {
		news(p)
		if !pause(ctx, replayPoll) {
			return p, fmt.Errorf("it goes on in the background; tcdn admin stop %s ends it", p.ID)
		}
		next, err := Get[replay.Progress](ctx, a, "/replays/"+p.ID.String(), nil)
		if r, ok := errors.AsType[*Refusal](err); ok && r.Status == http.StatusNotFound {
			return p, ErrGone
		} else if err != nil {
			return p, err
		}
		p = next
	}
	return p, nil
}

const replayPoll = 250 * time.Millisecond
