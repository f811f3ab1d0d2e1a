package bench

import (
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/tcdn/tcdn/internal/lab/pgtest"
)

func TestTheDatabasesTimeIncludesBackendsThatHaveEnded(t *testing.T) {
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	server := pgtest.Start(t, "")
	url := server.URL()
	database, err := findPostmaster(t.Context(), url)
	must(err)
	before, err := database.cpu()
	must(err)
	conn, err := pgx.Connect(t.Context(), url)
	must(err)
	pid := int(conn.PgConn().PID())
	var backend process
	for backend.own < 20*clockTick {
		_, err = conn.Exec(t.Context(), "SELECT count(*) FROM generate_series(1, 100000)")
		must(err)
		backend, err = readProcess(pid)
		must(err)
	}
	counted := func(when string) {
		t.Helper()
		after, err := database.cpu()
		if must(err); after-before < backend.own/2 {
			t.Errorf("%s, the server has taken %s, and one backend %s", when, after-before, backend.own)
		}
	}
	counted("while it runs")
	must(conn.Close(t.Context()))
	for err == nil {
		_, err = procFile(pid, "stat")
	}
	counted("once it has ended")
}

func TestADatabaseBehindAPoolerIsNotMeasured(t *testing.T) {
	if database, err := findPostmaster(t.Context(), pgtest.Start(t, "").Pooler("session")); err == nil || database != 0 {
		t.Errorf("it has found process %d: %v", database, err)
	}
}
