package inspect

import (
	"fmt"
	"path/filepath"
	"runtime"
	"testing"
	"time"

	"github.com/google/uuid"
	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/rewrite"
	"github.com/tcdn/tcdn/store"
)

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func numberedURL(n int) string { return fmt.Sprintf("https://www.example.com/films/segment-%d.ts", n) }

// withReceipts returns a reader of a store that has so many, each of one numberedURL at three downstreams.
func withReceipts(tb testing.TB, count int) *Reader {
	s, err := store.Open(filepath.Join(tb.TempDir(), "tcdn.db"), store.Options{NoSync: true})
	must(tb, err)
	tb.Cleanup(func() { must(tb, s.Close()) })
	owns, err := rewrite.ParseScope("www.example.com")
	must(tb, err)
	c, err := cascade.New(cascade.Config{PID: "AS64500:0", Upstreams: []cascade.Upstream{{Name: "studio", PID: "AS64496:1", Owns: owns}}}, s, zap.NewNop())
	must(tb, err)
	for from := 0; from < count; from += 1000 {
		var some []*store.Record
		must(tb, s.Update(func(tx *store.Tx) error {
			for n := from; n < min(from+1000, count); n++ {
				now := store.At(time.Now())
				r := &store.Record{ID: uuid.Must(uuid.NewV7()), Upstream: c.UpstreamID("studio"), Action: cdni.Purge, State: cdni.Complete, Created: now, Modified: now}
				for i := range 3 {
					r.Legs = append(r.Legs, store.Leg{Downstream: fmt.Sprint("edge", i), PID: "AS64501:0", State: cdni.Complete, Ready: now, Taken: now, Ended: now, PlanOf: min(i, 1)})
				}
				asked := cdni.Trigger{Action: cdni.Purge, Specs: []cdni.Spec{{Subject: cdni.Content, Type: cdni.URLs, Values: []string{numberedURL(n)}}}}
				r.ContentBytes = tx.PutContent(r.ID, &store.Content{Trigger: &asked, Plans: []store.LegPlan{{Plan: &store.Plan{Trigger: asked, Origins: []store.Part{{}}}}}})
				tx.Put(r)
				some = append(some, r)
			}
			return nil
		}))
		must(tb, s.Update(func(tx *store.Tx) error {
			for _, r := range some {
				tx.Archive(r)
			}
			return nil
		}))
	}
	return &Reader{Store: s, Cascade: c, Config: func() *config.Config { return &config.Config{} }}
}

// searchAll calls each for every page of a search.
func searchAll(tb testing.TB, r *Reader, q Query, each func(*Page)) {
	for q.Limit = 10; ; {
		page, err := r.Search(q)
		must(tb, err)
		each(page)
		if q.Below = page.Next; q.Below == uuid.Nil {
			return
		}
	}
}

func TestALongSearchGoesInBoundedSteps(t *testing.T) {
	const count = 2 * searchBudget / perTrigger
	var found []string
	requests, searched := 0, 0
	searchAll(t, withReceipts(t, count), Query{Text: numberedURL(7)}, func(p *Page) {
		requests, searched = requests+1, searched+p.Searched
		for _, s := range p.Triggers {
			found = append(found, fmt.Sprint(s.Item, " ", s.Match, " ", s.Gone))
		}
	})
	if want := numberedURL(7) + " covers true"; requests != 3 || searched != count || len(found) != 1 || found[0] != want {
		t.Errorf("%d requests have read %d triggers and found %q", requests, searched, found)
	}
}

func BenchmarkSearch(b *testing.B) {
	for _, count := range []int{100_000, 1_000_000} {
		b.Run(fmt.Sprint(count), func(b *testing.B) {
			r := withReceipts(b, count)
			var most uint64
			for runtime.GC(); b.Loop(); {
				searchAll(b, r, Query{Text: numberedURL(0), Since: time.Now().Add(-time.Hour)}, func(*Page) {
					var m runtime.MemStats
					runtime.ReadMemStats(&m)
					most = max(most, m.HeapAlloc)
				})
			}
			b.ReportMetric(float64(most)/1e6, "heap-MB")
			must(b, r.Store.View(func(tx *store.Tx) error {
				b.ReportMetric(float64(tx.ReceiptBytes())/float64(count), "B/receipt")
				return nil
			}))
			size, err := r.Store.Size()
			must(b, err)
			b.ReportMetric(float64(size)/float64(count), "disk-B/receipt")
		})
	}
}
