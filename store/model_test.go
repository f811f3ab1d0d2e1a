package store

import (
	"cmp"
	"fmt"
	"iter"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	gocmp "github.com/google/go-cmp/cmp"
	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cdni"
)

// The universe is small, but has more rows of a kind than fit a first page.
var (
	someUpstreams   = []string{"up", "up2"}
	someDownstreams = []string{"", "east", "east2"}
	someLabels      = []string{"a=b", "a=bc"}
	someStates      = []cdni.State{cdni.Active, cdni.Complete, cdni.Pending}
	somePriorities  = []int{-100, 0, 7}
	someKeys        = []string{"k", "k\xff", "K"}
	// Two are alike for longer than a key has room for. They are in the order of their hashes.
	someLocations = []string{"/1", "/10", "/\xff", strings.Repeat("x", 8000) + "a", strings.Repeat("x", 8000) + "b"}
)

// answers has a list for each question.
type answers map[string][]string

func (a answers) add(question string, answer ...any) {
	question = abridged(question)
	a[question] = append(a[question], abridged(fmt.Sprint(answer...)))
}

var longRun = strings.Repeat("x", 8000)

func abridged(s string) string { return strings.ReplaceAll(s, longRun, "x…") }

func (a answers) String() string {
	var b strings.Builder
	for _, q := range slices.Sorted(maps.Keys(a)) {
		fmt.Fprintf(&b, "%q: %q\n", q, a[q])
	}
	return b.String()
}

// dump asks a store all that it can be asked.
func dump(t *testing.T, s *Store) string {
	t.Helper()
	a := answers{}
	must(t, s.View(func(tx *Tx) error {
		a.ofUpstreams(tx)
		a.ofDownstreams(tx)
		for id, at := range tx.Wakes(0) {
			a.add("wakes", at, id)
		}
		paused, _ := tx.Pauses()
		a.add("pauses", paused)
		return nil
	}))
	return a.String()
}

func (a answers) ofUpstreams(tx *Tx) {
	a.add("upstreams", tx.Upstreams())
	for e := range tx.Newest(someUpstreams, someStates, uuid.Max) {
		r, _ := tx.Peek(e.ID) // A nil one panics.
		a.add("newest", *r)
	}
	for _, up := range someUpstreams {
		a.add(up+" backlog", tx.Backlog(up))
		a.add(up+" labels", slices.Collect(tx.Labels(up, "")))
		for _, state := range someStates {
			for e := range tx.InState(up, state) {
				a.add(up+" "+string(state), e)
			}
		}
		for _, label := range append(someLabels, "\x00", "\xff") {
			for _, e := range slices.Backward(slices.Collect(tx.Labelled(up, label, uuid.Max))) {
				a.add(up+" "+label, e)
			}
		}
		for _, key := range someKeys {
			if r, err := tx.ByKey(up, key); err == nil {
				a.add(up+" "+key, r.ID)
			}
		}
		for _, priority := range somePriorities {
			question := fmt.Sprint(up, " above ", priority)
			for id := range tx.Outranking(up, priority) {
				a.add(question, id)
				slices.Sort(a[question])
			}
		}
	}
}

func (a answers) ofDownstreams(tx *Tx) {
	a.add("downstreams", tx.Downstreams())
	held := heldLegs(tx)
	a.add("held", len(held))
	for _, d := range someDownstreams {
		n, _ := tx.OpenLegs(d)
		a.add(d+" open", n)
		queues := slices.DeleteFunc(tx.Queues(), func(q Queue) bool { return q.Downstream != d })
		for task := range tx.Tasks(0, queues...) {
			a.add(d+" tasks", task)
		}
		for _, from := range []string{"", someLocations[4]} {
			for location := range tx.Locations(d, from) {
				for _, leg := range tx.WatchedAt(d, location) {
					a.add(d+" watched from "+from, location, leg)
				}
			}
		}
	}
}

