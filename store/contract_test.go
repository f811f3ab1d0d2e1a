package store

import (
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"reflect"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/pgtest"
	"github.com/tcdn/tcdn/internal/testdir"
)

func TestMain(m *testing.M) {
	defer testdir.InMemory()()
	m.Run()
}

func openShared(t *testing.T, url string, lease time.Duration) *Store {
	t.Helper()
	s, err := OpenPostgres(t.Context(), url, PostgresOptions{Lease: lease})
	must(t, err)
	t.Cleanup(func() { _ = s.Close() })
	return s
}

func TestBothStoresMeetTheContract(t *testing.T) {
	t.Parallel()
	run := func(t *testing.T, open func(*testing.T) *Store) {
		for name, clause := range map[string]func(*testing.T, *Store){
			"open legs": openLegsAreCountedAndDated, "newest": newestMergesUpstreamsAndStates, "queues": queuesAreByPriorityAndTasksByTime,
			"model": everyAnswerFollowsFromTheRecords, "refusal": aRefusalWritesNothing, "isolation": updatesLoseNothingOfOneAnother,
			"snapshot": aViewIsASnapshot, "content": contentComesBackWhole, "meter": swapsLoseNothing, "close": aClosedStoreSaysSo,
			"nonces": aNonceIsNewOnceUntilItEnds, "notes": notesComeNewestFirstAndInPages, "size": theSizeCountsWhatIsStored,
			"facts": theLastFactOfANameIsRecalled, "own writes": anUpdateReadsItsOwnWrites, "pages": anyRangeOfAPlanIsReadBack,
			"usage":        usageAddsUpByDayAndGoesOldestFirst,
			"prepositions": prepositionsAreFoundByTheirContent, "debts": debtsAreCountedWithTheirRecords, "receipts": receiptsAreReadWithTheKeptAndGoOldestFirst,
		} {
			t.Run(name, func(t *testing.T) { clause(t, open(t)) })
		}
	}
	t.Run("bbolt", func(t *testing.T) {
		run(t, func(t *testing.T) *Store {
			s, _ := newStore(t)
			return s
		})
	})
	t.Run("postgres", func(t *testing.T) {
		server := pgtest.Start(t, "")
		run(t, func(t *testing.T) *Store { return openShared(t, server.For(t).URL(), 0) })
	})
}

func edit(s *Store, id uuid.UUID, change func(*Tx, *Record)) error {
	return s.Update(func(tx *Tx) error {
		r, err := tx.Get(id)
		if err == nil {
			change(tx, r)
			tx.Put(r)
		}
		return err
	})
}

func peek(t *testing.T, s *Store, id uuid.UUID) (r *Record) {
	t.Helper()
	must(t, s.View(func(tx *Tx) (err error) {
		r, err = tx.Peek(id)
		return err
	}))
	return r
}

func spent(t *testing.T, s *Store, nonce string, until time.Time) bool {
	fresh, err := s.UseNonce(nonce, until)
	if err != nil {
		t.Error(err)
	}
	return !fresh
}

func aNonceIsNewOnceUntilItEnds(t *testing.T, s *Store) {
	past, future := time.Now().Add(-time.Hour), time.Date(9999, 12, 31, 0, 0, 0, 0, time.UTC)
	var fresh atomic.Int32
	var wg sync.WaitGroup
	for i := range 40 {
		wg.Go(func() {
			if spent(t, s, fmt.Sprint("ended", i), past); !spent(t, s, fmt.Sprint(i%4), future) {
				fresh.Add(1)
			}
		})
	}
	wg.Wait()
	got := []bool{spent(t, s, "ended39", future), spent(t, s, "ended39", past), spent(t, s, "other", past), spent(t, s, "ended39", future), spent(t, s, "0", future)}
	if want := []bool{false, true, false, true, true}; fresh.Load() != 4 || !slices.Equal(got, want) {
		t.Errorf("%d of 4 were new; then spent %v, want %v", fresh.Load(), got, want)
	}
}

func theLastFactOfANameIsRecalled(t *testing.T, s *Store) {
	if fact, err := s.Recall("a"); err != nil || fact != nil {
		t.Errorf("an empty store recalls %q, %v", fact, err)
	}
	must(t, errors.Join(s.Remember("a", []byte("first")), s.Remember("a", []byte("second")), s.Remember("b", []byte("other")), s.Remember("b", nil)))
	for name, want := range map[string]string{"a": "second", "b": "", "c": ""} {
		if fact, err := s.Recall(name); err != nil || string(fact) != want {
			t.Errorf("%s is %q, %v; want %q", name, fact, err, want)
		}
	}
}

