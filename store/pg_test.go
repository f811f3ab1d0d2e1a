package store

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/pgtest"
	"github.com/tcdn/tcdn/internal/testsize"
)

// replicas have leases so long that nothing happens by the clock.
func replicas(t *testing.T, url string, n int) (all []*Store) {
	for range n {
		s := openShared(t, url, time.Hour)
		must(t, s.Join("AS64500:0", []string{"east", "west"}))
		all = append(all, s)
	}
	for _, s := range all {
		beat(t, s)
	}
	return all
}

func beat(t *testing.T, s *Store) {
	t.Helper()
	must(t, s.database.Renew())
}

func TestPostgres(t *testing.T) {
	t.Parallel()
	server := pgtest.Start(t, "")
	for name, test := range map[string]func(*testing.T, *pgtest.Server, string){
		"replicas start together": replicasStartTogether, "a bad database is explained": aBadDatabaseIsExplained,
		"replicas contend": func(t *testing.T, _ *pgtest.Server, url string) {
			all := replicas(t, url, 3)
			contend(t, all...)
			swapAmong(t, all...)
		},
		"a lapsed replica gets a new ID": aLapsedReplicaGetsANewID,
		"news":                           newsNeedsNoBeat, "one leads": oneReplicaLeads, "import": aFileIsImportedWhole, "plans": noHotQueryScansATable,
		"poolers": onlyAPoolerInSessionModeIsUsed, "no waiting": noReplicaWaitsForAnothersLocks,
	} {
		t.Run(name, func(t *testing.T) {
			server := server.For(t)
			test(t, server, server.URL())
		})
	}
}

func replicasStartTogether(t *testing.T, server *pgtest.Server, url string) {
	var wg sync.WaitGroup
	for range 12 {
		wg.Go(func() {
			s, err := OpenPostgres(t.Context(), url, PostgresOptions{})
			if err == nil {
				err = errors.Join(s.Join("AS64500:0", nil), s.Close())
			}
			if err != nil {
				t.Error(err)
			}
		})
	}
	if wg.Wait(); server.Ask(url, "SELECT count(*) FROM tcdn_schema") != fmt.Sprint(Schema) || server.Ask(url, "SELECT count(*) FROM tcdn_replicas") != "0" {
		t.Error("a migration was not made once, or a replica has not left")
	}
}

func aBadDatabaseIsExplained(t *testing.T, server *pgtest.Server, url string) {
	replicas(t, url, 1)
	if err := openShared(t, url, 0).Join("AS64999:0", nil); err == nil || !strings.Contains(err.Error(), "the PID AS64500:0 is using it") {
		t.Errorf("another CDN got %v", err)
	}
	server.Ask(url, "INSERT INTO tcdn_schema VALUES (99)")
	for url, want := range map[string]string{
		url: "has schema 99", strings.Replace(url, "/postgres?", "/absent?", 1): "does not exist", url + "x": "no schema has been selected",
		strings.Replace(url, "@", "%zz@", 1): "percent-encoded", "host=db password=" + pgtest.Password: "must be like", url + "&connect_timeout=soon": "options",
	} {
		if _, err := OpenPostgres(t.Context(), url, PostgresOptions{}); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), pgtest.Password) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func aLapsedReplicaGetsANewID(t *testing.T, server *pgtest.Server, url string) {
	all := replicas(t, url, 2)
	old := all[0].Replica()
	// This is what a beat does once the time is up.
	server.Ask(url, fmt.Sprintf("DELETE FROM tcdn_replicas WHERE id = %d", old))
	beat(t, all[0])
	if live, err := all[1].Replicas(); err != nil || len(live) != 2 || slices.Contains(live, old) || !slices.Contains(live, all[0].Replica()) {
		t.Errorf("%d has become %d, and the replicas are %v: %v", old, all[0].Replica(), live, err)
	}
}

