package store

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/uuid"
	bolt "go.etcd.io/bbolt"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store/internal/engine"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newStore(t *testing.T) (*Store, string) {
	path := filepath.Join(t.TempDir(), "data", "tcdn.db")
	s, err := Open(path, Options{})
	must(t, err)
	t.Cleanup(func() { _ = s.Close() })
	return s, path
}

func newRecord() *Record {
	return &Record{
		ID: uuid.Must(uuid.NewV7()), Upstream: "up", State: cdni.Pending, Wake: 9, Labels: []string{"a=b"},
		Key: "k", Fingerprint: []byte("0123456789abcdef"), DedupIndexed: true,
		Legs: []Leg{{Downstream: "east", State: cdni.Pending, Task: Send, Due: 5}, {Downstream: "west", State: cdni.Active, Location: "/1"}},
	}
}

func put(s *Store, r *Record) error {
	return s.Update(func(tx *Tx) error {
		tx.PutContent(r.ID, &Content{Trigger: &cdni.Trigger{Action: cdni.Purge}, Plans: []LegPlan{{0, &Plan{}}}})
		tx.Put(r)
		return nil
	})
}

// sizes names each bucket that is not empty, with its number of keys.
func sizes(t *testing.T, s *Store) string {
	var all []string
	path := filepath.Join(t.TempDir(), "copy.db")
	must(t, Save(path, s.Backup))
	db, err := bolt.Open(path, 0, &bolt.Options{ReadOnly: true})
	must(t, err)
	must(t, db.View(func(tx *bolt.Tx) error {
		for name := range strings.FieldsSeq("records content states labels keys twins queues watches wakes ranks pauses waiters fills nonces") {
			if n := tx.Bucket([]byte(name)).Stats().KeyN; n > 0 {
				all = append(all, fmt.Sprint(name, ":", n))
			}
		}
		return nil
	}))
	must(t, db.Close())
	must(t, s.View(func(tx *Tx) error {
		all = append(all, fmt.Sprint("open:", tx.Backlog("up")))
		return nil
	}))
	return strings.Join(all, " ")
}

func TestIndexesFollowTheRecord(t *testing.T) {
	t.Parallel()
	s, _ := newStore(t)
	r := newRecord()
	must(t, put(s, r))
	for _, step := range []struct {
		change func(*Tx, *Record)
		want   string
	}{
		{func(tx *Tx, r *Record) { r.Legs[0].Due, r.Legs[0].Failures, r.Priority, r.Wake = 7, 1, 3, 8; tx.Put(r) },
			"records:1 content:2 states:1 labels:1 keys:1 twins:1 queues:1 watches:1 wakes:1 ranks:1 open:1"},
		{func(tx *Tx, r *Record) { r.Legs[0].Task, r.Legs[0].Location, r.Labels = None, "/2", nil; tx.Put(r) },
			"records:1 content:2 states:1 keys:1 twins:1 watches:2 wakes:1 ranks:1 open:1"},
		{func(tx *Tx, r *Record) { r.Deleted, r.Legs[1].Task = true, Stop; tx.Put(r) },
			"records:1 content:2 states:1 queues:1 watches:2 wakes:1 open:0"},
		{func(tx *Tx, r *Record) { tx.Remove(r.ID) }, "open:0"},
	} {
		must(t, s.Update(func(tx *Tx) error {
			r, err := tx.Get(r.ID)
			if err == nil {
				step.change(tx, r)
			}
			return err
		}))
		if got := sizes(t, s); got != step.want {
			t.Fatalf("got  %s\nwant %s", got, step.want)
		}
	}
}

// counting counts the puts and deletes of an engine, but for those of the counts, which all the triggers of a commit share.
type counting struct {
	engine.Engine
	writes *int
}

type countingTx struct {
	engine.Tx
	writes *int
}

func (c counting) Update(fn func(engine.Tx) error) error {
	return c.Engine.Update(func(tx engine.Tx) error { return fn(countingTx{tx, c.writes}) })
}

func (c countingTx) Put(t engine.Table, key, value []byte) {
	*c.writes++
	c.Tx.Put(t, key, value)
}

func (c countingTx) Delete(t engine.Table, key []byte) {
	*c.writes++
	c.Tx.Delete(t, key)
}

