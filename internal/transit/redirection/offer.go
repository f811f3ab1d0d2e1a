package redirection

import (
	"net/url"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/internal/transit/capabilities"
	"github.com/tcdn/tcdn/internal/transit/footprint"
)

// Offer adds where an upstream can redirect through tcdn by each mode, and
// the delivery of those downstreams that advertise none.
func (r *Router) Offer(upstream string, o *capabilities.Offer) {
	add := func(kind, value string, areas []footprint.Area) {
		areas = slices.DeleteFunc(slices.Clone(areas), func(a footprint.Area) bool { // tcdn would turn their viewers away.
			return len(a.Others) > 0 || a.NeedsAtlas() && len(r.config.Redirect.Atlas) == 0
		})
		if a := (capabilities.Ability{Type: kind, Value: value}); len(areas) > 0 {
			o.Areas[a] = append(o.Areas[a], areas...)
		}
	}
	if host := r.config.Redirect.Host; host != "" {
		o.Target = &capabilities.Target{DNS: capabilities.DNSTarget{Host: (&url.URL{Host: host}).Hostname()}}
		// An upstream would sign a location under tcdn's name, and tcdn checks tokens against the upstream's own.
		if r.byName[upstream].verifier == nil {
			o.Target.HTTP = capabilities.HTTPTarget{Host: host, WithHost: true}
		}
	}
	for _, w := range r.byName[upstream].routes {
		if !w.Up() || w.awaitsAdvertisement() || w.Is.CIT && w.PID == r.byName[upstream].PID {
			continue
		}
		for _, mode := range []string{"HTTP-R", "HTTP-I", "DNS-R"} {
			protocol, _, _ := strings.Cut(mode, "-")
			areas := w.modes(protocol)
			if len(areas) == 1 && areas[0].Everywhere() {
				areas = w.delivery("")
			}
			if protocol == "HTTP" || slices.ContainsFunc(w.Moves(""), wholeHost) {
				add(capabilities.RedirectionMode, mode, areas)
			}
		}
		if _, declared := w.areas(capabilities.DeliveryProtocol, func(string) bool { return false }); !declared {
			add(capabilities.DeliveryProtocol, "http/1.1", w.delivery("http"))
			add(capabilities.DeliveryProtocol, "https/1.1", w.delivery("https"))
		}
	}
}