// dumpOf works out the same from the records alone, which are in order.
func dumpOf(records []*Record, pauses map[string]Time) string {
	a := answers{}
	visible := slices.DeleteFunc(slices.Clone(records), func(r *Record) bool { return r.Deleted })
	var upstreams []string
	for _, r := range slices.Backward(visible) {
		a.add("newest", *r)
	}
	for _, up := range someUpstreams {
		backlog, labels := 0, []string(nil)
		for _, r := range visible {
			if r.Upstream != up {
				continue
			}
			entry := Entry{ID: r.ID, Edition: uint8(r.Dialect.Edition())}
			if upstreams, labels = include(upstreams, up), append(labels, r.Labels...); !r.State.Finished() {
				backlog++
			}
			for _, which := range append([]string{string(r.State)}, r.Labels...) {
				a.add(up+" "+which, entry)
			}
			if r.Key != "" {
				a.add(up+" "+r.Key, r.ID)
			}
			for _, priority := range somePriorities {
				if r.State == cdni.Pending && r.Priority > priority {
					a.add(fmt.Sprint(up, " above ", priority), r.ID)
				}
			}
		}
		a.add(up+" backlog", backlog)
		a.add(up+" labels", slices.Compact(slices.Sorted(slices.Values(labels))))
	}
	for _, r := range slices.SortedStableFunc(slices.Values(records), func(x, y *Record) int { return cmp.Compare(x.Wake, y.Wake) }) {
		if r.Wake != 0 {
			a.add("wakes", r.Wake, r.ID)
		}
	}
	a.add("upstreams", upstreams)
	a.add("pauses", pauses)
	a.ofLegs(records)
	return a.String()
}

func (a answers) ofLegs(records []*Record) {
	type leg struct {
		*Leg
		id LegID
		of *Record
	}
	var downstreams []string
	for _, d := range someDownstreams {
		var legs []leg
		open := 0
		for _, r := range records {
			for i := range r.Legs {
				if l := &r.Legs[i]; l.Downstream == d {
					if legs = append(legs, leg{l, LegID{Trigger: r.ID, Leg: i}, r}); !l.State.Finished() {
						open++
					}
				}
			}
		}
		a.add(d+" open", open)
		for _, l := range slices.SortedStableFunc(slices.Values(legs), func(x, y leg) int { return cmp.Compare(x.Location, y.Location) }) {
			for _, from := range []string{"", someLocations[4]} {
				if l.Watched() && l.Location >= from {
					downstreams = include(downstreams, d)
					a.add(d+" watched from "+from, l.Location, l.id)
				}
			}
		}
		slices.SortStableFunc(legs, func(x, y leg) int { return cmp.Compare(x.Due, y.Due) })
		for _, l := range legs {
			if l.Task != None && l.Holder == 0 {
				downstreams = include(downstreams, d)
				task := Queued{LegID: l.id, In: Queue{d, l.of.Upstream, l.Class(), l.of.Priority}, Due: l.Due, Merge: map[Task]Merge{Send: l.Merge}[l.Task], LargeBytes: l.LargeBytes}
				a.add(d+" tasks", task)
			}
		}
	}
	held := 0
	for _, r := range records {
		held += len(slices.DeleteFunc(slices.Clone(r.Legs), func(l Leg) bool { return l.Holder == 0 }))
	}
	a.add("held", held)
	a.add("downstreams", downstreams)
}

// oneOf favours the first.
func oneOf[T any](random *rand.Rand, all ...T) T { return all[random.IntN(len(all))*random.IntN(2)] }

func shake(random *rand.Rand, r *Record) {
	r.State, r.Priority, r.Wake = oneOf(random, someStates...), oneOf(random, somePriorities...), Time(random.IntN(5))
	r.Labels, r.Revision = oneOf(random, someLabels[:1], someLabels, nil), r.Revision+1
	if len(r.Legs) < 4 {
		r.Legs = append(r.Legs, Leg{Downstream: oneOf(random, someDownstreams...), State: cdni.Pending})
	}
	l := &r.Legs[random.IntN(len(r.Legs))]
	l.State, l.Task, l.Due, l.Failures = oneOf(random, someStates...), oneOf(random, Send, None, None, Stop), Time(random.IntN(3)), oneOf(random, 0, 0, 1)
	l.Location, l.Merge = oneOf(random, append(someLocations, "")...), oneOf(random, Merge{}, Merge{Group: 1 << 63, Size: 2, Most: 3})
	l.LargeBytes, l.Holder = oneOf[uint32](random, 0, 1<<20), oneOf[int64](random, 0, 0, 7)
}

