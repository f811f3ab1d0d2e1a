package store

import (
	"compress/gzip"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/uuid"
	bolt "go.etcd.io/bbolt"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/pgtest"
	file "github.com/tcdn/tcdn/store/internal/bolt"
	"github.com/tcdn/tcdn/store/internal/engine"
)

// Each release wrote its file in testdata, as upgrade_test.go in package scenario describes. It then imported
// that file into PostgreSQL and leased one leg, and pg_dump made the SQL. These are the lines that tell must return for both.
var released = map[string][]string{
	"first": {
		"purge complete, 1 items; 2 legs with 2 items",
		"purge active, 1 items; 2 legs with 2 items",
		"purge pending, 1 items; 2 legs with 2 items",
		"preposition pending, 1 items; 3 legs with 2 items",
	},
	"second": {
		"purge complete, 1 items; 3 legs with 3 items, and a callback",
		"preposition active, 1 items; 3 legs with 3 items",
		"purge pending, 1 items; 3 legs with 3 items",
		"purge active, 1500 items; 14 legs with 9000 items",
	},
}

func unpacked(t *testing.T, name string) []byte {
	packed, err := os.Open(filepath.Join("testdata", name+".gz"))
	must(t, err)
	defer func() { must(t, packed.Close()) }()
	r, err := gzip.NewReader(packed)
	must(t, err)
	data, err := io.ReadAll(r)
	must(t, err)
	return data
}

func releasedFile(t *testing.T, release string) string {
	path := filepath.Join(t.TempDir(), "tcdn.db")
	must(t, os.WriteFile(path, unpacked(t, release+"-release.db"), 0o600))
	return path
}

// tell reads every trigger and plan, and checks that each leg is in the indexes. It returns a line for each trigger, the oldest first.
func tell(t *testing.T, s *Store) (lines []string, held int) {
	must(t, s.View(func(tx *Tx) error {
		tasks, holders := map[LegID]Queued{}, heldLegs(tx)
		for task := range tx.Tasks(0, tx.Queues()...) {
			tasks[task.LegID] = task
		}
		for e := range tx.Newest(tx.Upstreams(), cdni.States(), uuid.Max) {
			r, err := tx.Peek(e.ID)
			must(t, err)
			asked, err := tx.Trigger(e.ID)
			must(t, err)
			items := 0
			for i, l := range r.Legs {
				p, err := tx.Plan(r, i)
				must(t, err)
				id := LegID{r.ID, i}
				if task, _ := r.Queued(i); task != tasks[id] || holders[id] != l.Holder || l.Watched() != slices.Contains(tx.WatchedAt(l.Downstream, l.Location), id) || l.Outlined && p.Origins == nil {
					t.Errorf("the leg %+v is not indexed as it is, or has lost its outline", l)
				}
				items += p.Trigger.Len()
			}
			lines = append(lines, fmt.Sprintf("%s %s, %d items; %d legs with %d items", r.Action, r.State, asked.Len(), len(r.Legs), items))
			if tasks[LegID{r.ID, CallbackLeg}].In.Downstream == CallbackLane {
				lines[len(lines)-1] += ", and a callback"
			}
		}
		held = len(holders)
		return nil
	}))
	slices.Reverse(lines)
	return lines, held
}

func TestTheStoresOfEachReleaseOpenWhole(t *testing.T) {
	t.Parallel()
	server := pgtest.Start(t, "")
	for release, want := range released {
		check := func(what string, s *Store, leased int) {
			if got, held := tell(t, s); !slices.Equal(got, want) || held != leased {
				t.Errorf("the %s release's %s has %d leased legs, and\n%s", release, what, held, strings.Join(got, "\n"))
			}
		}
		path := releasedFile(t, release)
		imported := openShared(t, server.URL(), 0)
		_, err := imported.Import(path)
		must(t, err)
		check("imported file", imported, 0)
		for range 2 {
			s, err := Open(path, Options{NoSync: true})
			must(t, err)
			check("file", s, 0)
			must(t, s.Close())
		}
		url := server.URL()
		server.Ask(url, string(unpacked(t, release+"-release.sql")))
		s := openShared(t, url, 0)
		check("database", s, 1)
		sameDump(t, indexesOf(t, s, engine.Queues, engine.Records), indexesOf(t, imported, engine.Queues, engine.Records))
	}
}

