package redirection

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/internal/transit/capabilities"
	"github.com/tcdn/tcdn/internal/transit/footprint"
)

// State is how a downstream stands now.
type State struct {
	// Advertisement returns nil if there is none.
	Advertisement func() *capabilities.Advertisement
	// Up is false while it is paused, or its triggers' breaker is open: what is
	// sent there could not be purged.
	Up func() bool
}

var everywhere = []footprint.Area{{}}

// areas returns where the values of a capability that are wanted hold. declared is false if the downstream does not advertise that capability.
func (t *Target) areas(kind string, wanted func(value string) bool) (areas []footprint.Area, declared bool) {
	a := t.Advertisement()
	if a == nil {
		return nil, false
	}
	for ability, own := range a.Areas {
		if ability.Type == kind && wanted(ability.Value) {
			areas = append(areas, own...)
		}
	}
	return areas, a.Declared[kind]
}

// awaitsAdvertisement reports whether the downstream has an advertisement that tcdn has not read. Its footprint may then be anything.
func (t *Target) awaitsAdvertisement() bool { return t.FCI.URL != "" && t.Advertisement() == nil }

// delivery returns where it delivers by a scheme or, for "", by any.
func (t *Target) delivery(scheme string) []footprint.Area {
	areas, declared := t.areas(capabilities.DeliveryProtocol, func(protocol string) bool {
		name, _, _ := strings.Cut(protocol, "/")
		return scheme == "" || strings.TrimRight(name, "0123456789.") == scheme
	})
	https := t.Redirection.HTTPS
	switch {
	case scheme == "https" && https != nil && !*https:
		return nil
	case declared:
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
	if areas, declared := t.areas(capabilities.RedirectionMode, func(value string) bool { return value == mode }); declared {
		return areas
	}
	return everywhere
}

// scopeIn reports whether some areas have a client, and for which network round it that holds.
func scopeIn(areas []footprint.Area, p footprint.Place, atlasScope netip.Prefix) (scope netip.Prefix, has bool) {
	for _, area := range areas {
		if area.Has(p) {
			return area.Scope(p, atlasScope), true
		}
	}
	return scope, false
}

// load returns the highest among the capacity limits that apply to a client, and for which network that holds.
func (t *Target) load(p footprint.Place, atlasScope netip.Prefix) (most capabilities.Load, scope netip.Prefix) {
	a := t.Advertisement()
	for i := 0; a != nil && i < len(a.Limits); i++ {
		if l := a.Limits[i]; l.Load() > capabilities.Free {
			scope = p.Network
			if _, applies := scopeIn(l.Areas, p, atlasScope); applies {
				most = max(most, l.Load())
			}
		}
	}
	return most, scope
}

// scopedTarget is the redirect target for one request (RFC 8804).
type scopedTarget struct {
	capabilities.Target
	// scope is the network round the client for which the same target is chosen.
	scope netip.Prefix
}

// redirectTargetFor is for a direct downstream, and returns the zero target if there is none. Of those that have the client, one that names the
// host comes before one for all hosts, and then one that has a footprint before one that is for everywhere.
func (t *Target) redirectTargetFor(protocol, host string, p footprint.Place) (best scopedTarget) {
	a, top := t.Advertisement(), 0
	for i := 0; a != nil && i < len(a.Targets); i++ {
		target := a.Targets[i]
		matches, named := target.Matches(host)
		if !matches || protocol == "DNS" && target.DNS.Host == "" || protocol == "HTTP" && target.HTTP.Host == "" {
			continue
		}
		rank := 1
		if !slices.ContainsFunc(target.Areas, footprint.Area.Everywhere) {
			rank, best.scope = 2, p.Network
		}
		if named {
			rank += 2
		}
		if _, has := scopeIn(target.Areas, p, p.Network); has && rank > top {
			best.Target, top = target, rank
		}
	}
	return best
}