// rename changes nothing else, as a new config does.
func rename(random *rand.Rand, r *Record, all []*Record) {
	r.Legs[random.IntN(len(r.Legs))].Downstream = oneOf(random, someDownstreams...)
	to := oneOf(random, someUpstreams...)
	if r.Key == "" || !slices.ContainsFunc(all, func(o *Record) bool { return o.Upstream == to && o.Key == r.Key }) {
		r.Upstream = to
	}
}

// churn makes random changes, and after each round gives check what the store must say.
func churn(t *testing.T, s *Store, rounds int, check func(want string)) {
	random, pauses := rand.New(rand.NewPCG(8007, 7)), map[string]Time{}
	var records []*Record
	for range rounds {
		must(t, s.Update(func(tx *Tx) error {
			for i := 0; i < len(records); i++ {
				if random.IntN(3) > 0 {
					continue
				}
				r, err := tx.Get(records[i].ID)
				if err != nil {
					return err
				}
				if random.IntN(4) == 0 {
					rename(random, r, records)
				} else {
					shake(random, r)
				}
				if random.IntN(15) == 0 {
					tx.Remove(r.ID)
					records, i = slices.Delete(records, i, i+1), i-1
					continue
				}
				r.Deleted, records[i] = r.Deleted || random.IntN(15) == 0, r
				tx.Put(r)
			}
			d, since := oneOf(random, someDownstreams[1:]...), oneOf[Time](random, 5, 0)
			if pauses[d] = since; since == 0 {
				delete(pauses, d)
			}
			tx.PutPause(d, since)
			return nil
		}))
		must(t, s.Update(func(tx *Tx) error {
			for range 60 {
				r := &Record{ID: uuid.Must(uuid.NewV7()), Upstream: oneOf(random, someUpstreams...), Dialect: oneOf(random, cdni.V1, cdni.V2), Key: oneOf(random, someKeys...)}
				if slices.ContainsFunc(records, func(o *Record) bool { return !o.Deleted && o.Upstream == r.Upstream && o.Key == r.Key }) {
					r.Key = ""
				}
				shake(random, r)
				records = append(records, r)
				tx.PutContent(r.ID, &Content{Trigger: &cdni.Trigger{Action: cdni.Purge}})
				tx.Put(r)
			}
			return nil
		}))
		check(dumpOf(records, pauses))
	}
}

func sameDump(t *testing.T, got, want string) {
	t.Helper()
	if got != want {
		t.Fatalf("%.3000s", gocmp.Diff(strings.Fields(want), strings.Fields(got)))
	}
}

func everyAnswerFollowsFromTheRecords(t *testing.T, s *Store) {
	churn(t, s, 12, func(want string) { sameDump(t, dump(t, s), want) })
	must(t, s.View(func(tx *Tx) error {
		for _, up := range someUpstreams {
			pagesGoBackwards(t, tx.InState(up, cdni.Active), func(id uuid.UUID) iter.Seq[Entry] { return tx.Newest([]string{up}, someStates[:1], id) })
			if after := slices.Collect(tx.Labels(up, someLabels[0])); !slices.Equal(after, someLabels[1:]) {
				t.Errorf("after the first label come %q", after)
			}
		}
		return nil
	}))
}

func pagesGoBackwards(t *testing.T, all iter.Seq[Entry], below func(uuid.UUID) iter.Seq[Entry]) {
	want := slices.Collect(all)
	slices.Reverse(want)
	for start, id := range map[int]uuid.UUID{0: uuid.Max, 8: want[7].ID, len(want): want[len(want)-1].ID} {
		if got := slices.Collect(below(id)); !slices.Equal(got, want[start:]) {
			t.Errorf("from %d of %d, it has %d", start, len(want), len(got))
		}
	}
}

func include(names []string, name string) []string {
	if slices.Contains(names, name) {
		return names
	}
	return append(names, name)
}

// heldLegs returns the holder of each leg that has one.
func heldLegs(tx *Tx) map[LegID]int64 {
	held := map[LegID]int64{}
	for _, holder := range tx.Holders() {
		for _, leg := range tx.HeldBy(holder) {
			held[leg] = holder
		}
	}
	return held
}
