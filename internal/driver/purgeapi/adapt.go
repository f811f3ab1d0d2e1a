package purgeapi

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/rewrite"
)

// adapted is an order as it must be sent to a zone.
type adapted struct {
	entries []entry
	// depends is set if the settings bear on some item, and defeated if they have failed one.
	depends, defeated bool
}

// remarks are what the sender is told of an item once it has been sent.
type remarks struct {
	// doubt and sideEffect are as in Effect.
	doubt, sideEffect string
	// wider has a Breadth if tcdn has widened the item, since the settings defeat it.
	wider rewrite.Fit
}

// adapter is for one order and one zone.
type adapter struct {
	*Driver
	order cascade.Order
	zone  Zone
	// hosts are those on which a purge of one path acts, if it acts on several.
	hosts []string
	// everyHost is set if the order asks for the whole of each host that the zone has.
	everyHost bool
}

// adapt sends each item in a form that works, or else widens it as far as is allowed, or else fails it.
func (d *Driver) adapt(o cascade.Order, z Zone) (out adapted) {
	a := d.adapterFor(o, z)
	for _, item := range driver.Items(o.Trigger) {
		t, inexact, err := d.targetOf(o.Trigger.Action, item, nil)
		if inexact != "" { // Only a change of config leaves such an item in a plan.
			err = driver.Cannot("%s", inexact)
		}
		e := entry{item: item, err: err}
		var targets []Target
		if err == nil {
			targets, e.remarks, e.err = a.resolve(t)
			out.depends, out.defeated = out.depends || d.defaultEffect(t).Depends, out.defeated || e.err != nil
		}
		if e.err != nil {
			out.entries = append(out.entries, e)
		}
		for _, t := range targets {
			out.entries = d.appendEntries(out.entries, e, t)
		}
	}
	slices.SortStableFunc(out.entries, func(a, b entry) int {
		return cmp.Or(cmp.Compare(a.group.Name, b.group.Name), cmp.Compare(a.group.Host, b.group.Host))
	})
	return out
}

func (d *Driver) adapterFor(o cascade.Order, z Zone) adapter {
	a, hosts := adapter{Driver: d, order: o, zone: z}, z.Hosts
	if z.SharesPaths || d.config.facts.PathsOnly {
		// The name that came with the zone has the same copies, and counts only if tcdn is told of it.
		hosts = slices.DeleteFunc(slices.Clone(hosts), givenByVendor().MatchString)
		for _, host := range d.config.hosts() {
			if z.Hosts == nil || !strings.HasPrefix(host, "*") {
				hosts = append(hosts, host)
			}
		}
		a.hosts = hosts
	}
	whole := map[string]bool{}
	for _, spec := range o.Trigger.Specs {
		if spec.Type != cdni.Pattern {
			continue
		}
		if t, inexact, err := d.targetOf(o.Trigger.Action, spec, nil); err == nil && inexact == "" && t.IsHost() {
			whole[t.Host] = true
		}
	}
	a.everyHost = z.Hosts != nil && !slices.ContainsFunc(hosts, func(host string) bool { return !whole[strings.ToLower(host)] }) && len(hosts) > 0
	return a
}

// defaultEffect is that of a target while no settings are known.
func (d *Driver) defaultEffect(t Target) Effect {
	if api, ok := d.api.(effectPredictor); ok {
		return api.Effect(t)
	}
	return Effect{}
}

func (a adapter) effect(t Target) Effect {
	e := a.defaultEffect(t)
	if e.Depends && a.zone.Effect != nil {
		e = a.zone.Effect(t)
	}
	switch {
	case t.IsHost() && a.everyHost && e.Defeat != "":
		return Effect{Instead: []Target{{Kind: Everything}}}
	case t.IsHost() && a.everyHost, t.Host == "", t.Kind == Prefetch:
	case slices.ContainsFunc(a.hosts, func(host string) bool { return !strings.EqualFold(host, t.Host) }):
		e.SideEffect = "each path is purged on every host that shares its cache at the CDN"
	}
	return e
}

// works reports whether an item can be widened to a target. One that becomes a purge of everything is no mere prefix.
func (a adapter) works(t Target) bool {
	e := a.effect(t)
	return e.Defeat == "" && !slices.Contains(e.Instead, Target{Kind: Everything})
}

// resolve returns what is sent for a target.
func (a adapter) resolve(t Target) (_ []Target, r remarks, _ error) {
	e := a.effect(t)
	if defeat := e.Defeat; defeat != "" {
		var found bool
		t, found = a.narrowest(t, a.works)
		if !found {
			return nil, r, driver.Cannot("%s", defeat)
		}
		e, r.wider = a.effect(t), widenedTo(t, defeat)
		if err := r.wider.Check(a.config.Widen, a.order.Scope(), a.order.Alone); err != nil {
			return nil, remarks{}, err
		}
	}
	r.doubt, r.sideEffect = e.Doubt, e.SideEffect
	if e.Instead == nil {
		return []Target{t}, r, nil
	}
	return slices.Compact(e.Instead), r, nil
}

// sameRemarks reports whether the same can be said of each entry. Each of some merged legs is told all that is said of their order.
func (a adapted) sameRemarks() bool {
	return !slices.ContainsFunc(a.entries, func(e entry) bool {
		first := a.entries[0]
		return e.err != nil || e.sideEffect != first.sideEffect || e.wider.Breadth != first.wider.Breadth || e.wider.Cause != first.wider.Cause
	})
}

// widenings describes how much more than its item an entry removes. If legs are merged it names no item, which may be another leg's.
func (e entry) widenings(merged bool) (all []string) {
	if e.wider.Breadth != "" {
		asked, start := e.item.Match.Expr, e.wider.Prefix
		if merged {
			asked, start = "each item", "its path or its folder"
		} else if e.item.Values != nil {
			asked = e.item.Values[0]
		}
		all = append(all, fmt.Sprintf("%s (%s)", e.wider.Describe(asked, start), e.wider.Cause))
	}
	if e.sideEffect != "" {
		all = append(all, e.sideEffect)
	}
	return all
}
