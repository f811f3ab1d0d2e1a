// Package kinds lists the drivers, and reads a config that may use them. It is the only package that
// knows them all, so a new kind needs one line here and none elsewhere.
package kinds

import (
	"slices"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/driver/cit"
	"github.com/tcdn/tcdn/internal/driver/httppurge"
	"github.com/tcdn/tcdn/internal/driver/nginx"
	"github.com/tcdn/tcdn/internal/driver/trafficserver"
	"github.com/tcdn/tcdn/internal/driver/varnish"
	"github.com/tcdn/tcdn/internal/driver/vendors/akamai"
	"github.com/tcdn/tcdn/internal/driver/vendors/bunny"
	"github.com/tcdn/tcdn/internal/driver/vendors/cloudcdn"
	"github.com/tcdn/tcdn/internal/driver/vendors/cloudflare"
	"github.com/tcdn/tcdn/internal/driver/vendors/cloudfront"
	"github.com/tcdn/tcdn/internal/driver/vendors/fastly"
	"github.com/tcdn/tcdn/internal/driver/vendors/frontdoor"
	"github.com/tcdn/tcdn/internal/driver/vendors/gcore"
	"github.com/tcdn/tcdn/internal/driver/vendors/mediacdn"
	"github.com/tcdn/tcdn/internal/driver/webhook"
	"github.com/tcdn/tcdn/internal/format/yamlfile"
)

// All has a line for each kind of downstream.
var All = []driver.Kind{
	cit.Kind(cdni.V1), cit.Kind(cdni.V2), cit.Kind(cdni.Ext), cit.Kind(cdni.SVTA), cit.Kind(cdni.Draft14),
	webhook.Kind,
	varnish.Kind,
	nginx.Kind,
	trafficserver.Kind,
	httppurge.Kind,
	akamai.Kind,
	bunny.Kind,
	cloudcdn.Kind,
	cloudflare.Kind,
	cloudfront.Kind,
	fastly.Kind,
	frontdoor.Kind,
	gcore.Kind,
	mediacdn.Kind,
}

func forConfig(more ...driver.Kind) (all []config.Kind) {
	for _, k := range slices.Concat(All, more) {
		all = append(all, k.Kind)
	}
	return all
}

// Load reads a config. more are the kinds of a program that embeds tcdn.
func Load(path string, more ...driver.Kind) (*config.Config, []yamlfile.Problem) {
	return config.FilesAt(path, forConfig(more...)).Load()
}

// LoadWithSource is that of config.Files.
func LoadWithSource(path string) (*config.Config, *yamlfile.File, []yamlfile.Problem) {
	return config.FilesAt(path, forConfig()).LoadWithSource()
}

// Parse is config.Parse.
func Parse(path string, data []byte, env yamlfile.Env) (*config.Config, []yamlfile.Problem) {
	return config.Parse(path, data, env, forConfig())
}

// Schema is config.Schema.
func Schema(included bool) *yamlfile.Schema { return config.Schema(forConfig(), included) }

// Named finds a kind among the built-in ones and more.
func Named(name string, more ...driver.Kind) (_ driver.Kind, found bool) {
	for _, kinds := range [...][]driver.Kind{All, more} {
		if i := slices.IndexFunc(kinds, func(k driver.Kind) bool { return k.Name == name }); i >= 0 {
			return kinds[i], true
		}
	}
	return driver.Kind{}, false
}

// New makes the driver of a downstream from such a config.
func New(d config.Downstream, with driver.Parts, more ...driver.Kind) driver.Driver {
	k, _ := Named(d.Kind, more...) // The config has been checked.
	return k.New(d, with)
}
