package redirection

import (
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/internal/transit/capabilities"
	"github.com/tcdn/tcdn/internal/transit/footprint"
)

// Reach is how a downstream stands now.
type Reach struct {
	// Advertisement returns nil if there is none.
	Advertisement func() *capabilities.Advertisement
	// Up is false while it is paused, or its triggers' breaker is open: what is
	// sent there could not be purged.
	Up func() bool
}

var everywhere = []footprint.Area{{}}

// areas returns where the values of a capability that are wanted hold. said is false if it has none at all.
func (t *Target) areas(kind string, wanted func(value string) bool) (areas []footprint.Area, said bool) {
	a := t.Advertisement()
	if a == nil {
		return nil, false
	}
	for ability, own := range a.Areas {
		if ability.Type == kind && wanted(ability.Value) {
			areas = append(areas, own...)
		}
	}
	return areas, a.Says[kind]
}

// unread reports whether it has an advertisement that tcdn does not know. Its footprint may then be anything.
func (t *Target) unread() bool { return t.FCI.URL != "" && t.Advertisement() == nil }

// delivery returns where it delivers by a scheme or, for "", by any.
func (t *Target) delivery(scheme string) []footprint.Area {
	areas, said := t.areas(capabilities.DeliveryProtocol, func(protocol string) bool {
		name, _, _ := strings.Cut(protocol, "/")
		return scheme == "" || strings.TrimRight(name, "0123456789.") == scheme
	})
	switch https := t.Redirection.HTTPS; {
	case scheme == "https" && https != nil && !*https:
		return nil
	case said:
		return areas
	case scheme == "https" && https == nil && t.Redirection.Direct: // Nothing would show that it cannot.
		return nil
	}
	return everywhere
}

// modes returns where it takes redirections by HTTP or DNS, in the way that tcdn makes them.
func (t *Target) modes(protocol string) []footprint.Area {
	mode := protocol + "-R"
	if t.Redirection.Direct {
		mode = protocol + "-I"
	}
	if areas, said := t.areas(capabilities.RedirectionMode, func(value string) bool { return value == mode }); said {
		return areas
	}
	return everywhere
}

// fitOf reports whether some areas have a client, and how far round it the same holds.
func fitOf(areas []footprint.Area, p footprint.Place, located netip.Prefix) (around netip.Prefix, has bool) {
	for _, area := range areas {
		if area.Has(p) {
			return area.Around(p, located), true
		}
	}
	return around, false
}

// load returns the highest among the capacity limits that apply to a client, and how far the same holds.
func (t *Target) load(p footprint.Place, located netip.Prefix) (most capabilities.Load, around netip.Prefix) {
	a := t.Advertisement()
	for i := 0; a != nil && i < len(a.Limits); i++ {
		if l := a.Limits[i]; l.Load() > capabilities.Free {
			around = p.Network
			if _, applies := fitOf(l.Areas, p, located); applies {
				most = max(most, l.Load())
			}
		}
	}
	return most, around
}

// aim is the redirect target for one request (RFC 8804).
type aim struct {
	capabilities.Target
	// around is how far the same target is chosen.
	around netip.Prefix
}

// aimFor is for a direct downstream, and returns the zero target if there is none. Of those that have the client, one that names the
// host comes before one for all hosts, and then one that has a footprint before one that is for everywhere.
func (t *Target) aimFor(protocol, host string, p footprint.Place) (best aim) {
	a, top := t.Advertisement(), 0
	for i := 0; a != nil && i < len(a.Targets); i++ {
		target := a.Targets[i]
		takes, named := target.Takes(host)
		if !takes || protocol == "DNS" && target.DNS.Host == "" || protocol == "HTTP" && target.HTTP.Host == "" {
			continue
		}
		rank := 1
		if !slices.ContainsFunc(target.Areas, footprint.Area.Everywhere) {
			rank, best.around = 2, p.Network
		}
		if named {
			rank += 2
		}
		if _, has := fitOf(target.Areas, p, p.Network); has && rank > top {
			best.Target, top = target, rank
		}
	}
	return best
}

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
	for _, w := range r.byName[upstream].ways {
		if !w.Up() || w.unread() || w.Is.CIT && w.PID == r.byName[upstream].PID {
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
		if _, said := w.areas(capabilities.DeliveryProtocol, func(string) bool { return false }); !said {
			add(capabilities.DeliveryProtocol, "http/1.1", w.delivery("http"))
			add(capabilities.DeliveryProtocol, "https/1.1", w.delivery("https"))
		}
	}
}
