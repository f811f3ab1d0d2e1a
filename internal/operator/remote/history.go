package remote

import (
	"cmp"
	"context"
	"errors"
	"io"
	"maps"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/internal/exchange"
	"github.com/tcdn/tcdn/internal/operator/inspect"
)

// Found is the triggers of a search and, if that was for a URL, the answer for it.
type Found struct {
	inspect.Page
	Answer *inspect.Answer `json:"answer,omitzero"`
}

// Search reads pages until it has limit triggers, or all if that is zero. It calls progress with the reach of each, summed up.
func (a Admin) Search(ctx context.Context, query url.Values, limit int, progress func(inspect.Reach)) (*inspect.Page, error) {
	const largest = 500
	query = maps.Clone(query)
	for all := (&inspect.Page{}); ; query.Set("below", all.Next.String()) {
		query.Set("limit", strconv.Itoa(largest))
		if limit > 0 {
			query.Set("limit", strconv.Itoa(min(limit-len(all.Triggers), largest)))
		}
		page, err := Get[inspect.Page](ctx, a, "/triggers", query)
		if err != nil {
			return nil, err
		}
		page.Searched += all.Searched
		all.Triggers, all.Reach = append(all.Triggers, page.Triggers...), page.Reach
		if all.Next == uuid.Nil || len(all.Triggers) == limit && limit > 0 {
			return all, nil
		}
		progress(all.Reach)
	}
}

// Purged asks whether a URL has been purged until the answer is whole, as Search does. It returns nil for text that is no URL.
func (a Admin) Purged(ctx context.Context, query url.Values, progress func(inspect.Reach)) (*inspect.Answer, error) {
	query = maps.Clone(query)
	for searched := 0; ; {
		answer, err := Get[inspect.Answer](ctx, a, "/purged", query)
		if r, ok := errors.AsType[*Refusal](err); ok && r.Status == http.StatusUnprocessableEntity {
			return nil, nil
		}
		if err != nil {
			return nil, err
		}
		searched += answer.Searched
		answer.Searched = searched
		if answer.Next == uuid.Nil {
			return answer, nil
		}
		query.Set("below", answer.Next.String())
		query.Set("found", strings.Join(uuid.UUIDs(answer.Found).Strings(), ","))
		progress(answer.Reach)
	}
}

// Copy writes the answer of a route to w as it comes, whatever its size.
func (a Admin) Copy(ctx context.Context, w io.Writer, route string, query url.Values) error {
	req, link, err := a.request(ctx, http.MethodGet, route, query, nil)
	if err != nil {
		return err
	}
	resp, err := link.Open(req)
	if _, refused := errors.AsType[*exchange.HTTPError](err); refused { // Only an answer that is read whole says why.
		_, why := Get[struct{}](ctx, a, route, query)
		return cmp.Or(why, err)
	}
	if err != nil {
		return explained(link.Origins[0], err)
	}
	_, err = io.Copy(w, resp.Body)
	return errors.Join(err, resp.Body.Close())
}