func notesComeNewestFirstAndInPages(t *testing.T, s *Store) {
	for i := range 5 {
		must(t, s.Note(fmt.Append(nil, i)))
	}
	var pages []string
	for below := uuid.Max; len(pages) < 4; {
		notes, err := s.Notes(below, 2)
		must(t, err)
		pages = append(pages, "")
		for _, n := range notes {
			pages[len(pages)-1], below = pages[len(pages)-1]+string(n.Data), n.ID
		}
	}
	if !slices.Equal(pages, []string{"43", "21", "0", ""}) {
		t.Errorf("the pages are %q", pages)
	}
}

func theSizeCountsWhatIsStored(t *testing.T, s *Store) {
	const stored = 1 << 20
	r, noise := newRecord(), make([]byte, stored)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise) // It never fails.
	must(t, s.Update(func(tx *Tx) error {
		tx.PutContent(r.ID, &Content{Trigger: &cdni.Trigger{Action: cdni.Purge, Labels: []string{hex.EncodeToString(noise[:stored/2])}}})
		tx.Put(r)
		return nil
	}))
	if size, err := s.Size(); err != nil || size < stored/2 || size > 2*stored {
		t.Errorf("its size is %d, %v", size, err)
	}
}

func aRefusalWritesNothing(t *testing.T, s *Store) {
	r, refusal := newRecord(), errors.New("no")
	err := s.Update(func(tx *Tx) error {
		tx.Put(r)
		tx.PutPause("east", 1)
		return refusal
	})
	if !errors.Is(err, refusal) || dump(t, s) != dumpOf(nil, nil) {
		t.Errorf("got %v, and\n%s", err, dump(t, s))
	}
}

// contend has many goroutines, spread over some stores, race for one key, one fingerprint and one record.
func contend(t *testing.T, stores ...*Store) {
	counter := newRecord()
	counter.Key, counter.DedupIndexed = "", false
	must(t, put(stores[0], counter))
	const racers, prizes = 20, 10
	var wg sync.WaitGroup
	var won atomic.Int64
	for i := range racers * prizes {
		s, r := stores[i%len(stores)], newRecord()
		r.Key, r.Fingerprint[0], r.Upstream = fmt.Sprint(i/racers), byte(i/racers), "up"
		byKey := i/racers%2 == 0
		if r.DedupIndexed = !byKey; r.DedupIndexed {
			r.Key, r.Upstream = "", fmt.Sprint("up", i)
		}
		wg.Go(func() {
			first := false
			err := s.Update(func(tx *Tx) (err error) {
				var rivals []*Record
				if byKey {
					_, err = tx.ByKey(r.Upstream, r.Key)
				} else if rivals, err = tx.Twins(r.Fingerprint, 1); err == nil && rivals == nil {
					err = ErrNotFound
				}
				if first = errors.Is(err, ErrNotFound); !first {
					return err
				}
				tx.Put(r)
				return nil
			})
			if first {
				won.Add(1)
			}
			if err = errors.Join(err, edit(s, counter.ID, func(_ *Tx, r *Record) { r.Edits++; r.Revision += 2 })); err != nil {
				t.Error(err)
			}
		})
	}
	if wg.Wait(); won.Load() != prizes || peek(t, stores[0], counter.ID).Edits != racers*prizes {
		t.Errorf("%d have won, and %d edits are left", won.Load(), peek(t, stores[0], counter.ID).Edits)
	}
}

func updatesLoseNothingOfOneAnother(t *testing.T, s *Store) { contend(t, s) }

func aViewIsASnapshot(t *testing.T, s *Store) {
	r := newRecord()
	must(t, put(s, r))
	must(t, s.View(func(tx *Tx) error {
		before := tx.Backlog("up")
		must(t, edit(s, r.ID, func(_ *Tx, r *Record) { r.State = cdni.Complete }))
		seen, err := tx.Peek(r.ID)
		if err == nil && (seen.State != cdni.Pending || tx.Backlog("up") != before) {
			t.Errorf("it sees a later commit: %s", seen.State)
		}
		return err
	}))
}

func contentComesBackWhole(t *testing.T, s *Store) {
	r := newRecord()
	must(t, put(s, r))
	large := &cdni.Trigger{Action: "\x00\xff", Specs: []cdni.Spec{{Values: slices.Repeat([]string{"https://w.test/a"}, 100_000)}}}
	must(t, edit(s, r.ID, func(tx *Tx, r *Record) {
		tx.PutContent(r.ID, &Content{Trigger: large, Derived: &[]string{"found"}})
	}))
	must(t, s.View(func(tx *Tx) error {
		_, err0 := tx.Peek(r.ID)
		got, err1 := tx.Trigger(r.ID)
		derived, err2 := tx.Derived(r.ID)
		_, err3 := tx.Plan(r, 0)
		if _, err := tx.Plan(r, 1); !errors.Is(err, ErrNotFound) || !reflect.DeepEqual(got, large) || !slices.Equal(derived, []string{"found"}) {
			t.Errorf("got %v and %v, or another trigger", err, derived)
		}
		return errors.Join(err0, err1, err2, err3)
	}))
	must(t, s.Update(func(tx *Tx) error { tx.Remove(r.ID); return nil }))
	if err := s.View(func(tx *Tx) error { _, err := tx.Trigger(r.ID); return err }); !errors.Is(err, ErrNotFound) {
		t.Errorf("once it is removed: %v", err)
	}
}

