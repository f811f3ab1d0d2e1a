package frontdoor

import (
	"context"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/internal/driver/purgeapi"
	"github.com/tcdn/tcdn/rewrite"
)

// resource is an endpoint or a custom domain.
type resource struct {
	Properties struct {
		HostName string `json:"hostName"`
	} `json:"properties"`
}

// domains returns the endpoint's own name, and the custom domains of its profile. It is nil if the endpoint cannot be read.
func (a *api) domains(ctx context.Context) (names []string, _ error) {
	endpoint, err := purgeapi.Get[resource](ctx, a.client, a.endpointPath()+version)
	if err != nil {
		return nil, err
	}
	custom, err := list[resource](ctx, a.client, a.profilePath()+"/customDomains", version)
	for _, d := range append(custom, endpoint) {
		names = append(names, d.Properties.HostName)
	}
	return names, err
}

func (a *api) Effect(t purgeapi.Target) (e purgeapi.Effect) {
	switch {
	case t.Kind == purgeapi.Everything:
		return eachOf(a.client.Targets)
	case t.Kind == purgeapi.URL:
		e.SideEffect = "Front Door purges each path with every query, and in upper and lower case"
	case !t.AnyCase && strings.ToLower(t.Rest) != strings.ToUpper(t.Rest):
		e.SideEffect = "Front Door purges each path in upper and lower case"
	}
	return e
}

func (a *api) Zone(ctx context.Context) (purgeapi.Zone, error) {
	names, err := a.domains(ctx)
	if err != nil {
		return purgeapi.Zone{}, err
	}
	served, err := rewrite.ParseScope(names...)
	if err != nil {
		return purgeapi.Zone{}, purgeapi.ErrUnreadable
	}
	// The profile may have the domains of other endpoints too, so only those that tcdn is told of are purged.
	served = slices.Concat(served.Intersect(a.client.Targets), slices.DeleteFunc(slices.Clone(a.client.Targets), rewrite.Prefix.ManyHosts))
	return purgeapi.Zone{Effect: func(purgeapi.Target) purgeapi.Effect { return eachOf(served) }}, nil
}

// eachOf is the effect of a purge of everything. One that names no domain reaches only the endpoint's own name, and one cannot name a wildcard.
func eachOf(served rewrite.Scope) (e purgeapi.Effect) {
	if len(served) == 0 || slices.ContainsFunc(served, rewrite.Prefix.ManyHosts) {
		return purgeapi.Effect{Depends: true, Defeat: "Front Door purges only the hosts that it is told, and tcdn cannot tell which a wildcard stands for; its operator must list them in hosts"}
	}
	for _, prefix := range served {
		host, folder, _ := strings.Cut(prefix.String(), "/")
		e.Instead = append(e.Instead, purgeapi.Target{Kind: purgeapi.Prefix, Host: host, Rest: "/" + folder})
	}
	return e
}
