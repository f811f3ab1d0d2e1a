package capabilities

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/transit/footprint"
	"github.com/tcdn/tcdn/internal/transit/peer"
)

const capacityLimits = "FCI.CapacityLimits"

// Limit is the most that a CDN takes of one measure, in some areas (RFC 9808, section 2.2.1). Its telemetry source is
// left out: the standard defines no way to read one, and an upstream could not reach a downstream's.
type Limit struct {
	Type    string   `json:"limit-type"`
	Hard    *float64 `json:"maximum-hard"`
	Soft    *float64 `json:"maximum-soft,omitzero"`
	Current *float64 `json:"current,omitzero"`
	// Scope is from the drafts, in which a limit may be for some hosts alone.
	Scope jsontext.Value `json:"scope,omitzero"`

	Areas []footprint.Area `json:"-"`
}

type limits struct {
	All peer.List[Limit] `json:"limits"`
	// Total and ByHost are from the first drafts, as Traffic Control's manual has them.
	Total  peer.List[Limit]          `json:"total-limits,omitzero"`
	ByHost peer.List[jsontext.Value] `json:"host-limits,omitzero"`
}

// Load is how near a CDN is to a limit.
type Load int

// The loads, from the least.
const (
	Free Load = iota
	// Busy is at the soft limit or past it, and Full at the hard one.
	Busy
	Full
)

// Load is Free if the CDN does not say how much is in use.
func (l Limit) Load() Load {
	switch {
	case l.Current == nil:
		return Free
	case *l.Current >= *l.Hard:
		return Full
	case l.Soft != nil && *l.Current >= *l.Soft:
		return Busy
	}
	return Free
}

func (a *Advertisement) addLimits(at string, value jsontext.Value, areas []footprint.Area) error {
	// most keeps every sum a whole number in JSON.
	const most = 1e18
	declared, err := peer.Decode[limits](at, value)
	member := "limits"
	if declared.All == nil && declared.Total != nil {
		member, declared.All = "total-limits", declared.Total
	}
	if len(declared.ByHost) > 0 {
		err = cmp.Or(err, peer.ErrorAt(at+".host-limits", "is not in RFC 9808, and tcdn keeps no limits for single hosts"))
	} else if declared.All == nil {
		err = cmp.Or(err, peer.ErrorAt(at+".limits", "is missing"))
	}
	for i, l := range declared.All {
		at := fmt.Sprintf("%s.%s[%d]", at, member, i)
		l.Areas = areas
		switch {
		case l.Type == "" || l.Hard == nil:
			err = cmp.Or(err, peer.ErrorAt(at, "needs a limit-type and a maximum-hard"))
		case slices.ContainsFunc([]*float64{l.Hard, l.Soft, l.Current}, func(n *float64) bool { return n != nil && (*n < 0 || *n > most) }):
			err = cmp.Or(err, peer.ErrorAt(at, "has a number that is below zero, or too large"))
		case l.Scope != nil:
			err = cmp.Or(err, peer.ErrorAt(at+".scope", "is not in RFC 9808, so tcdn cannot tell what the limit applies to"))
		default:
			a.Limits = append(a.Limits, l)
		}
	}
	return err
}

// pool is the downstreams that can take one another's traffic: they serve the same content in the same area.
type pool struct{ content, area, measure string }

// AddLimits adds a downstream's limits to the offer. content identifies which of the upstream's content it serves. Limits of one pool
// are added up. All others stand side by side, and since an upstream keeps to each, it never sends more than can be taken.
func (o *Offer) AddLimits(a *Advertisement, content string) {
	own := map[pool]Limit{}
	for _, l := range a.Limits {
		key := pool{content, footprint.Describe(l.Areas), l.Type}
		if other, twice := own[key]; !twice || *l.Hard < *other.Hard {
			own[key] = l
		}
	}
	if o.limits == nil {
		o.limits = map[pool]Limit{}
	}
	for key, l := range own {
		if sum, more := o.limits[key]; more {
			if l.Soft != nil || sum.Soft != nil {
				l.Soft = new(*cmp.Or(l.Soft, l.Hard) + *cmp.Or(sum.Soft, sum.Hard))
			}
			if l.Current != nil && sum.Current != nil {
				l.Current = new(*l.Current + *sum.Current)
			} else {
				l.Current = nil
			}
			l.Hard = new(*l.Hard + *sum.Hard)
		}
		o.limits[key] = l
	}
}

func (o *Offer) capacity() (all []capability) {
	for _, key := range slices.SortedFunc(maps.Keys(o.limits), func(a, b pool) int { return cmp.Compare(fmt.Sprint(a), fmt.Sprint(b)) }) {
		// One capability has all of a limit's areas. As several, each would be given the whole of it.
		if l := o.limits[key]; len(l.Areas) > 0 {
			all = append(all, capability{capacityLimits, text.Value(limits{All: []Limit{l}}), footprint.Enclosing(l.Areas)})
		}
	}
	return all
}
