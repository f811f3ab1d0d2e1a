// Package bunny speaks the purge API of bunny.net.
package bunny

import (
	"context"
	"net/http"
	"net/url"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/driver/purgeapi"
	"github.com/tcdn/tcdn/internal/format/text"
)

var (
	byURL = purgeapi.Group{Name: "url", Most: 1, Once: purgeapi.Exact}
	// A path that ends in "/" is a prefix unless exactPath is set, which a zone that ignores queries does not heed.
	byFolderURL = purgeapi.Group{Name: "folder URL", Most: 1, Once: purgeapi.Exact, Conditional: true}
	byPrefix    = purgeapi.Group{Name: "prefix", Most: 1, Once: purgeapi.Broad}
	// Perma-Cache has no tags, and would give the object back.
	byTag = purgeapi.Group{Name: "tag", Most: 1, Once: purgeapi.Exact, Conditional: true}
	all   = purgeapi.Group{Name: "zone", Most: 1, Once: purgeapi.Broad}
)

const takesFolder = `Bunny takes a URL whose path ends in "/" for all that is under it`

type api struct {
	*keys
	client *purgeapi.Client
}

func newAPI(k *keys, c *purgeapi.Client) purgeapi.API { return &api{k, c} }

func (a *api) Name(t purgeapi.Target) (purgeapi.Group, []string, error) {
	path, _, _ := strings.Cut(t.Rest, "?")
	switch name, err := "https://"+t.Host+t.Rest, purgeapi.CheckLiteral("Bunny", t.Rest); {
	case t.Kind == purgeapi.Tag: // With a "*" it would be a pattern, and with nothing the whole zone.
		return byTag, []string{t.Rest}, driver.CheckTag("Bunny", t.Rest, 1024, ",*")
	case t.Kind == purgeapi.Everything:
		return all, []string{"all"}, nil
	case t.Kind == purgeapi.AnyQuery:
		return byURL, nil, driver.Cannot("Bunny's only patterns are prefixes")
	case t.Kind == purgeapi.Prefix:
		return byPrefix, []string{name + "*"}, err
	case !strings.HasSuffix(path, "/") && !strings.HasSuffix(strings.ToUpper(path), "%2F"):
		return byURL, []string{name}, err
	case a.Widen == cascade.ByPrefix || a.Widen == cascade.Everything:
		return byURL, nil, driver.Cannot(takesFolder)
	default:
		return byFolderURL, []string{name}, err
	}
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

type pullZone struct {
	Name                    string
	Hostnames               []struct{ Value string }
	IgnoreQueryStrings      *bool
	PermaCacheStorageZoneID int64 `json:"PermaCacheStorageZoneId"`
}

func (a *api) zone(ctx context.Context) (pullZone, error) {
	z, err := purgeapi.Get[pullZone](ctx, a.client, "/pullzone/"+a.Zone)
	if err == nil && z.Hostnames == nil && z.IgnoreQueryStrings == nil {
		err = purgeapi.ErrUnreadable
	}
	return z, err
}

// objection returns why a request would not be exact in a zone, or "".
func (z pullZone) objection(g purgeapi.Group) string {
	switch {
	case g == byTag && z.PermaCacheStorageZoneID > 0:
		return "the zone has Perma-Cache, where Bunny has no tags"
	case g == byFolderURL && (z.IgnoreQueryStrings == nil || *z.IgnoreQueryStrings):
		return takesFolder + " while the zone ignores queries; nothing wider is done unless its operator sets widen: prefix"
	}
	return ""
}

func (a *api) Purge(ctx context.Context, c purgeapi.Call) cascade.Report {
	if c.Group.Conditional {
		z, err := a.zone(ctx)
		if err != nil {
			return purgeapi.Failed(err)
		}
		if cause := z.objection(c.Group); cause != "" {
			return cascade.Report{Verdict: cascade.Refused, Code: cdni.ESpec, Cause: cause}
		}
	}
	target, body := "/purge?async=false&url="+url.QueryEscape(c.Values[0]), []byte(nil)
	switch c.Group {
	case byFolderURL:
		target += "&exactPath=true"
	case byTag:
		target, body = "/pullzone/"+a.Zone+"/purgeCache", text.JSON(struct{ CacheTag string }{c.Values[0]})
	case all:
		target, body = "/pullzone/"+a.Zone+"/purgeCache", []byte("{}")
	}
	if _, err := a.client.Post(ctx, target, body); err != nil {
		return purgeapi.Failed(err)
	}
	return purgeapi.Taken(0) // It seems to answer when it has done, but does not say so.
}

func (a *api) Probe(ctx context.Context) (purgeapi.Probed, error) {
	z, err := a.zone(ctx)
	p := purgeapi.Probed{Detail: "the key can read the pull zone " + z.Name}
	for _, h := range z.Hostnames {
		p.Domains = append(p.Domains, h.Value)
	}
	if cause := z.objection(byTag); cause != "" {
		p.Warn("a purge by tag will fail: %s", cause)
	}
	if cause := z.objection(byFolderURL); cause != "" && a.Widen != cascade.ByPrefix && a.Widen != cascade.Everything {
		p.Warn("a purge of a page such as /news/ will fail: %s", cause)
	}
	return p, err
}
