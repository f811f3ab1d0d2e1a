package inspect

import (
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// maxShown is how many items of each list a Trigger has.
const maxShown = 100

// Trigger is all that an operator is shown of a trigger.
type Trigger struct {
	Summary
	Dialect    cdni.Dialect         `json:"dialect"`
	Path       []cdni.PID           `json:"cdn-path,omitempty"`
	Labels     []string             `json:"labels,omitempty"`
	Extensions []cdni.ExtensionType `json:"extensions,omitempty"`
	Items      Some[Item]           `json:"items"`
	// Errors are those that belong to no leg.
	Errors    []Fault `json:"errors"`
	Legs      []Leg   `json:"legs"`
	Timeline  []Event `json:"timeline"`
	CanCancel bool    `json:"can-cancel"`
	// CallbackOwed is set while its upstream has yet to take the callback.
	CallbackOwed bool `json:"callback-owed,omitzero"`
	// Joiners are the triggers that have come by other ways, and still want its work. A tenant is shown none.
	Joiners []uuid.UUID `json:"joiners,omitempty"`
	// Settlement is that of its Errors.
	Settlement
}

// Leg is a trigger's share for one downstream.
type Leg struct {
	// Index names it in a request to retry.
	Index int `json:"index"`
	DownstreamState
	// Location is its resource at the downstream, without any query.
	Location string `json:"location,omitempty"`
	// Replaced is set if a modification has put another leg in its place.
	Replaced bool `json:"replaced,omitzero"`
	// Batch is the number of legs that were sent as one, if there are several.
	Batch    int             `json:"batch,omitzero"`
	Objects  *int64          `json:"objects,omitzero"`
	Items    Some[Mapping]   `json:"items"`
	Errors   []Fault         `json:"errors"`
	Widened  []cdni.Widening `json:"widened,omitempty"`
	Retry    *uuid.UUID      `json:"retry,omitzero"`
	CanRetry bool            `json:"can-retry"`
	Settlement
}

// Trigger returns a trigger, with only those of its items that match text. tenant is as in a Query.
func (r *Reader) Trigger(id uuid.UUID, text, tenant string) (t *Trigger, err error) {
	err = r.Store.View(func(tx *store.Tx) error {
		record, err := r.find(tx, id, tenant)
		if err != nil {
			return err
		}
		m := r.newMatcher(text)
		asked, hits, err := m.read(tx, record)
		if err != nil {
			return err
		}
		settlements := r.settlements(tx, record)
		record = r.shownTo(tenant, record)
		l := itemFilter{asked, m, maxShown}
		t = &Trigger{
			Summary: r.summary(record, asked, itemOf(asked.Specs[0], 0), tenant), Dialect: record.Dialect, Path: asked.Path, Labels: record.Labels,
			Items: l.items(), Errors: l.faults(record.Faults), Timeline: timeline(record, tenant), CanCancel: cascade.CanAbort(record) == nil,
			CallbackOwed: record.Callback != nil, Settlement: settlements[store.OwnLeg],
		}
		if hits != nil {
			t.Match = firstCertain(hits).match
		} else if len(m.names) > 0 {
			t.Match = Misses
		}
		for _, j := range record.Joiners {
			if !slices.Contains(t.Joiners, j.Trigger) {
				t.Joiners = append(t.Joiners, j.Trigger)
			}
		}
		for _, e := range asked.Extensions {
			t.Extensions = append(t.Extensions, e.Type)
		}
		for i := range record.Legs {
			if !onlyReadLists(&record.Legs[i]) && !record.Legs[i].Parted {
				shown := l
				if len(t.Legs) >= maxShown && record.Legs[i].Items > 0 { // There may be thousands of parts.
					shown.most = 1
				}
				leg, err := r.leg(tx, record, i, shown, tenant)
				if err != nil {
					return err
				}
				leg.Settlement = settlements[i]
				t.Legs = append(t.Legs, leg)
			}
		}
		if tenant != "" {
			t.forTenant(r.Config().MaskPIDs)
		}
		return nil
	})
	return t, err
}

func (r *Reader) leg(tx *store.Tx, record *store.Record, i int, l itemFilter, tenant string) (Leg, error) {
	stored := &record.Legs[i]
	leg := Leg{
		Index: i, DownstreamState: r.legState(record, stored, tenant), Replaced: stored.Retired, Batch: stored.Batch,
		Objects: stored.Counts.Objects, Widened: stored.Widened, Retry: stored.Retry, CanRetry: r.canRetry(tx, record.ID, i),
	}
	leg.Location, _, _ = strings.Cut(stored.Location, "?")
	if stored.Retired {
		return leg, nil // Its plan and errors point into the trigger as it was.
	}
	plan, err := orEmpty(tx.Plan(record, i))
	faults := stored.Faults
	if err == nil && stored.Archived > 0 { // It speaks for other parts too.
		faults, err = cascade.Faults(tx, record, i)
	}
	if err == nil {
		leg.Items, leg.Errors = l.mappings(plan), l.faults(faults)
	}
	return leg, err
}

func (r *Reader) canRetry(tx *store.Tx, id uuid.UUID, leg int) bool {
	stored, err := tx.Peek(id)
	return err == nil && r.Cascade.CanRetry(tx, stored, leg) == nil
}
