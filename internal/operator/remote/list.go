package remote

import (
	"context"
	"fmt"
	"net/http"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/tcdn/tcdn/cdni"
)

// parallelReads is how many triggers of a list are read at a time.
const parallelReads = 8

// Listing is what --json prints of a list.
type Listing struct {
	// Triggers has the newest first.
	Triggers []*Trigger `json:"triggers"`
	// More is set if the limit has left some out, or unread.
	More bool `json:"more"`
}

// v1Collection is the filtered collection of each state that has none of its own (RFC 8007, section 3).
var v1Collection = map[cdni.State]cdni.State{cdni.Cancelling: cdni.Active, cdni.Processed: cdni.Complete, cdni.Cancelled: cdni.Failed}

// locations returns the narrowest collection that has all that a filter selects.
func (s *Server) locations(ctx context.Context, f cdni.Filter) ([]string, error) {
	ctx, cancel := context.WithTimeout(ctx, 4*requestTime)
	defer cancel()
	list, _, err := s.Client.List(ctx, s.Root, cdni.Options{})
	if err != nil {
		return nil, explained(s.Root, err)
	}
	wanted := []cdni.Filter{f}
	if home, ok := v1Collection[f.State]; ok && s.Dialect.Edition() == 1 {
		wanted = append(wanted, cdni.Filter{State: home})
	}
	if list.Triggers == nil {
		wanted = append(wanted, cdni.Filter{})
	}
	for _, filter := range wanted {
		i := slices.IndexFunc(list.Views, func(v cdni.View) bool { return v.Filter == filter })
		if i < 0 && f.Label != "" {
			return nil, nil // Every label in use has a collection.
		}
		if i >= 0 && (filter != cdni.Filter{} || list.Triggers == nil) {
			link := list.Views[i].URL
			if list, _, err = s.Client.List(ctx, link, cdni.Options{}); err != nil {
				return nil, explained(link, err)
			}
			break
		}
	}
	if list.Triggers == nil {
		return nil, fmt.Errorf("%s has no collection of triggers", s.Root)
	}
	return slices.Collect(list.Triggers), nil
}

// List returns up to limit triggers, or all if that is zero. It filters by a label and by states, if
// these are given. It assumes that a collection has its newest triggers last.
func (s *Server) List(ctx context.Context, states []cdni.State, label string, limit int) (*Listing, error) {
	filters := []cdni.Filter{{Label: label}}
	if label == "" && len(states) > 0 {
		filters = nil
		for _, state := range states {
			filters = append(filters, cdni.Filter{State: state})
		}
	}
	out, seen := &Listing{}, map[string]bool{}
	for _, f := range filters {
		remaining, err := s.locations(ctx, f)
		if err != nil {
			return nil, err
		}
		remaining = slices.DeleteFunc(remaining, func(link string) bool { return seen[link] })
		slices.Reverse(remaining)
		for found := 0; len(remaining) > 0 && (limit == 0 || found < limit); {
			batch := remaining[:min(len(remaining), max(limit-found, parallelReads))]
			remaining = remaining[len(batch):]
			triggers, err := s.getAll(ctx, batch)
			if err != nil {
				return nil, err
			}
			for _, t := range triggers {
				seen[t.URL] = true
				if len(states) == 0 || slices.Contains(states, t.State) {
					out.Triggers = append(out.Triggers, t)
					found++
				}
			}
		}
		out.More = out.More || len(remaining) > 0
	}
	slices.SortStableFunc(out.Triggers, func(a, b *Trigger) int { return b.Created.Compare(a.Created) })
	if limit > 0 && len(out.Triggers) > limit {
		out.Triggers, out.More = out.Triggers[:limit], true
	}
	return out, nil
}

// getAll passes over the triggers that have gone since they were listed.
func (s *Server) getAll(ctx context.Context, locations []string) ([]*Trigger, error) {
	triggers := make([]*Trigger, len(locations))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallelReads)
	for i, location := range locations {
		group.Go(func() (err error) {
			triggers[i], err = s.get(ctx, location, nil, 0)
			if statusOf(err) == http.StatusNotFound {
				return nil
			}
			if err == nil {
				s.addProgress(ctx, triggers[i])
			}
			return explained(location, err)
		})
	}
	err := group.Wait()
	return slices.DeleteFunc(triggers, func(t *Trigger) bool { return t == nil }), err
}
