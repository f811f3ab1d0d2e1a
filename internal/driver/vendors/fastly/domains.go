package fastly

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"strings"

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
		cursor = "&cursor=" + url.QueryEscape(page.Meta.Next)
		if page.Meta.Next == "" && len(names) > 0 {
			return names, nil
		} else if page.Meta.Next == "" {
			break
		}
	}
	return nil, errUnlisted
}

var errUnlisted = errors.New("Fastly lists no domains for the service, or too many") //nolint:staticcheck // It starts with a name.

const onlyWithAll = "Fastly can purge a host only with all the hosts of its service, and "

func (*api) Effect(t purgeapi.Target) purgeapi.Effect {
	if !t.IsHost() {
		return purgeapi.Effect{}
	}
	return purgeapi.Effect{Depends: true, Defeat: onlyWithAll + "tcdn cannot read which those are (its token needs the scope global:read)"}
}

func (a *api) Zone(ctx context.Context) (purgeapi.Zone, error) {
	domains, err := a.domains(ctx)
	if errors.Is(err, errUnlisted) { // That is Fastly's answer, so waiting would not help.
		return purgeapi.Zone{}, nil
	}
	return purgeapi.Zone{Hosts: domains, Effect: func(purgeapi.Target) purgeapi.Effect { return purgeapi.Effect{Defeat: onlyWithAll + "it has others"} }}, err
}
