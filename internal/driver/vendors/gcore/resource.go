package gcore

import (
	"context"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/internal/driver/purgeapi"
)

// resource has the settings that bear on a purge by URL.
type resource struct {
	Name           string   `json:"cname"`
	Others         []string `json:"secondaryHostnames"`
	CanPurgeByURLs *bool    `json:"can_purge_by_urls"`
	Options        struct {
		Slice       toggle `json:"slice"`
		IgnoreQuery toggle `json:"ignoreQueryString"`
		Blacklist   list   `json:"query_params_blacklist"`
		Whitelist   list   `json:"query_params_whitelist"`
	} `json:"options"`
}

type toggle struct {
	Enabled bool `json:"enabled"`
	Value   bool `json:"value"`
}

func (t toggle) on() bool { return t.Enabled && t.Value }

type list struct {
	Enabled bool `json:"enabled"`
}

func (a *api) resource(ctx context.Context) (resource, error) {
	r, err := purgeapi.Get[resource](ctx, a.client, "/cdn/resources/"+a.Resource)
	if err == nil && r.Name == "" {
		err = purgeapi.ErrUnreadable
	}
	return r, err
}

// asKeyed drops the queries if they are not in the cache key, since a URL with one would then find nothing.
func (r resource) asKeyed(urls []string) (keyed []string) {
	if !r.Options.IgnoreQuery.on() {
		return urls
	}
	for _, url := range urls {
		if path, _, _ := strings.Cut(url, "?"); !slices.Contains(keyed, path) {
			keyed = append(keyed, path)
		}
	}
	return keyed
}

// caveat returns what a purge of some URLs may leave, or "".
func (r resource) caveat(urls []string) string {
	switch {
	case r.Name == "":
		return "the resource's settings could not be read, and with some of them a purge by URL leaves copies at Gcore"
	case r.Options.Slice.on():
		return "the resource keeps large files in slices, and a purge by URL removes only the first at Gcore"
	case r.CanPurgeByURLs != nil && !*r.CanPurgeByURLs:
		return "the resource keeps a copy for each Vary variant, and a purge by URL removes only one at Gcore"
	case (r.Options.Blacklist.Enabled || r.Options.Whitelist.Enabled) && slices.ContainsFunc(urls, func(url string) bool { return strings.Contains(url, "?") }):
		return "the resource has only some parameters in its cache key, and a purge of a URL with others removes nothing at Gcore"
	}
	return ""
}