// indexesOf returns every entry but those of some tables.
func indexesOf(t *testing.T, s *Store, except ...engine.Table) string {
	var b strings.Builder
	must(t, s.View(func(tx *Tx) error {
		for table := range engine.TableCount {
			for k, v := range tx.group(table, nil, nil) {
				if !slices.Contains(except, table) {
					fmt.Fprintf(&b, "%s:%x=%x\n", table, k, crc32.ChecksumIEEE(v))
				}
			}
		}
		return nil
	}))
	return b.String()
}

// A kill leaves a file as one of its commits has, so the migration is cut short after each in turn.
func TestAMigrationThatIsKilledGoesOn(t *testing.T) {
	t.Parallel()
	const copies = 2*reindexRecords + 10
	large := func() string {
		path := releasedFile(t, "second")
		db, err := bolt.Open(path, 0o600, &bolt.Options{NoSync: true})
		must(t, err)
		must(t, errors.Join(db.Update(func(tx *bolt.Tx) error {
			records := tx.Bucket([]byte("records"))
			_, first := records.Cursor().First()
			for i := range copies {
				must(t, records.Put(newKey().number(1<<56).number(int64(i)), first))
			}
			return records.Put(newKey().number(2<<56).number(0), []byte("damaged"))
		}), db.Close()))
		return path
	}
	whole, err := Open(large(), Options{NoSync: true})
	must(t, err)
	defer func() { must(t, whole.Close()) }()
	path := large()
	for more := true; more; {
		s := &Store{}
		s.engine, err = file.Open(path, true, &s.absences)
		must(t, err)
		must(t, errors.Join(s.Update(func(tx *Tx) (err error) {
			more, err = tx.reindexSome()
			return err
		}), s.Close()))
	}
	s, err := Open(path, Options{NoSync: true})
	must(t, err)
	defer func() { must(t, s.Close()) }()
	sameDump(t, indexesOf(t, s), indexesOf(t, whole))
	must(t, s.View(func(tx *Tx) error {
		if n := len(slices.Collect(tx.InState("studio", cdni.Complete))); n != copies+1 || tx.Backlog("studio") != 3 {
			t.Errorf("%d are complete, and %d open", n, tx.Backlog("studio"))
		}
		return nil
	}))
}

func TestMovesChangePlacesOnceThoughTheyAreCutShort(t *testing.T) {
	t.Parallel()
	s, err := Open(filepath.Join(t.TempDir(), "tcdn.db"), Options{NoSync: true})
	must(t, err)
	defer func() { must(t, s.Close()) }()
	const count = reindexRecords + 5
	must(t, s.Update(func(tx *Tx) error {
		for range count {
			tx.Put(&Record{ID: uuid.New(), Upstream: "a", State: cdni.Pending, Legs: []Leg{{Downstream: "east", State: cdni.Pending}}})
		}
		tx.PutMoves(Moves{Upstreams: map[string]string{"a": "b", "b": "a"}, Downstreams: map[string]string{"east": "west", "west": "east"}})
		return nil
	}))
	must(t, s.Update(func(tx *Tx) error {
		_, err := tx.moveSome()
		return err
	}))
	must(t, s.FinishMoves())
	must(t, s.FinishMoves())
	must(t, s.View(func(tx *Tx) error {
		east, _ := tx.OpenLegs("east")
		west, _ := tx.OpenLegs("west")
		if got := []int{tx.Backlog("a"), tx.Backlog("b"), east, west}; !slices.Equal(got, []int{0, count, 0, count}) {
			t.Errorf("got %v", got)
		}
		return nil
	}))
}