func TestATriggerWithThreeLegsCostsNineWrites(t *testing.T) {
	t.Parallel()
	s, _ := newStore(t)
	writes := 0
	s.engine = counting{s.engine, &writes}
	r, c := &Record{ID: uuid.New(), Upstream: "up", State: cdni.Pending, Wake: 9}, &Content{Trigger: &planOf(1).Trigger}
	for i, name := range []string{"east", "west", "north"} {
		r.Legs, c.Plans = append(r.Legs, Leg{Downstream: name, State: cdni.Pending, Task: Send, Due: 5}), append(c.Plans, LegPlan{i, planOf(i + 1)})
	}
	must(t, s.Update(func(tx *Tx) error {
		tx.PutContent(r.ID, c)
		tx.Put(r)
		return nil
	}))
	must(t, s.Update(func(tx *Tx) error {
		for leg, state := range []cdni.State{cdni.Active, cdni.Active, cdni.Complete} {
			r = r.Clone()
			r.State, r.Legs[leg].State, r.Legs[leg].Task = state, cdni.Complete, None
			tx.Put(r)
		}
		return nil
	}))
	if writes != 9 {
		t.Errorf("it took %d", writes)
	}
}

func TestABadFileIsExplainedAndLeftUntouched(t *testing.T) {
	t.Parallel()
	edit := func(fn func(*bolt.Tx) error) func(string, []byte) error {
		return func(path string, _ []byte) error {
			db, err := bolt.Open(path, 0o600, nil)
			if err != nil {
				return err
			}
			return errors.Join(db.Update(fn), db.Close())
		}
	}
	page := os.Getpagesize()
	for name, c := range map[string]struct {
		spoil func(path string, data []byte) error
		want  string
	}{
		"newer":   {edit(func(tx *bolt.Tx) error { return tx.Bucket([]byte("meta")).Put([]byte("format"), []byte("99")) }), "has format 99"},
		"foreign": {edit(func(tx *bolt.Tx) error { return tx.DeleteBucket([]byte("meta")) }), "not a tcdn store"},
		"text":    {func(p string, _ []byte) error { return os.WriteFile(p, []byte("pid: AS64500:0\n"), 0o600) }, "not a tcdn store"},
		"short":   {func(p string, d []byte) error { return os.WriteFile(p, d[:3*page], 0o600) }, "damaged"},
		"garbled": {func(p string, d []byte) error {
			return os.WriteFile(p, slices.Concat(d[:2*page], bytes.Repeat([]byte{0xa5}, len(d)-2*page)), 0o600)
		}, "damaged"},
	} {
		t.Run(name, func(t *testing.T) {
			s, path := newStore(t)
			must(t, errors.Join(put(s, newRecord()), s.Close()))
			data, err := os.ReadFile(path)
			must(t, errors.Join(err, c.spoil(path, data)))
			before, err := os.ReadFile(path)
			must(t, err)
			if _, err := Open(path, Options{}); err == nil || !strings.Contains(err.Error(), c.want) || !strings.Contains(err.Error(), path) {
				t.Errorf("got %v, want %q", err, c.want)
			}
			if after, _ := os.ReadFile(path); !bytes.Equal(before, after) {
				t.Error("the file was changed")
			}
		})
	}
}

func TestCompactShrinksAndKeepsTheRest(t *testing.T) {
	t.Parallel()
	s, path := newStore(t)
	kept := newRecord()
	must(t, put(s, kept))
	want := sizes(t, s)
	var expired []*Record
	for range 2000 {
		r := newRecord()
		r.Key, r.DedupIndexed, r.Reason = "", false, strings.Repeat("x", 1000)
		expired = append(expired, r)
	}
	for _, change := range []func(*Tx, *Record){(*Tx).Put, func(tx *Tx, r *Record) { tx.Remove(r.ID) }} {
		must(t, s.Update(func(tx *Tx) error {
			for _, r := range expired {
				change(tx, r)
			}
			return nil
		}))
	}
	must(t, s.Close())
	_, after, err := Compact(path)
	must(t, err)
	s, err = Open(path, Options{})
	must(t, err)
	defer func() { must(t, s.Close()) }()
	if got := sizes(t, s); after > 1<<20 || got != want {
		t.Errorf("%d bytes hold %s, want %s", after, got, want)
	}
}

func TestAPanicOfTheCallersIsNoDamagedStore(t *testing.T) {
	t.Parallel()
	s, _ := newStore(t)
	for _, run := range []func(func(*Tx) error) error{s.View, s.Update} {
		err := run(func(tx *Tx) error { return errors.New(tx.Upstreams()[0]) })
		if err == nil || errors.Is(err, ErrCorrupt) || !strings.Contains(err.Error(), "bolt_test.go") {
			t.Errorf("got %v", err)
		}
	}
}
