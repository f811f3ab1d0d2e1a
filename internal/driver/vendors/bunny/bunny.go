// Package bunny speaks the purge API of bunny.net.
//
// Bunny only acknowledges a purge, so a leg ends as processed. It reads a "*", and in some zones a last
// "/", as a wildcard, so no URL is sent in which either could select more than was asked.
package bunny

import (
	"context"
	"net/http"
	"net/url"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/driver/purgeapi"
	"github.com/tcdn/tcdn/internal/format/text"
)

var (
	byURL = purgeapi.Group{Name: "url", MaxValues: 1, PerRequest: purgeapi.Exact}
	// A path that ends in "/" is a prefix unless exactPath is set, which a zone that ignores queries does not heed.
	byFolderURL = purgeapi.Group{Name: "folder URL", MaxValues: 1, PerRequest: purgeapi.Exact}
	byPrefix    = purgeapi.Group{Name: "prefix", MaxValues: 1, PerRequest: purgeapi.Broad}
	byTag       = purgeapi.Group{Name: "tag", MaxValues: 1, PerRequest: purgeapi.Exact}
	all         = purgeapi.Group{Name: "zone", MaxValues: 1, PerRequest: purgeapi.Broad}
)

type api struct {
	*keys
	client *purgeapi.Client
}

func newAPI(k *keys, c *purgeapi.Client) purgeapi.API { return &api{k, c} }

func (a *api) Name(t purgeapi.Target) (purgeapi.Group, []string, error) {
	switch name, err := "https://"+t.Host+t.Rest, purgeapi.CheckLiteral("Bunny", t.Rest); {
	case t.Kind == purgeapi.Tag: // With a "*" it would be a pattern, and with nothing the whole zone.
		return byTag, []string{t.Rest}, driver.CheckTag("Bunny", t.Rest, 1024, ",*")
	case t.Kind == purgeapi.Everything:
		return all, []string{"all"}, nil
	case t.Kind == purgeapi.AnyQuery:
		return byURL, nil, driver.Cannot("Bunny's only patterns are prefixes")
	case t.Kind == purgeapi.Prefix:
		return byPrefix, []string{name + "*"}, err
	case endsInSlash(t):
		return byFolderURL, []string{name}, err
	default:
		return byURL, []string{name}, err
	}
}

func endsInSlash(t purgeapi.Target) bool {
	path, _, _ := strings.Cut(t.Rest, "?")
	return t.Kind == purgeapi.URL && (strings.HasSuffix(path, "/") || strings.HasSuffix(strings.ToUpper(path), "%2F"))
}

func (a *api) Authorize(req *http.Request, _ []byte) error {
	req.Header.Set("AccessKey", string(a.client.Token))
	return nil
}

func (*api) Explain(body []byte) (detail, requestID string) {
	var said struct{ ErrorKey, Message string }
	_ = json.Unmarshal(body, &said) // The status says enough.
	return strings.Trim(said.ErrorKey+": "+said.Message, ": "), ""
}

func (a *api) Purge(ctx context.Context, c purgeapi.Call) cascade.Report {
	target, body := "/purge?async=false&url="+url.QueryEscape(c.Values[0]), []byte(nil)
	switch c.Group {
	case byFolderURL:
		target += "&exactPath=true"
	case byTag:
		target, body = "/pullzone/"+a.keys.Zone+"/purgeCache", text.JSON(struct{ CacheTag string }{c.Values[0]})
	case all:
		target, body = "/pullzone/"+a.keys.Zone+"/purgeCache", []byte("{}")
	}
	if _, err := a.client.Post(ctx, target, body); err != nil {
		return purgeapi.Failed(err)
	}
	return purgeapi.Acknowledged(0) // It seems to answer when it has done, but does not say so.
}

func (a *api) Probe(ctx context.Context) (purgeapi.ProbeResult, error) {
	z, err := a.pullZone(ctx)
	return purgeapi.ProbeResult{Detail: "the key can read the pull zone " + z.Name, Domains: z.hosts()}, err
}
