package redirection

import (
	"net/netip"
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
	if a := t.Advertisement(); a != nil {
		for ability, own := range a.Areas {
			if ability.Type == kind {
				if said = true; wanted(ability.Value) {
					areas = append(areas, own...)
				}
			}
		}
	}
	return areas, said
}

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

// fit is how well some areas have a client.
type fit struct {
	may, sure bool
	// around is how far the same holds.
	around netip.Prefix
}

func fitOf(areas []footprint.Area, p footprint.Place, located netip.Prefix) (f fit) {
	for _, area := range areas {
		if may, sure := area.Has(p); sure || may && !f.may {
			if f = (fit{may, sure, area.Around(p, located)}); sure {
				break
			}
		}
	}
	return f
}

// Offer adds where an upstream can redirect through tcdn by each mode, and
// the delivery of those downstreams that advertise none.
func (r *Router) Offer(upstream string, o *capabilities.Offer) {
	add := func(kind, value string, areas []footprint.Area) {
		if a := (capabilities.Ability{Type: kind, Value: value}); areas != nil {
			o.Areas[a] = append(o.Areas[a], areas...)
		}
	}
	for _, w := range r.byName[upstream].ways {
		if !w.Up() || w.PID == r.byName[upstream].PID {
			continue
		}
		for _, mode := range []string{"HTTP-R", "HTTP-I", "DNS-R"} {
			protocol, _, _ := strings.Cut(mode, "-")
			areas := w.modes(protocol)
			if len(areas) == 1 && areas[0].String() == "" {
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
