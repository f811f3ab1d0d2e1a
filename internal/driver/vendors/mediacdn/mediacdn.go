// Package mediacdn invalidates at Google's Media CDN, through the Network Services API.
//
// Google only acknowledges an invalidation, so a leg ends as processed. It does not say that a path reaches
// the copies with a query, so those are purged only by their folder or their tag.
package mediacdn

import (
	"context"
	"strings"
	"time"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/driver/purgeapi"
	"github.com/tcdn/tcdn/internal/driver/vendors/google"
)

// purgeTime is how long Google says that an invalidation usually takes.
const purgeTime = time.Minute

type api struct {
	google.API
	// service is a path.
	service string
}

func newAPI(k *keys, c *purgeapi.Client) purgeapi.API {
	return &api{google.New(&k.Keys, c, "cloud-platform"), "/v1/projects/" + k.Project + "/locations/global/edgeCacheServices/" + k.Service}
}

func (*api) Name(t purgeapi.Target) (purgeapi.Group, []string, error) {
	// Google does not say whether a path reaches its queries. Its folder surely does.
	if t.Kind == purgeapi.AnyQuery || t.Kind == purgeapi.URL && strings.Contains(t.Rest, "?") {
		return purgeapi.Group{}, nil, driver.Cannot("Media CDN is known to reach a copy with a query only by its folder or its tag")
	}
	return google.Name("Media CDN", t)
}

func (a *api) Purge(ctx context.Context, c purgeapi.Call) cascade.Report {
	if _, err := a.Client.Post(ctx, a.service+":invalidateCache", google.Rule(c)); err != nil {
		return google.Failed(err)
	}
	return purgeapi.Acknowledged(purgeTime)
}

func (a *api) Probe(ctx context.Context) (purgeapi.ProbeResult, error) {
	service, err := purgeapi.Get[struct {
		Routing struct {
			Rules google.HostRules `json:"hostRules"`
		} `json:"routing"`
	}](ctx, a.Client, a.service)
	listed := purgeapi.ProbeResult{Domains: service.Routing.Rules.All(), DomainsErr: err}
	return a.API.Probe(ctx, a.service+":testIamPermissions", "networkservices.edgeCacheServices.invalidateCache", listed)
}
