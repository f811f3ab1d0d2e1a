package engine

import (
	"testing"
	"time"
)

func TestBetweenAddsUpWhatFallsBetweenTwoTimes(t *testing.T) {
	var a Absences
	a.Begin(10)
	a.Begin(15)
	a.End(20)
	a.End(25)
	a.Begin(40)
	for _, c := range []struct{ from, to, want int64 }{{1, 5, 0}, {1, 30, 10}, {12, 30, 8}, {20, 40, 0}, {1, 50, 20}, {45, 50, 5}} {
		if got := a.Between(c.from, c.to); got != time.Duration(c.want)*time.Microsecond {
			t.Errorf("from %d to %d it was away for %s", c.from, c.to, got)
		}
	}
}

func TestAnAbsenceThatIsKnownTwiceCountsOnce(t *testing.T) {
	var a, other Absences
	a.Begin(100)
	a.End(200)
	other.Begin(10)
	other.End(20)
	a.Restore(other.Stamp(150), 300, 0)
	a.Restore(other.Stamp(400), 410, 50*time.Microsecond)
	a.Restore([]byte("no stamp"), 500, 0)
	if got := a.Between(0, 1000); got != 210*time.Microsecond {
		t.Errorf("it was away for %s", got)
	}
}