func swapAmong(t *testing.T, stores ...*Store) {
	var wg sync.WaitGroup
	for i := range 200 {
		wg.Go(func() {
			if err := stores[i%len(stores)].Swap("m", func(state []byte) []byte { return append(slices.Clip(state), 0) }); err != nil {
				t.Error(err)
			}
		})
	}
	wg.Wait()
	must(t, stores[0].Swap("m", func(state []byte) []byte {
		if len(state) != 200 {
			t.Errorf("%d swaps are left", len(state))
		}
		return state
	}))
}

func swapsLoseNothing(t *testing.T, s *Store) { swapAmong(t, s) }

func aClosedStoreSaysSo(t *testing.T, s *Store) {
	must(t, errors.Join(s.Check(), s.Close()))
	if err := put(s, newRecord()); err == nil {
		t.Errorf("got %v", err)
	}
}

func openLegsAreCountedAndDated(t *testing.T, s *Store) {
	const second = Time(time.Second / time.Microsecond)
	older, newer := newRecord(), newRecord()
	older.Created, newer.Created, newer.Key = 5*second+7, 9*second, ""
	expect := func(count int, oldest Time) {
		t.Helper()
		must(t, s.View(func(tx *Tx) error {
			if n, at := tx.OpenLegs("east"); n != count || at != oldest {
				t.Errorf("got %d since %d, want %d since %d", n, at, count, oldest)
			}
			return nil
		}))
	}
	finish := func(id uuid.UUID) {
		must(t, s.Update(func(tx *Tx) error {
			r, err := tx.Get(id)
			if err == nil {
				r.Legs[0].State, r.Legs[0].Task = cdni.Complete, 0
				tx.Put(r)
			}
			return err
		}))
	}
	must(t, put(s, older))
	must(t, put(s, newer))
	expect(2, 5*second)
	finish(older.ID)
	expect(1, 9*second)
	finish(newer.ID)
	expect(0, 0)
}

func newestMergesUpstreamsAndStates(t *testing.T, s *Store) {
	upstreams, states := []string{"up", "up2", "u"}, []cdni.State{cdni.Pending, cdni.Failed, cdni.Complete, cdni.Active}
	var want []uuid.UUID
	for i := range 36 {
		r := newRecord()
		r.Upstream, r.State, r.Key = upstreams[i%3], states[i%4], ""
		if must(t, put(s, r)); i%3 < 2 && i%4 < 3 {
			want = slices.Insert(want, 0, r.ID)
		}
	}
	must(t, s.View(func(tx *Tx) error {
		for i, below := range append([]uuid.UUID{uuid.Max}, want...) {
			if got := slices.Collect(tx.Newest(upstreams[:2], states[:3], below)); !slices.EqualFunc(got, want[i:], func(e Entry, id uuid.UUID) bool { return e.ID == id }) {
				t.Errorf("below the %dth: got %v, want %v", i, got, want[i:])
			}
		}
		return nil
	}))
}

func queuesAreByPriorityAndTasksByTime(t *testing.T, s *Store) {
	for _, c := range [][2]int{{0, 30}, {-100, 1}, {0, 20}, {100, 40}} {
		r := newRecord()
		r.Priority, r.Legs[0].Due, r.Key = c[0], Time(c[1]), ""
		must(t, put(s, r))
	}
	must(t, s.View(func(tx *Tx) error {
		var got [][2]int
		for _, q := range tx.Queues() {
			for task := range tx.Tasks(0, q) {
				got = append(got, [2]int{q.Priority, int(task.Due)})
			}
		}
		if want := [][2]int{{100, 40}, {0, 20}, {0, 30}, {-100, 1}}; !slices.Equal(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
		return nil
	}))
}

func anUpdateReadsItsOwnWrites(t *testing.T, s *Store) {
	r := newRecord()
	r.Legs[0].Behind = &Wait{For: LegID{uuid.New(), 3}, Mark: Mark{2, -1}}
	must(t, s.Update(func(tx *Tx) error {
		sees := func() string {
			_, byKey := tx.ByKey("up", "k")
			twins, _ := tx.Twins(r.Fingerprint, 1) // An error fails the Update.
			return fmt.Sprint(byKey, len(twins), tx.Backlog("up"), len(tx.Queues()), slices.Collect(maps.Values(maps.Collect(tx.Waiters(r.Legs[0].Behind.For)))))
		}
		tx.Put(r)
		with := sees()
		tx.Remove(r.ID)
		if without := sees(); with != "<nil> 1 1 1 [{2 -1}]" || without != "no such trigger 0 0 0 []" {
			t.Errorf("it sees %s, and then %s", with, without)
		}
		return nil
	}))
}
