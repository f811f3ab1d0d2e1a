package store

import (
	"testing"
	"time"

	"github.com/tcdn/tcdn/internal/pgtest"
)

func TestAwayAddsUpWhatFallsBetweenTwoTimes(t *testing.T) {
	var s Store
	s.absences.begin(10)
	s.absences.begin(15)
	s.absences.end(20)
	s.absences.end(25)
	s.absences.begin(40)
	for _, c := range []struct{ from, to, want Time }{{1, 5, 0}, {1, 30, 10}, {12, 30, 8}, {20, 40, 0}, {1, 50, 20}, {45, 50, 5}} {
		if got := s.Away(c.from, c.to); got != time.Duration(c.want)*time.Microsecond {
			t.Errorf("from %d to %d it was away for %s", c.from, c.to, got)
		}
	}
}

func TestADatabaseIsAwayFromTheLastGoodBeatToTheNext(t *testing.T) {
	server := pgtest.Start(t, "")
	s := replicas(t, server.URL(), 1)[0]
	server.Crash()
	crashed := At(time.Now())
	for s.replica.trouble() == nil {
		s.replica.beating.Lock()
		_ = s.replica.beat(s.replica.pid, s.replica.downstreams) // trouble has it.
		s.replica.beating.Unlock()
	}
	server.Up()
	back := At(time.Now())
	for tries := 0; tries < 100 && s.replica.trouble() != nil; tries++ { // Each may meet a dead connection.
		s.replica.beating.Lock()
		_ = s.replica.beat(s.replica.pid, s.replica.downstreams)
		s.replica.beating.Unlock()
	}
	after := At(time.Now())
	if during, later := s.Away(crashed, back), s.Away(after, after.Add(time.Hour)); during != back.Time().Sub(crashed.Time()) || later != 0 {
		t.Errorf("it was away for %s of %s, and for %s afterwards", during, back.Time().Sub(crashed.Time()), later)
	}
}
