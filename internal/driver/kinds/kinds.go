// Package kinds lists the drivers, and reads a config that may use them.
package kinds

import (
	"slices"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/driver/akamai"
	"github.com/tcdn/tcdn/internal/driver/cit"
	"github.com/tcdn/tcdn/internal/driver/cloudflare"
	"github.com/tcdn/tcdn/internal/driver/cloudfront"
	"github.com/tcdn/tcdn/internal/driver/fastly"
	"github.com/tcdn/tcdn/internal/driver/nginx"
	"github.com/tcdn/tcdn/internal/driver/trafficserver"
	"github.com/tcdn/tcdn/internal/driver/varnish"
	"github.com/tcdn/tcdn/internal/driver/webhook"
	"github.com/tcdn/tcdn/internal/format/yamlfile"
)

// All has a line for each kind of downstream.
var All = []driver.Kind{
	cit.Kind(cdni.V1), cit.Kind(cdni.V2), cit.Kind(cdni.Ext), cit.Kind(cdni.SVTA),
	webhook.Kind,
	varnish.Kind,
	nginx.Kind,
	trafficserver.Kind,
	akamai.Kind,
	cloudflare.Kind,
	cloudfront.Kind,
	fastly.Kind,
}

func forConfig() (all []config.Kind) {
	for _, k := range All {
		all = append(all, k.Kind)
	}
	return all
}

// Load is config.Load.
func Load(path string) (*config.Config, []yamlfile.Problem) { return config.Load(path, forConfig()) }

// Parse is config.Parse.
func Parse(path string, data []byte, env yamlfile.Env) (*config.Config, []yamlfile.Problem) {
	return config.Parse(path, data, env, forConfig())
}

// New makes the driver of a downstream from such a config.
func New(d config.Downstream, with driver.Parts) driver.Driver {
	return All[slices.IndexFunc(All, func(k driver.Kind) bool { return k.Name == d.Kind })].New(d, with)
}
