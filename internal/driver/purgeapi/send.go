package purgeapi

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/format/text"
)

// entry is one spelling of an item, as the vendor names it. Only a change of config leaves one with an err.
type entry struct {
	item   cdni.Spec
	group  Group
	values []string
	// further is set for each spelling but the first. If the vendor refuses it, the item does not fail.
	further bool
	err     error
}

// place is how far a leg has come. It is what Resume holds.
type place struct {
	Kind string `json:"kind"`
	// Done counts the entries that have been taken or have failed.
	Done int `json:"done"`
	// Most is the entries in the next request. A refusal halves it until the item
	// at fault is alone, or the batch is one that the vendor takes; a success doubles it.
	Most int `json:"most,omitzero"`
	// Pending is the location of the last request, which must finish before the next is made.
	Pending string `json:"pending,omitzero"`
}

// wrapping is room for all of a body but its values.
const wrapping = 32

// size is that of some values in a JSON array.
func size(values []string) (bytes int) {
	for _, v := range values {
		bytes += len(v) + strings.Count(v, `\`) + strings.Count(v, `"`) + len(`"",`)
	}
	return bytes
}

// most returns how many values one request takes.
func (d *Driver) most(g Group) int {
	batch := d.config.Limits.Batch
	return min(batch, cmp.Or(g.Most, batch), cmp.Or(rateOf(d.config.Limits, g.Each).Burst, batch))
}

func (d *Driver) entries(t *cdni.Trigger) (all []entry) {
	for _, item := range driver.Items(t) {
		e := entry{item: item}
		var names [][]string
		target, inexact, err := d.targetOf(item, nil)
		switch {
		case t.Action != cdni.Purge && t.Action != cdni.Invalidate || item.Subject != cdni.Content:
			e.err = driver.Cannot("the downstream CDN can only purge content")
		case inexact != "":
			e.err = driver.Cannot("%s", inexact)
		case err != nil:
			e.err = err
		default:
			e.group, names, e.err = d.names(target)
		}
		if e.err != nil {
			all = append(all, e)
		}
		for i, values := range names {
			e.values, e.further = values, i > 0
			all = append(all, e)
		}
	}
	slices.SortStableFunc(all, func(a, b entry) int { return cmp.Compare(a.group.Name, b.group.Name) })
	return all
}

// batch returns the values of as many entries as fit one request, and how many those are.
func (d *Driver) batch(entries []entry, most int) (values []string, n int) {
	group, bytes, seen := entries[0].group, wrapping, map[string]bool{}
	room, limit := d.most(group), int(d.config.Limits.Bytes)
	for _, e := range entries[:min(len(entries), cmp.Or(most, len(entries)))] {
		fresh := slices.DeleteFunc(slices.Clone(e.values), func(v string) bool { return seen[v] })
		bytes += size(fresh)
		if n > 0 && (e.err != nil || e.group != group || len(values)+len(fresh) > room || limit > 0 && bytes > limit) {
			break
		}
		for _, v := range fresh {
			seen[v] = true
		}
		values, n = append(values, fresh...), n+1
	}
	return values, n
}

// sending is one turn of a leg.
type sending struct {
	*Driver
	cascade.Order
	entries []entry
	at      place
	failed  driver.Failures
	// last is the answer to the last request that was taken.
	last cascade.Report
}

// Send implements cascade.Driver.
func (d *Driver) Send(ctx context.Context, o cascade.Order) cascade.Report {
	s := sending{Driver: d, Order: o, entries: d.entries(o.Trigger), last: Taken(0)}
	if json.Unmarshal([]byte(o.Resume), &s.at) != nil || s.at.Kind != d.config.Kind {
		s.at = place{Kind: d.config.Kind}
	}
	start := s.at
	r := s.run(ctx)
	if r.Verdict == cascade.Refused {
		return r
	}
	if r.Status == nil {
		r.Status = &cdni.Status{State: cdni.Active}
	}
	if r.Status.Errors = s.failed; s.at != start && (r.Verdict != cascade.Answered || s.failed != nil) {
		r.Resume = string(text.JSON(s.at))
	}
	return r
}

func (s *sending) run(ctx context.Context) cascade.Report {
	for began := time.Now(); s.at.Done < len(s.entries); {
		if s.at.Pending != "" {
			if r, goesOn := s.await(ctx); !goesOn {
				return r
			}
		}
		if time.Since(began) > driver.Turn(len(s.entries)) && !s.Merged {
			return s.unfinished(time.Time{}, "")
		}
		if r, goesOn := s.next(ctx); !goesOn {
			return r
		}
	}
	return s.last
}

func (s *sending) unfinished(until time.Time, cause string) cascade.Report {
	if s.at.Done > 0 && !s.Merged {
		cause = strings.TrimSuffix(fmt.Sprintf("%d of %d items sent; %s", s.at.Done, len(s.entries), cause), "; ")
	}
	return cascade.Report{Verdict: cascade.Unfinished, Until: until, Cause: cause}
}

// await goes on once the last request has been carried out.
func (s *sending) await(ctx context.Context) (_ cascade.Report, goesOn bool) {
	switch r := s.Poll(ctx, s.at.Pending, "", 0); {
	case r.Verdict == cascade.Gone || r.Verdict == cascade.Refused:
		s.at = place{Kind: s.at.Kind} // Nothing is known to be done.
	case r.Verdict != cascade.Answered:
		return r, false
	case r.Status.State != cdni.Complete:
		return s.unfinished(time.Now().Add(s.config.Poll), "at work"), false
	default:
		s.last = cascade.Report{Status: r.Status}
	}
	s.at.Pending = ""
	return cascade.Report{}, true
}

// next makes one request.
func (s *sending) next(ctx context.Context) (_ cascade.Report, goesOn bool) {
	first := s.entries[s.at.Done]
	if first.err != nil {
		s.failed.Add(first.item, cdni.ESpec, first.err.Error())
		s.at.Done++
		return cascade.Report{}, true
	}
	values, n := s.batch(s.entries[s.at.Done:], s.at.Most)
	time.Sleep(s.account.lot(first.group))
	at, ok, err := s.account.take(s.config.Limits, first.group, len(values))
	if err != nil {
		return cascade.Report{Verdict: cascade.Deferred, Cause: "its rate limit could not be read", Err: err}, false
	}
	if !ok {
		return s.unfinished(at, "keeping to its rate limit"), false
	}
	select {
	case <-ctx.Done():
		return driver.Failed(ctx.Err()), false
	case <-time.After(time.Until(at)):
	}
	r := s.api.Purge(ctx, Call{first.group, values, s.config.SoftInvalidate && s.Trigger.Action == cdni.Invalidate, s.Key})
	switch {
	case r.Verdict == cascade.Answered:
		if s.at.Done, s.at.Most = s.at.Done+n, min(2*s.at.Most, len(s.entries)); r.Location != "" && s.at.Done < len(s.entries) {
			s.at.Pending = r.Location
			return s.unfinished(time.Now().Add(s.config.Poll), "at work"), false
		}
		s.last = r
	case r.Verdict != cascade.Refused || s.Merged:
		return r, false
	case n > 1:
		s.at.Most = n / 2
	case first.further:
		s.at.Done++
	default:
		s.failed.Add(first.item, r.Code, r.Cause)
		s.at.Done++
	}
	return cascade.Report{}, true
}
