package inspect

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/store"
)

// Event is something that has happened to a trigger, or to one of its legs.
type Event struct {
	At time.Time `json:"at"`
	// Until is set if it went on for a while.
	Until time.Time `json:"until,omitzero"`
	// Leg is the Index of the one that it concerns, if any.
	Leg *int `json:"leg,omitzero"`
	// Kind is accepted, modified, stopped, ready, joined, setback, taken or finished.
	Kind string `json:"kind"`
	Text string `json:"text"`
}

func timeline(r *store.Record, tenant string) []Event {
	var events []Event
	add := func(at store.Time, leg *int, kind, text string) {
		if at != 0 {
			events = append(events, Event{At: at.Time(), Leg: leg, Kind: kind, Text: text})
		}
	}
	switch {
	case r.Operator != "" && tenant != "":
		add(r.Created, nil, "accepted", "sent by an operator, on behalf of "+r.Upstream)
	case r.Operator != "":
		add(r.Created, nil, "accepted", "sent by the operator "+r.Operator+", on behalf of "+r.Upstream)
	case r.RetryOf == nil:
		add(r.Created, nil, "accepted", "accepted from "+r.Upstream)
	case r.Automatic:
		add(r.Created, nil, "accepted", "created by tcdn, for what "+r.Only+" has missed")
	case r.Backfill:
		add(r.Created, nil, "accepted", "created by an operator, to backfill "+r.Only)
	default:
		add(r.Created, nil, "accepted", "created by an operator, to retry "+cmp.Or(r.Only, "the object lists or metadata"))
	}
	add(r.Edited, nil, "modified", fmt.Sprintf("modified by %s (%s in all)", r.Upstream, text.Count(r.Edits, "time")))
	switch {
	case r.Aborted:
		add(r.Stopped, nil, "stopped", "cancelled by an operator")
	case r.Tidied:
		add(r.Stopped, nil, "stopped", "deleted by "+r.Upstream+", after it had finished")
	default:
		add(r.Stopped, nil, "stopped", "cancelled by "+r.Upstream)
	}
	for i := range r.Legs {
		l := &r.Legs[i]
		if onlyReadLists(l) {
			add(l.Ended, nil, "ready", strings.TrimSuffix("object lists or metadata read; "+l.Live, "; "))
			continue
		}
		if l.Parted { // Its parts stand in its place, so there is no leg to point to.
			if l.Items == 0 {
				add(l.Ended, nil, "ready", "a leg goes in parts, since it is too large for one request or its downstream has several regions")
			}
			continue
		}
		if l.Joined != nil {
			add(r.Created, &i, "joined", joining(l, tenant))
			add(l.Ended, &i, "finished", ending(l))
			continue
		}
		// A stop after the end sets Ready again.
		if l.Items == 0 && l.Ready > r.Created && (l.Ended == 0 || l.Ready <= l.Ended) {
			add(l.Ready, &i, "ready", "ready to be sent")
		}
		if s := l.Setbacks; s != nil {
			add(s.First, &i, "setback", s.Cause)
			if last := &events[len(events)-1]; s.Count > 1 {
				last.Until, last.Text = s.Last.Time(), fmt.Sprintf("%d setbacks, the last: %s", s.Count, s.Cause)
			}
		}
		if l.Taken != l.Ended && l.Items == 0 {
			add(l.Taken, &i, "taken", "taken by the downstream")
		}
		add(l.Ended, &i, "finished", ending(l))
	}
	if r.State.Finished() {
		add(r.Modified, nil, "finished", "the trigger is "+string(r.State))
	}
	slices.SortStableFunc(events, func(a, b Event) int { return a.At.Compare(b.At) })
	return events
}

func ending(l *store.Leg) string {
	if l.State == cdni.Failed && len(l.Faults) > 0 {
		return fmt.Sprintf("failed with %s at %s", l.Faults[0].Code, l.Faults[0].CDN)
	}
	if l.Joined != nil && !l.Joined.Waits {
		return string(l.State) + ", since the other way reports the outcome"
	}
	if l.Skipped() {
		return "skipped, since it is in cdn-path"
	}
	return string(l.State)
}
