package frontdoor

import (
	"context"
	"errors"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/internal/driver/purgeapi"
)

const purgeAction = "Microsoft.Cdn/profiles/afdEndpoints/purge/action"

type page[T any] struct {
	Value []T    `json:"value"`
	Next  string `json:"nextLink"`
}

// list reads every page. Only the query of a link to the next is used.
func list[T any](ctx context.Context, c *purgeapi.Client, path, query string) (all []T, _ error) {
	const mostPages = 50
	for range mostPages {
		p, err := purgeapi.Get[page[T]](ctx, c, path+query)
		_, next, more := strings.Cut(p.Next, "?")
		all, query = append(all, p.Value...), "?"+next
		if err != nil || !more {
			return all, err
		}
	}
	return nil, errors.New("the list does not end")
}

type permission struct {
	Actions    []string `json:"actions"`
	NotActions []string `json:"notActions"`
}

func (p permission) allowsPurge() bool {
	covers := func(action string) bool {
		found, _ := regexp.MatchString("(?i)^"+strings.ReplaceAll(regexp.QuoteMeta(action), `\*`, ".*")+"$", purgeAction) // What is quoted compiles.
		return found
	}
	return slices.ContainsFunc(p.Actions, covers) && !slices.ContainsFunc(p.NotActions, covers)
}

func (a *api) Probe(ctx context.Context) (p purgeapi.ProbeResult, _ error) {
	p.Domains, p.DomainsErr = a.domains(ctx)
	if p.Domains == nil && purgeapi.StatusOf(p.DomainsErr) != http.StatusForbidden {
		return p, p.DomainsErr
	}
	granted, err := list[permission](ctx, a.client, a.endpointPath()+"/providers/Microsoft.Authorization/permissions", "?api-version=2022-04-01")
	p.Detail = "the identity may purge the endpoint"
	switch {
	case err != nil:
		p.Detail = "Azure takes the identity"
		p.Warn("it could not be asked whether it has %s: %v", purgeAction, err)
	case !slices.ContainsFunc(granted, permission.allowsPurge):
		return p, errors.New("the identity lacks " + purgeAction)
	}
	return p, nil
}
