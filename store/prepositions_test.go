package store

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store/internal/engine"
)

func prepositionsAreFoundByTheirContent(t *testing.T, s *Store) {
	random := rand.New(rand.NewPCG(8007, 2))
	url := func() string {
		folder := oneOf(random, "w.test/film/", "w.test/", "w.test/Film/", "w.test/film/1/", "x.test/", "w.test/"+strings.Repeat("long", 800)+"/")
		return fmt.Sprint(folder, random.IntN(12), oneOf(random, "", "?from=/a/"))
	}
	var records []*Record
	covers := map[uuid.UUID][]string{}
	for round := range 30 {
		must(t, s.Update(func(tx *Tx) error {
			r := &Record{ID: uuid.Must(uuid.NewV7()), Upstream: oneOf(random, someUpstreams...), Action: cdni.Preposition, State: cdni.Pending, Created: 1, Covered: round%7 > 0}
			r.Window.Start, covers[r.ID] = oneOf[Time](random, 0, 9), []string{url(), url(), url()}
			tx.PutContent(r.ID, &Content{Cover: covers[r.ID]})
			tx.Put(r)
			records = append(records, r)
			i := random.IntN(len(records))
			records[i] = records[i].Clone()
			oneOf(random, func(r *Record) { r.Upstream = someUpstreams[0] }, func(r *Record) { r.State = cdni.Complete }, func(r *Record) { r.Edits++ })(records[i])
			tx.Put(records[i])
			return nil
		}))
		for range 10 {
			named, start := url(), url()
			start = start[:random.IntN(len(start))]
			purged := oneOf(random, Overlap{URLs: []string{named}}, Overlap{Starts: []string{start}})
			purged.Matches = func(key string) bool { return strings.HasPrefix(strings.ToLower(key), strings.ToLower(start)) }
			var want []uuid.UUID
			for _, r := range records {
				meets := slices.ContainsFunc(covers[r.ID], func(key string) bool {
					return slices.Contains(purged.URLs, key) || purged.Starts != nil && purged.Matches(key)
				})
				if r.Upstream == "up" && !r.State.Finished() && (r.Edits > 0 || r.Window.Start == 0 && (meets || !r.Covered)) {
					want = append(want, r.ID)
				}
			}
			must(t, s.View(func(tx *Tx) error {
				if got := tx.Prepositions("up", 5, purged); !slices.Equal(got, want) || want != nil && !tx.Prepositioning("up", 5) {
					t.Fatalf("%.40q and %.40q find %d, want %d", purged.URLs, purged.Starts, len(got), len(want))
				}
				return nil
			}))
		}
	}
	must(t, s.Update(func(tx *Tx) error {
		for _, r := range records {
			tx.Remove(r.ID)
		}
		for k := range tx.group(engine.Fills, nil, nil) {
			t.Errorf("%.40q is left", k)
		}
		if n := tx.OpenPrepositions("up"); n != 0 {
			t.Errorf("%d are counted", n)
		}
		return nil
	}))
}
