package bunny

import (
	"context"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/internal/driver/purgeapi"
)

// pullZone has the settings that bear on a purge.
type pullZone struct {
	Name                       string
	Hostnames                  []struct{ Value string }
	IgnoreQueryStrings         *bool
	QueryStringVaryParameters  []string
	EnableQueryStringOrdering  bool
	EnableHostnameVary         bool
	EnableCountryCodeVary      bool
	EnableCountryStateCodeVary bool
	PermaCacheStorageZoneID    int64 `json:"PermaCacheStorageZoneId"`
}

func (a *api) pullZone(ctx context.Context) (pullZone, error) {
	z, err := purgeapi.Get[pullZone](ctx, a.client, "/pullzone/"+a.keys.Zone)
	if err == nil && z.Hostnames == nil && z.IgnoreQueryStrings == nil {
		err = purgeapi.ErrUnreadable
	}
	return z, err
}

func (z pullZone) hosts() (all []string) {
	for _, h := range z.Hostnames {
		all = append(all, h.Value)
	}
	return all
}

func (a *api) Zone(ctx context.Context) (purgeapi.Zone, error) {
	z, err := a.pullZone(ctx)
	return purgeapi.Zone{Hosts: z.hosts(), SharesPaths: !z.EnableHostnameVary, Effect: z.effect}, err
}

const takesFolder = `Bunny takes a URL whose path ends in "/" for all that is under it if the zone ignores queries`

func (*api) Effect(t purgeapi.Target) purgeapi.Effect {
	switch {
	case t.Kind == purgeapi.Everything:
		return purgeapi.Effect{}
	case endsInSlash(t):
		return purgeapi.Effect{Depends: true, Defeat: takesFolder + ", and its settings could not be read"}
	}
	return purgeapi.Effect{Depends: true, Doubt: "the zone's settings could not be read, and with some of them only a purge of the whole zone works at Bunny"}
}

func (z pullZone) effect(t purgeapi.Target) (e purgeapi.Effect) {
	switch {
	case z.EnableCountryCodeVary || z.EnableCountryStateCodeVary:
		e.Defeat = "the zone keeps a copy for each country, so Bunny can purge only all of it"
	case z.PermaCacheStorageZoneID > 0 && t.Kind != purgeapi.URL:
		e.Defeat = "the zone has Perma-Cache, where Bunny's wildcards and tags remove nothing"
	case endsInSlash(t) && (z.IgnoreQueryStrings == nil || *z.IgnoreQueryStrings):
		e.Defeat = takesFolder + ", as this one does"
	case t.Kind == purgeapi.URL: // Bunny does not say whether it makes a key of the URL in a purge, so it is sent both.
		e.Instead = []purgeapi.Target{t, z.asKeyed(t)}
	}
	return e
}

// asKeyed returns a URL with the query that its cache key has.
func (z pullZone) asKeyed(t purgeapi.Target) purgeapi.Target {
	ignored := z.IgnoreQueryStrings != nil && *z.IgnoreQueryStrings
	t = t.WithParameters(func(name string) bool {
		return !ignored && (len(z.QueryStringVaryParameters) == 0 || slices.Contains(z.QueryStringVaryParameters, name))
	})
	if path, query, hasQuery := strings.Cut(t.Rest, "?"); hasQuery && z.EnableQueryStringOrdering {
		t.Rest = path + "?" + strings.Join(slices.Sorted(strings.SplitSeq(query, "&")), "&")
	}
	return t
}