func noReplicaWaitsForAnothersLocks(t *testing.T, _ *pgtest.Server, url string) {
	all, locked, free := replicas(t, url, 2), newRecord(), newRecord()
	free.Key = ""
	must(t, errors.Join(put(all[0], locked), put(all[0], free)))
	ask := func(tx *Tx) []error {
		_, record := tx.Peek(locked.ID)
		_, key := tx.ByKey("up", "unused")
		_, twins := tx.Twins([]byte("fedcba9876543210"), 1)
		return []error{record, key, twins}
	}
	must(t, all[0].Update(func(tx *Tx) error {
		ask(tx)
		return all[1].Update(func(tx *Tx) error {
			tx.Load(Scope{Triggers: []uuid.UUID{locked.ID, free.ID}, Upstream: "up", Key: "unused"})
			if errs := ask(tx); slices.ContainsFunc(errs, func(err error) bool { return !errors.Is(err, ErrBusy) }) {
				t.Errorf("got %v", errs)
			}
			_, err := tx.Peek(free.ID)
			return err
		})
	}))
}

func newsNeedsNoBeat(t *testing.T, _ *pgtest.Server, url string) {
	all, r := replicas(t, url, 2), newRecord()
	must(t, put(all[0], r))
	ctx, heard := context.WithTimeout(t.Context(), time.Minute)
	defer heard()
	var trigger, watched, quiet bool
	var wg sync.WaitGroup
	wg.Go(func() {
		all[1].Follow(ctx, func(n News) {
			trigger, watched, quiet = trigger || slices.Contains(n.Triggers, r.ID), watched || slices.Contains(n.Watched, "west"), quiet || n.Pauses
			if trigger && watched && quiet {
				heard()
			}
		})
	})
	for ctx.Err() == nil { // The other may not be listening yet.
		must(t, edit(all[0], r.ID, func(tx *Tx, r *Record) {
			tx.PutRetryAfter("west", 1)
			r.Revision++
			r.Legs[1].Location += "0"
		}))
	}
	if wg.Wait(); errors.Is(ctx.Err(), context.DeadlineExceeded) {
		t.Errorf("it heard of the trigger: %t, the location: %t, the pause: %t", trigger, watched, quiet)
	}
}

func oneReplicaLeads(t *testing.T, _ *pgtest.Server, url string) {
	all := replicas(t, url, 3)
	must(t, all[2].Join("AS64500:0", []string{"north"}))
	for len(all) > 1 {
		for _, s := range all {
			beat(t, s)
		}
		for _, d := range []string{"east", "north"} {
			leaders := slices.DeleteFunc(slices.Clone(all), func(s *Store) bool { return !s.Leads(d) })
			if len(leaders) != 1 || (d == "north") != (leaders[0] == all[len(all)-1]) {
				t.Errorf("%d of %d lead %s, or one that lacks it", len(leaders), len(all), d)
			}
		}
		must(t, all[0].Close())
		all = all[1:]
	}
}

func aFileIsImportedWhole(t *testing.T, server *pgtest.Server, url string) {
	source, path := newStore(t)
	var want string
	churn(t, source, testsize.Of(25, 45), func(dump string) { want = dump })
	spent(t, source, "nonce", time.Now().Add(time.Hour))
	must(t, source.Update(func(tx *Tx) error {
		tx.PutPeers(Peers{Revision: 1})
		return nil
	}))
	must(t, source.Note([]byte("paused")))
	must(t, source.Remember("regions", []byte("north and south")))
	target := openShared(t, url, 0)
	refuses := func(s *Store, cause string) {
		t.Helper()
		if _, err := s.Import(path); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %q", err, cause)
		}
	}
	refuses(target, "is locked")
	must(t, source.Close())
	refuses(replicas(t, server.URL(), 1)[0], "is running")
	n, err := target.Import(path)
	must(t, err)
	if stored := server.Ask(url, "SELECT count(*) FROM tcdn_content"); n <= 1000 || stored != fmt.Sprint(n) {
		t.Errorf("%d triggers have %s parts", n, stored)
	}
	if refuses(target, "has triggers already"); !spent(t, target, "nonce", time.Now()) {
		t.Error("a nonce is new again")
	}
	if notes, err := target.Notes(uuid.Max, 2); err != nil || len(notes) != 1 || string(notes[0].Data) != "paused" {
		t.Errorf("the notes are %q, %v", notes, err)
	}
	if fact, err := target.Recall("regions"); err != nil || string(fact) != "north and south" {
		t.Errorf("the fact is %q, %v", fact, err)
	}
	sameDump(t, dump(t, target), want)
}

