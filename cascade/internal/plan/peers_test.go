package plan

import (
	"fmt"
	"strings"
	"testing"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// peersOf reads words of the form NAME,PID or NAME,PID,HOST. Each has its number as its ID.
func peersOf(words string, withIDs bool) (all []store.Peer) {
	for i, word := range strings.Fields(words) {
		parts := strings.Split(word, ",")
		all = append(all, store.Peer{Name: parts[0], PID: cdni.PID(parts[1])})
		if len(parts) > 2 {
			all[i].Owns = parts[2:]
		}
		if withIDs {
			all[i].ID = fmt.Sprint(i)
		}
	}
	return all
}

func TestWhoInheritsAPeersRecords(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		what, before, now, want string
		migrated                bool
	}{
		{what: "a swap of names", before: "a,A b,B", now: "b,A a,B", want: "b a"},
		{what: "a new PID", before: "a,A", now: "a,B", want: "a"},
		{what: "a new customer", before: "a,A,a.test", now: "a,B,b.test", want: "-"},
		{what: "one of two with a PID renamed", before: "a,A b,A", now: "a,A c,A", want: "a -"},
		{what: "both renamed", before: "a,A b,A", now: "c,A d,A", want: "- -"},
		{what: "both replaced by one", before: "a,A b,A", now: "c,A", want: "- -"},
		{what: "a rename before the upgrade", migrated: true, before: "a,A b,A", now: "b,A", want: "b b"},
		{what: "a swap before the upgrade", migrated: true, before: "a,A b,B b,A a,B", now: "b,A a,B", want: "b a b a"},
		{what: "a shift before the upgrade", migrated: true, before: "a,A b,B b,A", now: "b,A c,B", want: "b c b"},
		{what: "a new PID before the upgrade", migrated: true, before: "a,A,a.test a,B,a.test", now: "a,B,a.test", want: "a a"},
		{what: "a new customer at the upgrade", migrated: true, before: "a,A,a.test", now: "a,B,b.test", want: "-"},
		{what: "a new customer, and no PID stored", migrated: true, before: "a,,a.test", now: "a,B,b.test", want: "-"},
		{what: "the same customer, and no PID stored", migrated: true, before: "a,,x.a.test", now: "a,B,*.a.test", want: "a"},
	} {
		known, entries, moves := peersOf(c.before, true), peersOf(c.now, false), map[string]string{}
		if c.migrated {
			known, moves = reunite(known, entries)
		}
		_, d := identify(known, entries, c.migrated)
		var heirs []string
		for _, p := range peersOf(c.before, true) {
			if moved, ok := moves[p.ID]; ok {
				p.ID = moved
			}
			if name := d.names[p.ID]; strings.HasSuffix(name, "(removed)") {
				heirs = append(heirs, "-")
			} else {
				heirs = append(heirs, name)
			}
		}
		if got := strings.Join(heirs, " "); got != c.want {
			t.Errorf("%s: got %q, want %q", c.what, got, c.want)
		}
	}
}
