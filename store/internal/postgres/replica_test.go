package postgres

import (
	"errors"
	"fmt"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/tcdn/tcdn/internal/lab/pgtest"
	"github.com/tcdn/tcdn/store/internal/engine"
)

const pid = "AS64500:0"

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// opened has a lease so long that nothing happens by the clock.
func opened(t *testing.T, url string) *Database {
	t.Helper()
	d, err := Open(t.Context(), url, time.Hour, &engine.Absences{})
	must(t, err)
	t.Cleanup(func() { must(t, d.Close()) })
	return d
}

func served(t *testing.T, d *Database, name string) (is bool) {
	t.Helper()
	must(t, d.View(func(tx engine.Tx) error {
		is = tx.Served(name)
		return nil
	}))
	return is
}

func TestAReplicaStopsAtANewerSchema(t *testing.T) {
	server := pgtest.Start(t, "")
	url := server.URL()
	d := opened(t, url)
	must(t, d.Join(pid, []string{"east"}))
	refused := func(when string) {
		t.Helper()
		_, nonce := d.UseNonce([]byte("nonce"), time.Now().Add(time.Hour), time.Now())
		for what, err := range map[string]error{
			"a write": d.Update(func(tx engine.Tx) error {
				tx.Put(engine.Facts, []byte("fact"), nil)
				return nil
			}),
			"a nonce": nonce, "a swap": d.Swap("meter", func([]byte) []byte { return []byte("state") }),
			"a check": d.Check(), "a beat": d.Renew(), "a join": d.Join(pid, []string{"east"}),
		} {
			if err == nil || errors.Is(err, engine.ErrInDoubt) || !strings.Contains(err.Error(), "a newer tcdn has migrated") || !strings.Contains(err.Error(), "must be upgraded") {
				t.Errorf("%s, %s: %v", when, what, err)
			}
		}
		rows := server.Ask(url, `SELECT count(*) FROM (SELECT FROM tcdn_facts UNION ALL SELECT FROM tcdn_nonces
			UNION ALL SELECT FROM tcdn_meters WHERE name = 'meter' UNION ALL SELECT FROM tcdn_replicas) t`)
		if rows != "0" || d.Replica() != 0 || d.Leads("east") {
			t.Errorf("%s, it has %s rows and the ID %d, and leads: %t", when, rows, d.Replica(), d.Leads("east"))
		}
	}
	server.Ask(url, fmt.Sprintf("INSERT INTO tcdn_schema VALUES (%d)", Schema+1))
	refused("before any beat")
	server.Ask(url, fmt.Sprintf("DELETE FROM tcdn_schema WHERE version > %d", Schema))
	refused("once it has left")
}

func TestAnUnchangedBeatCostsTheSameWithManyNames(t *testing.T) {
	server := pgtest.Start(t, "")
	url := server.URL()
	names := func(prefix string) (all []string) {
		for i := range 10_000 {
			all = append(all, fmt.Sprintf("%s%x", prefix, lockOf(strconv.Itoa(i))))
		}
		return all
	}
	east, west := names("east"), names("west")
	one, other := opened(t, url), opened(t, url)
	must(t, errors.Join(one.Join(pid, east), other.Join(pid, west), one.Renew()))
	const beats, most = 20, 32 << 10 // One replica's names take 200 kB.
	var before, after runtime.MemStats
	position := server.Ask(url, "SELECT pg_current_wal_insert_lsn()")
	runtime.ReadMemStats(&before)
	for range beats {
		must(t, one.Renew())
		if !served(t, one, west[9999]) || !one.Leads(east[9999]) || one.Leads(west[0]) {
			t.Fatal("it is wrong about who has a name")
		}
	}
	runtime.ReadMemStats(&after)
	logged, err := strconv.Atoi(server.Ask(url, "SELECT pg_current_wal_insert_lsn() - '"+position+"'"))
	must(t, err)
	if allocated := after.TotalAlloc - before.TotalAlloc; logged > beats*most || allocated > beats*most {
		t.Errorf("a beat writes %d bytes, and allocates %d", logged/beats, allocated/beats)
	}
}

func TestServedNeedsNoBeat(t *testing.T) {
	server := pgtest.Start(t, "")
	url := server.URL()
	reader, d := opened(t, url), opened(t, url)
	must(t, errors.Join(d.Join(pid, []string{"east"}), d.Join(pid, []string{"west"})))
	if served(t, reader, "east") || !served(t, reader, "west") {
		t.Error("a change of names is not seen")
	}
	server.Ask(url, "DELETE FROM tcdn_replicas")
	must(t, d.Renew())
	if !served(t, reader, "west") {
		t.Error("a replica has come back without its names")
	}
}
