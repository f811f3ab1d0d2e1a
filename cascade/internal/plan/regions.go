package plan

import (
	"slices"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// ByRegion returns a leg for each region of the downstream, or nil if it has none or the leg is for one of them. A leg
// for a region that has gone is divided anew, since any of today's may have taken over its caches.
func (d *Downstream) ByRegion(l *store.Leg, whole *store.Plan) (legs []Leg) {
	if len(d.Regions) == 0 || len(whole.Trigger.Specs) == 0 {
		return nil
	}
	regions := d.Regions[whole.Trigger.Specs[0].Subject]
	if slices.Contains(regions, l.Region) {
		return nil
	}
	for i, region := range regions {
		legs = append(legs, Leg{store.Leg{
			State: cdni.Pending, Route: l.Route, Held: l.Held, Overtaken: l.Overtaken, Live: l.Live,
			Merge: l.Merge, LargeBytes: l.LargeBytes, Verifiable: l.Verifiable, Items: l.Items, MostItems: l.MostItems,
		}, whole})
		legs[i].enter(region)
		if i == 0 {
			legs[i].Widened = l.Widened
		}
	}
	return legs
}

// enter makes it a leg for one region, which shares no request with another region's.
func (l *Leg) enter(region string) {
	l.Region = region
	if region != "" && l.Merge.Group != 0 {
		l.Merge.Group = (l.Merge.Group ^ digestOf(region)) | 1
	}
}
