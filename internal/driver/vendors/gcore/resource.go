package gcore

import (
	"context"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/internal/driver/purgeapi"
)

// resource has the settings that bear on a purge.
type resource struct {
	Name           string   `json:"cname"`
	Others         []string `json:"secondaryHostnames"`
	CanPurgeByURLs *bool    `json:"can_purge_by_urls"`
	Options        options  `json:"options"`
	Rules          []rule   `json:"rules"`
}

// rule gives some paths other options.
type rule struct {
	Active  *bool   `json:"active"`
	Options options `json:"options"`
}

type options struct {
	Slice       option[bool]     `json:"slice"`
	IgnoreQuery option[bool]     `json:"ignoreQueryString"`
	Blacklist   option[[]string] `json:"query_params_blacklist"`
	Whitelist   option[[]string] `json:"query_params_whitelist"`
	Key         option[string]   `json:"proxy_cache_key"`
}

// option has a Value that counts only if it is Enabled.
type option[T bool | string | []string] struct {
	Enabled bool `json:"enabled"`
	Value   T    `json:"value"`
}

// get returns the Value in force.
func (o option[T]) get() (value T) {
	if o.Enabled {
		value = o.Value
	}
	return value
}

func (a *api) resource(ctx context.Context) (resource, error) {
	r, err := purgeapi.Get[resource](ctx, a.client, "/cdn/resources/"+a.Resource)
	if err == nil && r.Name == "" {
		err = purgeapi.ErrUnreadable
	}
	return r, err
}

func (a *api) Zone(ctx context.Context) (purgeapi.Zone, error) {
	r, err := a.resource(ctx)
	return purgeapi.Zone{Hosts: append(r.Others, r.Name), Effect: r.effect}, err
}

// wholeResource is the same as the pattern /*, since a purge has no host, and no setting defeats it.
var wholeResource = []purgeapi.Target{{Kind: purgeapi.Everything}}

func (*api) Effect(t purgeapi.Target) purgeapi.Effect {
	switch {
	case t.IsHost():
		return purgeapi.Effect{Depends: true, Instead: wholeResource}
	case t.Kind == purgeapi.URL || t.Kind == purgeapi.Prefix:
		return purgeapi.Effect{Depends: true, Doubt: "the resource's settings could not be read, and with some of them a purge leaves copies at Gcore"}
	}
	return purgeapi.Effect{}
}

func (r resource) effect(t purgeapi.Target) (e purgeapi.Effect) {
	ruled := slices.ContainsFunc(r.Rules, func(rule rule) bool { return (rule.Active == nil || *rule.Active) && rule.Options.bearOn(t) })
	switch key := r.Options.Key; {
	case t.IsHost() && (key.Enabled || ruled):
		return purgeapi.Effect{Instead: wholeResource}
	case t.Kind == purgeapi.Prefix && key.Enabled:
		e.Defeat = "the resource has a cache key of its own, with which Gcore's patterns remove nothing"
	case t.Kind == purgeapi.Prefix:
	case r.Options.Slice.get():
		e.Defeat = "the resource keeps large files in slices, and a purge by URL removes only the first at Gcore"
	case r.CanPurgeByURLs != nil && !*r.CanPurgeByURLs:
		e.Defeat = "the resource keeps a copy for each Vary variant, and a purge by URL removes only one at Gcore"
	default:
		e.Instead = []purgeapi.Target{t.WithParameters(r.Options.inKey)}
		if strings.NewReplacer("$request_uri", "", "$uri", "").Replace(key.get()) != "" {
			e.Doubt = "the resource's cache key has more than the path and query, and Gcore does not say that a purge by URL reaches each copy"
		}
	}
	if ruled {
		e.Doubt = "a rule of the resource gives some paths another cache key, and a purge of those may leave copies at Gcore"
	}
	return e
}

// bearOn reports whether the options of a rule could change what a purge does.
func (o options) bearOn(t purgeapi.Target) bool {
	ofQuery := o.IgnoreQuery.Enabled || o.Blacklist.Enabled || o.Whitelist.Enabled
	return o.Key.Enabled || t.Kind == purgeapi.URL && (o.Slice.get() || ofQuery && strings.Contains(t.Rest, "?"))
}

// inKey reports whether the cache key has a parameter. A URL with any other finds nothing. The description of a purge
// in Gcore's OpenAPI file has the two lists the other way round; this follows those of the options, and the guide.
func (o options) inKey(name string) bool {
	switch key := o.Key.get(); {
	case o.IgnoreQuery.get(), strings.Contains(key, "$uri") && !strings.Contains(key, "$request_uri"):
		return false
	case len(o.Whitelist.get()) > 0:
		return slices.Contains(o.Whitelist.Value, name)
	}
	return !slices.Contains(o.Blacklist.get(), name)
}
