package node

import (
	"context"
	"net"
	"net/netip"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/driver/akamai"
	"github.com/tcdn/tcdn/internal/driver/cit"
	"github.com/tcdn/tcdn/internal/driver/cloudflare"
	"github.com/tcdn/tcdn/internal/driver/cloudfront"
	"github.com/tcdn/tcdn/internal/driver/fastly"
	"github.com/tcdn/tcdn/internal/driver/fleet"
	"github.com/tcdn/tcdn/internal/driver/nginx"
	"github.com/tcdn/tcdn/internal/driver/purgeapi"
	"github.com/tcdn/tcdn/internal/driver/trafficserver"
	"github.com/tcdn/tcdn/internal/driver/varnish"
	"github.com/tcdn/tcdn/internal/driver/webhook"
	"github.com/tcdn/tcdn/internal/exchange"
)

var vendors = map[string]func(config.Downstream, *exchange.Link) purgeapi.API{
	"fastly": fastly.New, "cloudflare": cloudflare.New, "cloudfront": cloudfront.New, "akamai": akamai.New,
}

func (l *links) driver(d config.Downstream, limits config.Limits) driver.Driver {
	link := &exchange.Link{Direct: true, Home: l.transport(d, d.TLS.Certificate), Timeout: d.Timeout}
	for _, secret := range []config.Secret{d.Token, d.Secret, d.AccessKeyID, d.SecretAccessKey, d.SessionToken, d.ClientToken, d.ClientSecret, d.AccessToken} {
		link.Secrets = append(link.Secrets, string(secret))
	}
	caches := map[string]fleet.Cache{"varnish": varnish.Cache{}, "nginx": &nginx.Cache{}, "trafficserver": trafficserver.Cache{Signer: l.signers[d.Name]}}
	switch source := l.source(d); {
	case caches[d.Kind] != nil:
		return fleet.New(caches[d.Kind], d, link, l.host.lookup)
	case vendors[d.Kind] != nil:
		return purgeapi.New(vendors[d.Kind](d, link), d, keep(l.accounts, d.Account, func() *purgeapi.Account { return purgeapi.NewAccount(d.Account, l.ledger) }))
	case d.Kind == "webhook":
		return webhook.New(d, link)
	case source != nil:
		return l.advertised(source)
	}
	return cit.New(&cdni.Client{
		Root: d.URL, Dialect: d.Dialect, Token: string(d.Token), MaxAnswer: int64(limits.Answer),
		Transport: link.Home, Elsewhere: l.elsewhere(d),
	}, d.Timeout)
}

func (h Host) lookup(ctx context.Context, name string) ([]netip.Addr, error) {
	if h.Lookup != nil {
		return h.Lookup(ctx, name)
	}
	// With this resolver, an answer that lacks one family for a passing fault is an error.
	return (&net.Resolver{StrictErrors: true}).LookupNetIP(ctx, "ip", name)
}
