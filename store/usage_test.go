package store

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"
)

func usageIn(t *testing.T, s *Store, upstream string, from, to Day) (rows []string) {
	t.Helper()
	must(t, s.View(func(tx *Tx) error {
		for k, used := range tx.Usage(upstream, from, to) {
			rows = append(rows, fmt.Sprint(k, used))
		}
		return nil
	}))
	return rows
}

func usageAddsUpByDayAndGoesOldestFirst(t *testing.T, s *Store) {
	var writers sync.WaitGroup
	for range 5 {
		writers.Go(func() {
			must(t, s.Update(func(tx *Tx) error {
				if _, err := tx.Asked("a", 10); err != nil {
					return err
				}
				tx.Use(UsageKey{10, "a", ""}, Used{Items: 2})
				tx.Use(UsageKey{10, "a", "east"}, Used{1, 2, 3})
				tx.Use(UsageKey{10, "ab", "east"}, Used{Requests: 1})
				tx.Use(UsageKey{300, "a", "west"}, Used{1, 1, 1})
				return nil
			}))
		})
	}
	writers.Wait()
	_ = s.Update(func(tx *Tx) error {
		tx.Use(UsageKey{10, "a", "east"}, Used{1, 1, 1})
		return errors.New("this is not committed")
	})
	all := []string{"{10 a east} {5 10 15}", "{10 ab east} {0 0 5}", "{300 a west} {5 5 5}"}
	for _, c := range []struct{ got, want []string }{
		{usageIn(t, s, "", 0, 999), all}, {usageIn(t, s, "a", 0, 999), []string{all[0], all[2]}}, {usageIn(t, s, "", 11, 300), all[2:]}, {usageIn(t, s, "", 11, 299), nil},
	} {
		if !slices.Equal(c.got, c.want) {
			t.Errorf("got %q, want %q", c.got, c.want)
		}
	}
	if asked, err := Read(s, func(tx *Tx) (int64, error) { return tx.Asked("a", 10) }); asked != 10 {
		t.Errorf("it has asked for %d, %v", asked, err)
	}
	for day, want := range [][]string{all, all[2:]} {
		_, err := s.ForgetUsage(At(Day(10 + UsageDays + day).Start()))
		if got := usageIn(t, s, "", 0, 999); err != nil || !slices.Equal(got, want) {
			t.Errorf("%d days past its time, there are %q, %v", day, got, err)
		}
	}
}