// Statements are planned once, and a storm may come while the tables are known to be small.
func noHotQueryScansATable(t *testing.T, server *pgtest.Server, _ string) {
	for _, analyzed := range []int{-1, 0, 3} {
		plansHold(t, server, server.URL(), analyzed)
	}
}

// analyzed is how many triggers there are when statistics are taken, if any are.
func plansHold(t *testing.T, server *pgtest.Server, url string, analyzed int) {
	name := fmt.Sprint("plans", analyzed)
	s := replicas(t, url+"&application_name="+name, 1)[0]
	add := func(n int) {
		must(t, s.Update(func(tx *Tx) error {
			for range n {
				r := newRecord()
				r.Key, r.Legs[1].Location, r.Fingerprint = r.ID.String(), r.ID.String(), r.ID[:]
				tx.PutContent(r.ID, &Content{Plans: []LegPlan{{0, &Plan{}}}})
				tx.Put(r)
			}
			return nil
		}))
	}
	if add(analyzed); analyzed >= 0 {
		server.Ask(url, "VACUUM ANALYZE tcdn_records, tcdn_content, tcdn_states, tcdn_queues, tcdn_watches, tcdn_wakes, tcdn_keys, tcdn_labels, tcdn_twins, tcdn_counts")
	}
	life := func() {
		r := newRecord()
		r.Key, r.Legs[0].Due, r.Legs[1].Location = r.ID.String(), 1, r.ID.String()
		must(t, s.Update(func(tx *Tx) error {
			tx.Load(Scope{Upstream: r.Upstream, Key: r.Key})
			_, err := tx.Twins(r.Fingerprint, 1)
			tx.Put(r)
			return err
		}))
		must(t, s.View(func(tx *Tx) error {
			tx.Tasks(0, tx.Queues()...)(func(Queued) bool { return false })
			tx.Locations("west", "")(func(string) bool { return false })
			tx.Wakes(0)(func(uuid.UUID, Time) bool { return false })
			_, _, _ = tx.WatchedAt("west", r.ID.String()), tx.Downstreams(), tx.Upstreams()
			_, _ = tx.OpenLegs("east")
			_, err := tx.Peek(r.ID)
			return err
		}))
		must(t, edit(s, r.ID, func(_ *Tx, r *Record) {
			r.Legs[1].State, r.Legs[0].Due, r.Labels = cdni.Complete, 2, nil
		}))
		must(t, s.Update(func(tx *Tx) error { tx.Remove(r.ID); return nil }))
		beat(t, s)
	}
	life()
	backlog := testsize.Of(3000, 10_000)
	add(backlog)
	for range 10 {
		life()
	}
	must(t, s.Close())
	// A connection reports what it has read as it ends.
	read := func() (n int) {
		_, _ = fmt.Sscan(server.Ask(url, `SELECT (SELECT sum(seq_tup_read) FROM pg_stat_user_tables WHERE schemaname = current_schema) +
			(SELECT sum(idx_tup_read) FROM pg_stat_user_indexes WHERE schemaname = current_schema)`), &n)
		return n
	}
	for server.Ask(url, "SELECT count(*) FROM pg_stat_activity WHERE application_name = '"+name+"'") != "0" {
		continue
	}
	if n := read(); n == 0 || n > backlog {
		t.Errorf("analyzed with %d, ten triggers took %d rows:\n%s", analyzed, n, server.Ask(url, `SELECT string_agg(indexrelname || ' ' || idx_tup_read, ', ') FROM pg_stat_user_indexes WHERE schemaname = current_schema`))
	}
}

func onlyAPoolerInSessionModeIsUsed(t *testing.T, server *pgtest.Server, _ string) {
	url := server.Pooler("transaction")
	if _, err := OpenPostgres(t.Context(), url, PostgresOptions{}); err == nil || !strings.Contains(err.Error(), "pooler in transaction mode") {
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
