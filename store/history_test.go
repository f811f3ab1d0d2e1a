package store

import (
	"errors"
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cdni"
)

func debtsAreCountedWithTheirRecords(t *testing.T, s *Store) {
	expect := func(want map[string]Tally, triggers int) {
		t.Helper()
		must(t, s.View(func(tx *Tx) error {
			listed := len(slices.Collect(tx.FailedAt([]string{"east", "west", OwnPlace}, uuid.Max)))
			if diff := cmp.Diff(want, tx.Tallies()); diff != "" || listed != triggers || tx.UnsettledTriggers("up") != triggers {
				t.Errorf("%d triggers are listed and %d counted, and the tallies differ by\n%s", listed, tx.UnsettledTriggers("up"), diff)
			}
			return nil
		}))
	}
	failed := func(action cdni.Action) *Record {
		return &Record{ID: uuid.Must(uuid.NewV7()), Upstream: "up", Action: action, State: cdni.Failed, Legs: []Leg{
			{Downstream: "east", State: cdni.Failed, GivenUp: true}, {Downstream: "west", State: cdni.Failed},
		}}
	}
	purge, fill := failed(cdni.Purge), failed(cdni.Preposition)
	fill.Faults = []Fault{{Code: cdni.EMeta}}
	must(t, errors.Join(put(s, purge), put(s, fill)))
	expect(map[string]Tally{"east": {Failed: 2, Owed: 1, GivenUp: 1}, "west": {Failed: 2, Owed: 1}, OwnPlace: {Failed: 1}}, 2)

	retry := &Record{ID: uuid.Must(uuid.NewV7()), Upstream: "up", Action: cdni.Purge, State: cdni.Pending, RetryOf: &purge.ID, Legs: []Leg{{Downstream: "east", State: cdni.Pending}}}
	must(t, put(s, retry))
	must(t, edit(s, purge.ID, func(_ *Tx, r *Record) { r.Legs[0].Retry, r.Legs[1].Dismissed = &retry.ID, &Dismissal{Note: "why"} }))
	must(t, s.Update(func(tx *Tx) error {
		tx.Archive(fill)
		return nil
	}))
	expect(map[string]Tally{"east": {Repaying: 1}}, 0)
}

// delivered puts a purge of one URL that three downstreams have carried out.
func delivered(tx *Tx, upstream string, created Time) *Record {
	r := &Record{ID: uuid.Must(uuid.NewV7()), Upstream: upstream, Dialect: cdni.V2, Action: cdni.Purge, State: cdni.Complete, Created: created, Modified: created, Wake: created}
	for i, name := range []string{"east", "west", "north"} {
		r.Legs = append(r.Legs, Leg{Downstream: name, PID: "AS64501:0", State: cdni.Complete, Ready: created, Taken: created, Ended: created, PlanOf: min(i, 1)})
	}
	asked := cdni.Trigger{Action: cdni.Purge, Specs: []cdni.Spec{{Subject: cdni.Content, Type: cdni.URLs, Values: []string{fmt.Sprint("https://w.test/", created)}}}}
	r.ContentBytes = tx.PutContent(r.ID, &Content{Trigger: &asked, Plans: []LegPlan{{0, &Plan{Trigger: asked, Origins: []Part{{}}}}}})
	tx.Put(r)
	return r
}

func receiptsAreReadWithTheKeptAndGoOldestFirst(t *testing.T, s *Store) {
	const count = 2*historyPage + 10
	var all []*Record
	must(t, s.Update(func(tx *Tx) error {
		for i := range count {
			all = append(all, delivered(tx, []string{"studio", "news"}[i%2], Time(i+1)))
		}
		return nil
	}))
	must(t, s.Update(func(tx *Tx) error {
		for i := 0; i < count; i += 3 {
			tx.Archive(all[i])
		}
		return nil
	}))
	expect := func(span Span, wanted func(created int) bool) {
		t.Helper()
		var got, want []string
		for i := count; i > 0; i-- {
			if wanted(i) {
				want = append(want, fmt.Sprint("https://w.test/", i, i%3 == 1))
			}
		}
		must(t, s.View(func(tx *Tx) error {
			for id, r := range tx.History(span, uuid.Max) {
				if r != nil {
					asked, err := tx.Trigger(id)
					must(t, err)
					got = append(got, fmt.Sprint(asked.Specs[0].Values[0], " ", r.Receipt))
				}
			}
			return nil
		}))
		if diff := cmp.Diff(want, got); diff != "" {
			t.Errorf("%+v:\n%s", span, diff)
		}
	}
	expect(Span{}, func(int) bool { return true })
	expect(Span{Upstream: "news", Since: 100, Until: 400}, func(i int) bool { return i%2 == 0 && 100 <= i && i < 400 })

	forget := func(before Time, mostBytes int64) (horizon Time, size int64) {
		for more, err := true, error(nil); more; must(t, err) {
			more, err = s.Forget(before, mostBytes)
		}
		must(t, s.View(func(tx *Tx) error {
			horizon, size = tx.Horizon(), tx.ReceiptBytes()
			return nil
		}))
		return horizon, size
	}
	if horizon, size := forget(0, math.MaxInt64); horizon != 0 || size > 500*count/3 {
		t.Errorf("with all kept, the horizon is %d and the size %d", horizon, size)
	}
	if horizon, _ := forget(101, math.MaxInt64); horizon != 101 {
		t.Errorf("the horizon is %d", horizon)
	}
	expect(Span{}, func(i int) bool { return i > 100 || i%3 != 1 })
	if horizon, size := forget(0, 0); horizon != count-1 || size != 0 {
		t.Errorf("with no room, the horizon is %d and the size %d", horizon, size)
	}
	must(t, s.View(func(tx *Tx) error {
		if _, err := tx.Trigger(all[0].ID); !errors.Is(err, ErrNotFound) {
			t.Errorf("the content of a forgotten receipt: %v", err)
		}
		return nil
	}))
}

// BenchmarkExpiry has the cost of a receipt as the difference between its two results: from being written to being forgotten.
func BenchmarkExpiry(b *testing.B) {
	const perCommit = 128
	for _, receipt := range []bool{false, true} {
		b.Run(fmt.Sprint("receipt=", receipt), func(b *testing.B) {
			s, err := Open(filepath.Join(b.TempDir(), "tcdn.db"), Options{NoSync: true})
			for n := 0; err == nil && n < b.N; n += perCommit {
				var some []*Record
				err = errors.Join(s.Update(func(tx *Tx) error {
					for range perCommit {
						some = append(some, delivered(tx, "studio", Time(n+1)))
					}
					return nil
				}), s.Update(func(tx *Tx) error {
					for _, r := range some {
						if tx.Remove(r.ID); receipt {
							tx.Archive(r)
						}
					}
					return nil
				}))
				if err == nil && n%(8*perCommit) == 0 {
					_, err = s.Forget(Time(n), math.MaxInt64)
				}
			}
			if err = errors.Join(err, s.Close()); err != nil {
				b.Fatal(err)
			}
		})
	}
}
