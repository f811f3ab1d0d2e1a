package fastly

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/driver/purgeapi"
)

// domains returns those of the service's active version, and those that belong to no version.
func (a *api) domains(ctx context.Context) (names []string, _ error) {
	service, err := purgeapi.Get[struct {
		ID     string `json:"id"`
		Active struct {
			Domains []struct {
				Name string `json:"name"`
			} `json:"domains"`
		} `json:"active_version"`
	}](ctx, a.client, "/service/"+a.Service+"/details")
	if err != nil {
		return nil, err
	}
	for _, d := range service.Active.Domains {
		names = append(names, strings.ToLower(d.Name))
	}
	const mostPages = 20
	for cursor, pages := "", 0; pages < mostPages; pages++ {
		page, err := purgeapi.Get[struct {
			Data []struct {
				Name string `json:"fqdn"`
			} `json:"data"`
			Meta struct {
				Next string `json:"next_cursor"`
			} `json:"meta"`
		}](ctx, a.client, "/domain-management/v1/domains?limit=100&service_id="+a.Service+cursor)
		// An account that has only domains with versions may be refused this API.
		if status := purgeapi.StatusOf(err); err != nil && status != http.StatusForbidden && status != http.StatusNotFound {
			return nil, err
		}
		for _, d := range page.Data {
			names = append(names, strings.ToLower(d.Name))
		}
		if cursor = "&cursor=" + url.QueryEscape(page.Meta.Next); page.Meta.Next == "" && len(names) > 0 {
			return names, nil
		} else if page.Meta.Next == "" {
			break
		}
	}
	return nil, errUnlisted
}

var errUnlisted = errors.New("Fastly lists no domains for the service, or too many") //nolint:staticcheck // It starts with a name.

// servesOnly reports whether a purge of all would reach nothing but some hosts. If not, it returns why.
func (a *api) servesOnly(ctx context.Context, hosts []string) (_ cascade.Report, only bool) {
	domains, err := a.domains(ctx)
	cause := "it has others"
	switch {
	case errors.Is(err, errUnlisted) || errors.Is(err, purgeapi.ErrUnreadable) || purgeapi.StatusOf(err) == http.StatusForbidden:
		cause = "tcdn cannot read which those are (its token needs the scope global:read)"
	case err != nil:
		return purgeapi.Failed(err), false
	case !slices.ContainsFunc(domains, func(d string) bool { return !slices.Contains(hosts, d) }):
		return cascade.Report{}, true
	}
	return cascade.Report{
		Verdict: cascade.Refused, Code: cdni.ESpec, Err: err,
		Cause: "Fastly can purge a host only with all the hosts of its service, and " + cause + "; nothing wider is done unless its operator sets widen: all",
	}, false
}
