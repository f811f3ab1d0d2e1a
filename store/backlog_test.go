package store

import (
	"slices"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cdni"
)

func TestOpenLegsAreCountedAndDated(t *testing.T) {
	s, _ := newStore(t)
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

func TestNewestMergesUpstreamsAndStates(t *testing.T) {
	s, _ := newStore(t)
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
			if got := slices.Collect(tx.Newest(upstreams[:2], states[:3], below)); !slices.Equal(got, want[i:]) {
				t.Errorf("below the %dth: got %v, want %v", i, got, want[i:])
			}
		}
		return nil
	}))
}
