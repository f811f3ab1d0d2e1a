package fleet

import (
	"strings"
	"testing"
	"time"
)

func TestWhatIsOwedStartsWhenTheReturningNodeMayHaveLeft(t *testing.T) {
	for _, c := range []struct {
		// rosters has the nodes at each hour, and owed is an hour, or 0.
		rosters    string
		persistent bool
		owed       int64
	}{
		{"ab a ab", false, 1},
		{"abc ab a ab", false, 2},
		{"abc ab a abc", false, 1},
		{"ab a ac", false, 0},
		{"ab a ac", true, 1},
		{"abc ab a ad", true, 1},
		{"a ab abc", true, 0},
		{"ab ac", true, 0},
	} {
		a := attendance{Left: map[string]time.Time{}}
		for hour, nodes := range strings.Fields(c.rosters) {
			a.update(strings.Split(nodes, ""), c.persistent, time.Unix(int64(hour)*3600, 0))
		}
		if got := max(a.Owed.Unix()/3600, 0); got != c.owed {
			t.Errorf("%s, lasting %t: owed since hour %d, want %d", c.rosters, c.persistent, got, c.owed)
		}
	}
}
