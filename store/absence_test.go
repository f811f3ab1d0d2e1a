package store

import (
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tcdn/tcdn/internal/lab/pgtest"
)

func TestADatabaseIsAwayFromTheLastGoodBeatToTheNext(t *testing.T) {
	t.Parallel()
	server := pgtest.Start(t, "")
	s := replicas(t, server.URL(), 1)[0]
	server.Crash()
	crashed := At(time.Now())
	for s.database.Renew() == nil {
		continue
	}
	server.Up()
	back := At(time.Now())
	for tries := 0; tries < 100 && s.database.Renew() != nil; tries++ { // Each may meet a dead connection.
		continue
	}
	after := At(time.Now())
	if during, later := s.Away(crashed, back), s.Away(after, after.Add(time.Hour)); during != back.Time().Sub(crashed.Time()) || later != 0 {
		t.Errorf("it was away for %s of %s, and for %s afterwards", during, back.Time().Sub(crashed.Time()), later)
	}
}

func TestAFileIsAwayWhileItIsClosed(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		s, path := newStore(t)
		began := At(time.Now())
		for range 2 {
			time.Sleep(time.Hour) // It runs, with nothing to write.
			must(t, s.Close())
			time.Sleep(3 * time.Hour)
			var err error
			s, err = Open(path, Options{})
			must(t, err)
		}
		if away := s.Away(began, At(time.Now())); away != 6*time.Hour {
			t.Errorf("it was away for %s", away)
		}
		must(t, s.Close())
	})
}

func TestAnImportedFileWasAwayUntilItsFirstReplica(t *testing.T) {
	t.Parallel()
	var path string
	var closed Time
	dir := t.TempDir()
	synctest.Test(t, func(t *testing.T) { // Its clock is decades behind.
		path = filepath.Join(dir, "tcdn.db")
		s, err := Open(path, Options{})
		must(t, err)
		must(t, s.Close())
		closed = At(time.Now())
	})
	url := pgtest.Start(t, "").URL()
	_, err := openShared(t, url, 0).Import(path)
	must(t, err)
	before := At(time.Now())
	for _, s := range replicas(t, url, 2) {
		if away := s.Away(closed, before); away != before.Time().Sub(closed.Time()) {
			t.Errorf("it was away for %s", away)
		}
	}
}
