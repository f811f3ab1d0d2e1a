package postgres

import (
	"errors"
	"testing"
	"time"

	"github.com/tcdn/tcdn/internal/lab/pgtest"
	"github.com/tcdn/tcdn/store/internal/engine"
)

func TestCommitsWaitForAStandby(t *testing.T) {
	server := pgtest.Start(t, "")
	url := server.URL()
	defer server.Ask(url, "ALTER ROLE tcdn RESET synchronous_commit")
	for _, c := range []struct{ standard, option, want string }{
		{"off", "", "on"}, {"local", "", "on"}, {"remote_write", "", "on"}, {"remote_apply", "", "remote_apply"},
		{"on", "&synchronous_commit=local", "local"},
	} {
		server.Ask(url, "ALTER ROLE tcdn SET synchronous_commit = "+c.standard)
		var got string
		d, err := Open(t.Context(), url+c.option, time.Hour, &engine.Absences{})
		if err != nil {
			t.Fatal(err)
		}
		if err := errors.Join(d.writes.QueryRow(t.Context(), "SHOW synchronous_commit").Scan(&got), d.Close()); err != nil || got != c.want {
			t.Errorf("with the default %s and the option %q it is %s, want %s: %v", c.standard, c.option, got, c.want, err)
		}
	}
}

func TestAnOpenConnectionDoesNotFollowTheServerToAWeakerCommit(t *testing.T) {
	server := pgtest.Start(t, "")
	url := server.URL()
	d, err := Open(t.Context(), url, time.Hour, &engine.Absences{})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = d.Close() }()
	conn, err := d.writes.Acquire(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Release()
	server.Ask(url, "ALTER SYSTEM SET synchronous_commit = off")
	server.Ask(url, "ALTER SYSTEM SET work_mem = '77MB'")
	server.Ask(url, "SELECT pg_reload_conf()")
	// The other setting shows when the reload has reached this connection.
	var commit, memory string
	for memory != "77MB" {
		if err := conn.QueryRow(t.Context(), "SELECT current_setting('synchronous_commit'), current_setting('work_mem')").Scan(&commit, &memory); err != nil {
			t.Fatal(err)
		}
	}
	if commit != "on" {
		t.Errorf("synchronous_commit is %s", commit)
	}
}
