package courier

import (
	"context"
	"slices"

	"github.com/tcdn/tcdn/cascade/internal/alarm"
	"github.com/tcdn/tcdn/cascade/internal/commit"
	"github.com/tcdn/tcdn/cascade/internal/contract"
	"github.com/tcdn/tcdn/cascade/internal/lane"
	"github.com/tcdn/tcdn/cascade/internal/machine"
	"github.com/tcdn/tcdn/store"
)

// watched is the legs at a location.
type watched struct {
	legs []store.LegID
	// alone has those that are all of what was sent. A location that was given out twice may have both kinds.
	alone []store.LegID
	// first is the first of them, and upstream whose it is.
	first    store.Leg
	upstream string
	// strays has an event for each leg that is not this downstream's, or not at its place.
	// A location may be theirs and another's too.
	strays []*commit.Entry
}

func (t trip) watchedAt(location string) (w watched, err error) {
	err = t.View(nil, func(tx Tx) error {
		for _, id := range tx.WatchedAt(t.name, location) {
			record, err := tx.Peek(id.Trigger)
			if err != nil {
				w.legs = []store.LegID{id}
				return err
			}
			switch leg := &record.Legs[id.Leg]; {
			case t.topo.LaneOf(record, leg) != t.name:
				w.strays = append(w.strays, &commit.Entry{Event: machine.Tick{ID: id.Trigger}})
			case machine.LeftBehind(tx, t.to, leg):
				w.strays = append(w.strays, &commit.Entry{Event: machine.Moved{LegID: id, Location: location}})
			case w.legs == nil:
				w.first, w.upstream = *leg, record.Upstream
				fallthrough
			default:
				if w.legs = append(w.legs, id); !machine.Divided(leg) {
					w.alone = append(w.alone, id)
				}
			}
		}
		return nil
	})
	return w, err
}

// Poll implements lane.Worker.
func (c *Courier) Poll(ctx context.Context, p lane.Poll) (r contract.Report, open bool) {
	t := c.trip()
	w, err := t.watchedAt(p.Location)
	if err == nil {
		c.Record(ctx, w.strays)
	} else if w.legs != nil {
		alarm.Sleep(ctx, c.Now().Add(c.restAfter(w.legs[0], err)), nil)
	}
	if w.legs == nil || err != nil {
		return r, false
	}
	open = true
	r = p.Ask(t.to.Driver, w.upstream, w.first.Weight, func(r contract.Report) {
		if open = ctx.Err() == nil && c.Leads(c.name); open && machine.IsNews(&w.first, r) {
			open = t.recordPoll(ctx, w, p.Location, r)
		}
	})
	return r, open
}

// recordPoll reports whether the location is still watched.
func (t trip) recordPoll(ctx context.Context, w watched, location string, r contract.Report) (open bool) {
	events := make([]*commit.Entry, len(w.legs))
	for i, id := range w.legs {
		o := machine.Outcome{Report: r}
		if t.logReport(id, r); slices.Contains(w.alone, id) {
			o.Faults = t.trace(id, r)
		}
		events[i] = &commit.Entry{Event: machine.Polled{LegID: id, Location: location, Outcome: o}}
	}
	t.Record(ctx, events)
	for i, e := range events {
		if len(e.Changes) == 0 {
			open = open || e.Err == nil
		} else if leg := &e.Changes[0].After.Legs[w.legs[i].Leg]; leg.Watched() && leg.Location == location {
			open = true
		}
	}
	return open
}
