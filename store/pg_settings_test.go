package store

import (
	"errors"
	"testing"
	"time"

	"github.com/tcdn/tcdn/internal/pgtest"
)

func commitsWaitForAStandby(t *testing.T, server *pgtest.Server, url string) {
	defer server.Ask(url, "ALTER ROLE tcdn RESET synchronous_commit")
	for _, c := range []struct{ standard, option, want string }{
		{"off", "", "on"}, {"local", "", "on"}, {"remote_write", "", "on"}, {"remote_apply", "", "remote_apply"},
		{"on", "&synchronous_commit=local", "local"},
	} {
		server.Ask(url, "ALTER ROLE tcdn SET synchronous_commit = "+c.standard)
		var got string
		must(t, openShared(t, url+c.option, time.Hour).replica.db.writes.QueryRow(t.Context(), "SHOW synchronous_commit").Scan(&got))
		if got != c.want {
			t.Errorf("with the default %s and the option %q it is %s, want %s", c.standard, c.option, got, c.want)
		}
	}
}

func onlyAPoolerInSessionModeIsUsed(t *testing.T, server *pgtest.Server, _ string) {
	url := server.Pooler("transaction")
	if _, err := OpenPostgres(t.Context(), url, PostgresOptions{}); !errors.Is(err, errPooler) {
		t.Errorf("in transaction mode: %v", err)
	}
	if got := server.Ask(url, "SHOW enable_seqscan"); got != "on" {
		t.Errorf("another client has enable_seqscan = %s", got)
	}
	s := openShared(t, server.Pooler("session"), time.Hour)
	must(t, s.Join("AS64500:0", nil))
	must(t, put(s, newRecord()))
	must(t, s.Close())
}
