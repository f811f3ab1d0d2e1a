package redirection

import (
	"errors"
	"net/netip"
	"slices"

	"github.com/sony/gobreaker/v2"
	"github.com/tcdn/tcdn/internal/transit/capabilities"
	"github.com/tcdn/tcdn/internal/transit/footprint"
	"github.com/tcdn/tcdn/loopguard"
)

// candidate is a route that can take a request.
type candidate struct {
	route
	// scope is the network round the client for which the route would be chosen too.
	scope netip.Prefix
	// mapped is the request's URI or name at the downstream.
	mapped     string
	redirectTo capabilities.Target
	load       capabilities.Load
}

// exclusion is why a route cannot take a request. The later it is in this list, the nearer the route came.
type exclusion int

const (
	notServed exclusion = iota
	wrongMode
	wrongProtocol
	outsideFootprint
	inPath
	pastMaxHops
	down
	full
	notExcluded
)

// exclusions has the error code of each, and its cause for the log.
var exclusions = [notExcluded]struct {
	code  int
	cause string
}{
	notServed:        {NoMetadata, "no downstream with redirection serves it"},
	wrongMode:        {NoRedirection, "does not take that kind of redirection"},
	wrongProtocol:    {NoDelivery, "lacks the delivery protocol, or signing"},
	outsideFootprint: {Failed, "does not have the client in its footprint, or its advertisement has not been read"},
	inPath:           {Loop, "is in the cdn-path"},
	pastMaxHops:      {TooManyHops, "is past max-hops"},
	down:             {Failed, "is paused, or its breaker is open"},
	full:             {OutOfCapacity, "is at a capacity limit"},
}

// candidates returns the routes that can take a request, first those below their soft limits.
// If there are none, the error is that of the route that came nearest.
func (r *Router) candidates(v *visit) ([]candidate, *Error) {
	var all []candidate
	place, atlasScope := r.config.Redirect.Atlas.Locate(v.client)
	nearest, cause := notServed, exclusions[notServed].cause
	for _, w := range v.routes {
		c, excluded := v.consider(w, place, atlasScope)
		if excluded == notExcluded {
			all = append(all, c)
		} else if excluded > nearest {
			nearest, cause = excluded, w.Name+" "+exclusions[excluded].cause
		}
	}
	if all == nil {
		return nil, standardError(exclusions[nearest].code, errors.New(cause))
	}
	slices.SortStableFunc(all, func(a, b candidate) int { return int(a.load - b.load) })
	return all, nil
}

// consider returns a route as a candidate, and the first reason why it cannot be one.
func (v *visit) consider(w route, place footprint.Place, atlasScope netip.Prefix) (candidate, exclusion) {
	mapped, served, possible := v.nameAt(w)
	var target scopedTarget
	if w.Redirection.Direct {
		target = w.redirectTargetFor(v.protocol(), v.hostIn(mapped), place)
		possible = possible && v.changesHost(mapped, target.Target)
	}
	load, loadScope := w.load(place, atlasScope)
	unknown, modes, delivery := w.awaitsAdvertisement(), w.modes(v.protocol()), w.delivery(v.scheme)
	modesScope, inModes := scopeIn(modes, place, atlasScope)
	deliveryScope, inDelivery := scopeIn(delivery, place, atlasScope)
	scope := footprint.Narrower(footprint.Narrower(modesScope, deliveryScope), footprint.Narrower(target.scope, loadScope))
	c := candidate{w, scope, mapped, target.Target, load}
	switch {
	case !served:
		return c, notServed
	case (!possible || modes == nil) && !unknown:
		return c, wrongMode
	case delivery == nil && !unknown, v.protected && w.Signer == nil:
		return c, wrongProtocol
	case !inModes || !inDelivery || unknown:
		return c, outsideFootprint
	case w.Is.CIT && loopguard.Seen(v.Path, w.PID):
		return c, inPath
	case !w.Redirection.Direct && v.MaxHops != nil && len(v.Path) >= *v.MaxHops:
		return c, pastMaxHops
	case !w.Up() || w.breaker.State() == gobreaker.StateOpen:
		return c, down
	case load >= capabilities.Full:
		return c, full
	}
	return c, notExcluded
}
