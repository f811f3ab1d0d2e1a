package store

import (
	"iter"
	"time"

	"github.com/tcdn/tcdn/store/internal/engine"
)

// Usage is kept in the table of counts, and changes in the commit that records the work. So a kill neither loses any nor counts it twice.

// Day is a UTC day, counted from 1970.
type Day int64

const dayLength = Time(24 * time.Hour / time.Microsecond)

// Day returns the one that a time is in.
func (t Time) Day() Day { return Day(t / dayLength) }

// Start returns the day's midnight.
func (d Day) Start() time.Time { return time.UnixMicro(int64(d) * int64(dayLength)).UTC() }

// UsageKey names a row of usage. With no Downstream, it has only the Items that the upstream has asked for.
type UsageKey struct {
	Day                  Day
	Upstream, Downstream string
}

// Used is what a downstream has taken for an upstream.
type Used struct{ Triggers, Items, Requests int64 }

func (u *Used) numbers() [3]*int64 { return [...]*int64{&u.Triggers, &u.Items, &u.Requests} }

const usedItems = 1

func usageOf(day Day) key { return append(newKey(), engine.KeptCounts).number(int64(day)) }

func (k UsageKey) key(number int) key {
	return append(usageOf(k.Day).name(k.Upstream).name(k.Downstream), byte(number))
}

// Use adds to a row.
func (tx *Tx) Use(k UsageKey, more Used) {
	if more == (Used{}) {
		return
	}
	if tx.used == nil {
		tx.used = map[UsageKey]Used{}
	}
	sum := tx.used[k]
	tx.used[k] = Used{sum.Triggers + more.Triggers, sum.Items + more.Items, sum.Requests + more.Requests}
}

func (tx *Tx) addUsage() {
	for k, used := range tx.used {
		for i, n := range used.numbers() {
			if *n != 0 {
				tx.tables.Add(k.key(i), *n)
			}
		}
	}
}

// Asked returns the items that an upstream has asked for in a day. Within an Update, no other
// replica is told that number until the commit. If one has been told just now, the error is ErrBusy.
func (tx *Tx) Asked(upstream string, day Day) (int64, error) {
	row := UsageKey{Day: day, Upstream: upstream}
	if tx.known != nil {
		if err := tx.tables.Lock(row.key(usedItems)); err != nil {
			return 0, err
		}
	}
	stored, err := tx.tables.Get(engine.Counts, row.key(usedItems))
	if stored == nil {
		return tx.used[row].Items, err
	}
	return tx.used[row].Items + numberOf(stored), err
}

// Usage yields the rows of one upstream, or of all if that is "", from one day to another, in order. It is for a View.
func (tx *Tx) Usage(upstream string, from, to Day) iter.Seq2[UsageKey, Used] {
	return func(yield func(UsageKey, Used) bool) {
		for day, found := tx.usedFrom(from); found && day <= to; day, found = tx.usedFrom(day + 1) {
			group := usageOf(day)
			if upstream != "" {
				group = group.name(upstream)
			}
			var row UsageKey
			var used Used
			for k, value := range tx.group(engine.Counts, group, nil) {
				up, rest := cutName(k[1+timeSize:])
				down, number := cutName(rest)
				if next := (UsageKey{day, up, down}); next != row {
					if row.Downstream != "" && !yield(row, used) {
						return
					}
					row, used = next, Used{}
				}
				*used.numbers()[number[0]] = numberOf(value)
			}
			if row.Downstream != "" && !yield(row, used) {
				return
			}
		}
	}
}

// usedFrom returns the first day with any usage, from one on.
func (tx *Tx) usedFrom(from Day) (day Day, found bool) {
	for k := range tx.group(engine.Counts, key{engine.KeptCounts}, newKey().number(int64(from))) {
		return Day(numberOf(k[1:])), true
	}
	return 0, false
}

// UsageDays is how long usage is kept.
const UsageDays = 400

// ForgetUsage deletes the oldest day if it is more than UsageDays old, and reports whether it was.
func (s *Store) ForgetUsage(now Time) (forgotten bool, _ error) {
	oldest, err := Read(s, func(tx *Tx) (day Day, _ error) {
		day, forgotten = tx.usedFrom(0)
		return day, nil
	})
	if err != nil || !forgotten || oldest >= now.Day()-UsageDays {
		return false, err
	}
	return true, s.Update(func(tx *Tx) error {
		tx.tables.Clear(engine.Counts, usageOf(oldest))
		return nil
	})
}
