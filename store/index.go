package store

import (
	"bytes"
	"cmp"
	"slices"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store/internal/engine"
)

// entry is one of a record's in an index.
type entry struct {
	table      engine.Table
	key, value []byte
}

func inKeyOrder(a, b entry) int { return cmp.Or(int(a.table-b.table), bytes.Compare(a.key, b.key)) }

// entriesOf returns all of a record's in order, but for those of a preposition's content. r may be nil.
func entriesOf(r *Record) []entry {
	if r == nil {
		return nil
	}
	all, edition := make([]entry, 0, 4), []byte{byte(r.Dialect.Edition())}
	add := func(t engine.Table, k key, value []byte) { all = append(all, entry{t, k, value}) }
	if !r.Deleted {
		add(engine.States, named(r.Upstream).name(string(r.State)).id(r.ID), edition)
		for _, label := range r.Labels {
			add(engine.Labels, named(r.Upstream).name(label).id(r.ID), edition)
		}
		if r.Key != "" {
			add(engine.Keys, append(named(r.Upstream), r.Key...), r.ID[:])
		}
		if r.DedupIndexed {
			add(engine.Twins, append(newKey(), r.Fingerprint...).name(r.Upstream).id(r.ID), nil)
		}
		if r.Joinable {
			add(engine.Twins, newKey().id(r.MarkID()).name(r.Upstream).id(r.ID), nil)
		}
		if r.Priority != 0 && r.State == cdni.Pending {
			add(engine.Ranks, append(named(r.Upstream), byte(100-r.Priority)).id(r.ID), nil)
		}
	}
	if r.Deleted {
		add(engine.States, named(r.Upstream).name(string(deleted)).id(r.ID), edition)
	}
	for _, f := range r.Unsettled() {
		add(engine.Failures, named(f.Place).id(r.ID), edition)
	}
	if r.Wake != 0 {
		add(engine.Wakes, newKey().time(r.Wake).id(r.ID), nil)
	}
	for i := range r.Legs {
		l, id := &r.Legs[i], LegID{r.ID, i}
		if l.Watched() && len(l.Location) >= longestName {
			add(engine.Watches, named(l.Downstream).location(l.Location).leg(id), []byte(l.Location))
		} else if l.Watched() {
			add(engine.Watches, named(l.Downstream).location(l.Location).leg(id), nil)
		}
		if w := l.Behind; w != nil {
			add(engine.Waiters, newKey().leg(w.For).number(int64(w.Mark.Turn)).number(int64(w.Mark.Item)+1).leg(id), nil)
		}
	}
	all = appendQueueEntries(all, r)
	slices.SortFunc(all, inKeyOrder)
	return slices.CompactFunc(all, func(a, b entry) bool { return inKeyOrder(a, b) == 0 })
}

// reindex writes the entries in which a record differs from what it was. Either may be nil.
func (tx *Tx) reindex(was, is *Record) {
	old := entriesOf(was)
	for _, e := range entriesOf(is) {
		for ; len(old) > 0 && inKeyOrder(old[0], e) < 0; old = old[1:] {
			tx.tables.Delete(old[0].table, old[0].key)
		}
		kept := len(old) > 0 && inKeyOrder(old[0], e) == 0
		if !kept || !bytes.Equal(old[0].value, e.value) {
			tx.tables.Put(e.table, e.key, e.value)
		}
		if kept {
			old = old[1:]
		}
	}
	for _, e := range old {
		tx.tables.Delete(e.table, e.key)
	}
	tx.reindexPreposition(was, is)
	tx.notePreposition(was, is)
	tx.countLegs(was, -1)
	tx.countLegs(is, +1)
	tx.countFailures(was, -1)
	tx.countFailures(is, +1)
}

// counter names a number in the table of counts.
type counter struct {
	kind   byte
	name   string
	second Time
}

// The kinds of counter. A downstream's open legs are counted in all, and by the second in which their
// triggers were created. That gives the age of the oldest without an index entry for each leg.
const (
	openTriggers      = 'u'
	openPrepositions  = 'p'
	openLegs          = 'd'
	openLegsBySecond  = 's'
	watchedLegs       = 'w'
	keptNotes         = 'n'
	unsettledLegs     = 'f'
	unsettledTriggers = 'F'
	receiptBytes      = 'r'
)

func (c counter) group() key { return append(newKey(), c.kind).name(c.name) }
func (c counter) key() key   { return c.group().time(c.second) }

// countTrigger notes a change of an upstream's counters. r may be nil.
func (tx *Tx) countTrigger(r *Record, change int64) {
	if r == nil || r.State.Finished() {
		return
	}
	if !r.Deleted {
		tx.counts[counter{openTriggers, r.Upstream, 0}] += change
	}
	if r.Action == cdni.Preposition {
		tx.counts[counter{openPrepositions, r.Upstream, 0}] += change
	}
}

func (tx *Tx) countLegs(r *Record, change int64) {
	const second = Time(time.Second / time.Microsecond)
	for i := 0; r != nil && i < len(r.Legs); i++ {
		l := &r.Legs[i]
		if !l.State.Finished() {
			tx.counts[counter{openLegs, l.Downstream, 0}] += change
			tx.counts[counter{openLegsBySecond, l.Downstream, r.Created - r.Created%second}] += change
		}
		if l.Watched() {
			tx.counts[counter{watchedLegs, l.Downstream, 0}] += change
		}
	}
}

func (tx *Tx) counted(c counter) int {
	n := tx.counts[c]
	if stored, _ := tx.tables.Get(engine.Counts, c.key()); stored != nil { // An error fails the transaction.
		n += numberOf(stored)
	}
	return int(n)
}
