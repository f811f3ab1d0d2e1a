package integration

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
	"github.com/tcdn/tcdn/internal/lab/fake"
	"github.com/tcdn/tcdn/internal/lab/pgtest"
	"github.com/tcdn/tcdn/internal/operator/inspect"
	"github.com/tcdn/tcdn/internal/operator/replay"
	"github.com/tcdn/tcdn/loopguard"
)

func TestReplicas(t *testing.T) {
	t.Parallel()
	db := pgtest.Start(t, freeAddress(t))
	url := db.URL()
	for name, test := range map[string]func(*testing.T, *pgtest.Server){
		"any answers": anyReplicaAnswersAlike, "cancel": aCancelWaitsForAnotherReplicasSend, "keys and diamonds": keysAndDiamondsHoldAcrossReplicas, "joins": waysJoinAcrossReplicas,
		"rates": aVendorsRateHoldsAcrossReplicas, "retry-after": pausesHoldAcrossReplicas, "fence": aFrozenReplicaIsFenced,
		"newer schema": aReplicaStopsAtANewerSchema,
		"new upstream": aReplicaLeavesALegToOneThatKnowsItsUpstream, "locks": theSearchForOrphansLocksNoTrigger,
		"replay": twoReplicasRetryEachLegOnceAndOneCallsBack, "parts": partsAreSentOnceAndRetriedTogether,
		"migrate": aFileMovesToPostgres, "no notify": pollingMakesUpForLostNews, "metadata": aMetadataTriggerReachesEveryReplicasCopy, "extensions": listsWindowsAndPrerequisitesCrossReplicas,
	} {
		t.Run(name, func(t *testing.T) {
			db := db.For(t)
			eventually(t, "earlier replicas have gone", func() bool {
				return db.Ask(url, "SELECT count(*) FROM pg_stat_activity WHERE application_name = 'tcdn'") == "0"
			})
			test(t, db)
		})
	}
}

func to(e *edge) string {
	return studio + "downstreams: [{" + e.entry("end") + ", poll: 20ms, timeout: 1m}]"
}

func anyReplicaAnswersAlike(t *testing.T, db *pgtest.Server) {
	end := newEdge(t, "AS64501:0", cdni.V2).up(t)
	end.Misbehave(endcdn.Faults{Hold: cdni.Active})
	all := newCluster(t, db, noBeat, to(end)).start(3)
	var locations []string
	for _, r := range all {
		location := create(t, r.Client, purge(page))
		eventually(t, "it is active", func() bool { return r.read(location).Status.State == cdni.Active })
		for _, other := range all {
			if a, b := r.read(location), other.read(location); a.ETag != b.ETag || fmt.Sprint(*a.Status) != fmt.Sprint(*b.Status) {
				t.Errorf("one says %+v, and another %+v", a, b)
			}
		}
		locations = append(locations, location)
	}
	var waits sync.WaitGroup
	for i, r := range all {
		waits.Go(func() {
			if a, err := r.Get(t.Context(), locations[(i+1)%3], cdni.Options{Wait: patience}); err != nil || !a.Status.State.Finished() {
				t.Errorf("a wait ended with %+v, %v", a, err)
			}
		})
	}
	_, err := all[1].Cancel(t.Context(), locations[0], nil)
	must(t, err)
	finish(t, all[2].Client, locations[0], "cancelled ecancelled@AS64501:0")
	end.Finish()
	waits.Wait()
	must(t, all[0].Delete(t.Context(), locations[1]))
	list, _, err := all[2].List(t.Context(), all[2].Root+"/all", cdni.Options{})
	if must(t, err); !slices.Equal(slices.Collect(list.Triggers), []string{locations[0], locations[2]}) || len(end.Jobs()) != 3 {
		t.Errorf("it lists %v, and %d were sent on", slices.Collect(list.Triggers), len(end.Jobs()))
	}
	for _, route := range []string{"/api/triggers?q=w.test", "/api/overview", "/metrics", "/readyz"} {
		if status := statusOf(t, all[0].admin+route); status != http.StatusOK {
			t.Errorf("%s: %d", route, status)
		}
	}
}

func aCancelWaitsForAnotherReplicasSend(t *testing.T, db *pgtest.Server) {
	end := newGate(t)
	end.Misbehave(endcdn.Faults{Hold: cdni.Active})
	c := newCluster(t, db, noBeat, to(end.edge))
	location := create(t, c.start(1)[0].Client, purge(page))
	answer, other := end.arrival(t), c.start(1)[0]
	if other.abort(location); other.read(location).Status.State != cdni.Cancelling {
		t.Errorf("while it is on its way, it is %+v", other.read(location).Status)
	}
	answer <- pass
	finish(t, other.Client, location, "cancelled ecancelled@AS64501:0")
	if jobs := end.Jobs(); len(jobs) != 1 || jobs[0].Status.State != cdni.Cancelled {
		t.Errorf("the end CDN has %+v", jobs)
	}
}

func waysJoinAcrossReplicas(t *testing.T, db *pgtest.Server) {
	end := newEdge(t, "AS64501:0", cdni.V2).up(t)
	all := newCluster(t, db, noBeat, `upstreams:
  - {name: u0, pid: "AS64490:0", token: t0, hosts: [w.test]}
  - {name: u1, pid: "AS64491:0", token: t1, hosts: [w.test]}
  - {name: u2, pid: "AS64492:0", token: t2, hosts: [w.test]}
downstreams: [{`+end.entry("end")+"}]").start(3)
	const rounds = 20
	for round := range rounds {
		// The preposition comes first by every way, and so does not keep the purge's copies from joining.
		for _, action := range []cdni.Action{cdni.Preposition, cdni.Purge} {
			var race sync.WaitGroup
			id := uuid.New()
			for i, r := range all {
				race.Go(func() {
					asked, way := purge(fmt.Sprint(page, round)), cdni.PID(fmt.Sprintf("AS6449%d:0", i))
					asked.Action, asked.Path = action, []cdni.PID{"AS64496:1", way}
					mark := loopguard.Mark{ID: id, Via: []string{loopguard.Name("AS64496:1"), loopguard.Name(way)}}
					a, err := r.behindBalancer(fmt.Sprint("t", i)).Create(t.Context(), asked, cdni.Options{Loop: mark.String(), Wait: patience})
					if err != nil || a.Status.State != cdni.Complete {
						t.Errorf("the %s by way %d is %+v, %v", action, i, a.Status, err)
					}
				})
			}
			race.Wait()
		}
	}
	if got := len(end.Jobs()); got != 2*rounds {
		t.Errorf("the end CDN got %d triggers, want %d", got, 2*rounds)
	}
}

func keysAndDiamondsHoldAcrossReplicas(t *testing.T, db *pgtest.Server) {
	end := newEdge(t, "AS64501:0", cdni.V2).up(t)
	all := newCluster(t, db, noBeat, `diamond: reject
upstreams:
  - {name: u0, pid: "AS64490:0", token: t0, hosts: [w.test]}
  - {name: u1, pid: "AS64491:0", token: t1, hosts: [w.test]}
  - {name: u2, pid: "AS64492:0", token: t2, hosts: [w.test]}
downstreams: [{`+end.entry("end")+"}]").start(3)
	const rounds = 30
	for round := range rounds {
		var race sync.WaitGroup
		var keyed, diamond [3]cdni.Answer
		for i, r := range all {
			post := func(into *cdni.Answer, token, url, key string) {
				var err error
				if *into, err = r.behindBalancer(token).Create(t.Context(), purge(fmt.Sprint(url, round)), cdni.Options{Key: key, Wait: patience}); err != nil {
					t.Error(err)
				}
			}
			race.Go(func() { post(&keyed[i], "t0", page+"/keyed", fmt.Sprint(round)) })
			race.Go(func() { post(&diamond[i], fmt.Sprint("t", i), page, "") })
		}
		if race.Wait(); t.Failed() {
			return
		}
		states := []cdni.State{diamond[0].Status.State, diamond[1].Status.State, diamond[2].Status.State}
		if slices.Sort(states); keyed[0].Location != keyed[1].Location || keyed[0].Location != keyed[2].Location || fmt.Sprint(states) != "[complete failed failed]" {
			t.Errorf("one key made %s, %s and %s; a diamond ended %v", keyed[0].Location, keyed[1].Location, keyed[2].Location, states)
		}
	}
	if sent := len(end.Jobs()); sent != 2*rounds {
		t.Errorf("%d were sent on", sent)
	}
}

func aVendorsRateHoldsAcrossReplicas(t *testing.T, db *pgtest.Server) {
	vendor, address := fake.New("cloudflare"), freeAddress(t)
	l, err := net.Listen("tcp", address)
	must(t, err)
	t.Cleanup(endcdn.Serve(l, vendor))
	c := newCluster(t, db, noBeat, studio+`downstreams: [{name: v, pid: "AS64501:0", merge: false, limits: {broad: {count: 1, per: 1h, burst: 10}}, `+vendor.Keys("http://"+address)+"}]")
	all := c.start(3)
	for i := range 30 {
		create(t, all[i%3].Client, triggerOf(cdni.Purge, cdni.Spec{Type: cdni.CCIDs, Values: []string{fmt.Sprint(i)}}))
	}
	// The key of a queue's entry ends in when it is due, an ID and a leg.
	c.until("SELECT count(*) = 0 FROM tcdn_queues WHERE substr(key, length(key) - 25, 8) < int8send((extract(epoch FROM now() + interval '30 minutes') * 1e6)::bigint)")
	if calls := len(vendor.Calls()); calls != 10 {
		t.Errorf("it had %d calls", calls)
	}
}

func (r replica) shows(t *testing.T, member string) bool {
	resp, err := http.Get(r.admin + "/api/overview")
	must(t, err)
	body, err := io.ReadAll(resp.Body)
	must(t, err)
	must(t, resp.Body.Close())
	return strings.Contains(string(body), `"`+member+`"`)
}

func pausesHoldAcrossReplicas(t *testing.T, db *pgtest.Server) {
	end := newGate(t)
	c := newCluster(t, db, noBeat, to(end.edge))
	all := c.start(3)
	all[0].act("/api/downstreams/end/pause")
	for _, r := range all {
		eventually(t, "each is paused", func() bool { return r.shows(t, "paused-since") })
	}
	create(t, all[1].Client, purge(page))
	all[2].act("/api/downstreams/end/resume")
	end.arrival(t) <- http.StatusTooManyRequests
	c.until("SELECT get_byte(key, 0) = 0 FROM tcdn_pauses")
	for _, r := range append(all, c.start(1)...) {
		eventually(t, "each keeps to the Retry-After", func() bool { return r.shows(t, "shut-until") && !r.shows(t, "paused-since") })
	}
}

func aFrozenReplicaIsFenced(t *testing.T, db *pgtest.Server) {
	end := newGate(t)
	c := newCluster(t, db, shortLease, to(end.edge))
	frozen := c.start(1)[0]
	location := create(t, frozen.Client, purge(page))
	stale := end.arrival(t)
	must(t, frozen.cmd.Process.Signal(syscall.SIGSTOP))
	other := c.start(1)[0]
	fresh := end.arrival(t)
	stale <- http.StatusBadRequest
	must(t, frozen.cmd.Process.Signal(syscall.SIGCONT))
	eventually(t, "it has dropped the outcome", func() bool { return strings.Contains(frozen.logged(), "its lease had lapsed") })
	fresh <- pass
	finish(t, frozen.Client, location, "complete")

	// It is a replica again.
	must(t, other.signal(os.Interrupt))
	location = create(t, frozen.Client, purge(page))
	end.arrival(t) <- pass
	finish(t, frozen.Client, location, "complete")
}

func aReplicaStopsAtANewerSchema(t *testing.T, db *pgtest.Server) {
	c := newCluster(t, db, shortLease, to(newGate(t).edge))
	r := c.start(1)[0]
	c.ask("INSERT INTO tcdn_schema VALUES (99)")
	_, err := r.Create(t.Context(), purge(page), cdni.Options{})
	if ready := statusOf(t, r.admin+"/readyz"); httpStatus(err) != http.StatusServiceUnavailable || ready != http.StatusServiceUnavailable {
		t.Errorf("a POST gets %v, and /readyz %d", err, ready)
	}
	c.until("SELECT NOT EXISTS (TABLE tcdn_replicas) AND NOT EXISTS (TABLE tcdn_records)")
	eventually(t, "it says why", func() bool { return strings.Contains(r.logged(), "a newer tcdn has migrated the database") })
}

// This test and that of a rollout wait out a round of adoption, so each has a database of its own.
func TestAKilledReplicasLegsGoByItsSuccessorsConfig(t *testing.T) {
	t.Parallel()
	db := pgtest.Start(t, freeAddress(t))
	end := newEdge(t, "AS64501:0", cdni.V2)
	c := newCluster(t, db, shortLease, studio+"downstreams: [{"+end.entry("end")+", rewrite: [{from: w.test, to: typo.test}], breaker: {open-for: 100ms}}]")
	old := c.start(1)[0]
	location := create(t, old.Client, purge(page))
	_ = old.signal(os.Kill) // It ends by that.
	end.up(t)
	c.until("SELECT count(*) = 0 FROM pg_stat_activity WHERE query LIKE 'LISTEN%'")
	c.rest = strings.NewReplacer("typo.test", "e.test", "name: end", "name: east", "name: studio", "name: pictures").Replace(c.rest)
	next := c.start(1)[0]
	finish(t, next.Client, location, "complete")
	list, _, err := next.List(t.Context(), next.Root+"/all", cdni.Options{})
	must(t, err)
	if jobs := end.Jobs(); len(jobs) != 1 || jobs[0].Trigger.Specs[0].Values[0] != "https://e.test/a" || !slices.Equal(slices.Collect(list.Triggers), []string{location}) {
		t.Errorf("it lists %v, and the end CDN has %+v", slices.Collect(list.Triggers), jobs)
	}
}

func aReplicaLeavesALegToOneThatKnowsItsUpstream(t *testing.T, db *pgtest.Server) {
	c := newCluster(t, db, shortLease, to(newEdge(t, "AS64501:0", cdni.V2).up(t)))
	c.start(1)
	c.rest = strings.NewReplacer("name: studio", "name: news", "AS64496:1", "AS64497:1", "w.test", "n.test").Replace(c.rest)
	next := c.start(1)[0]
	next.act("/api/downstreams/end/pause")
	var locations []string
	for range 100 { // More than one replica claims at once.
		locations = append(locations, create(t, next.Client, purge("https://n.test/a")))
	}
	next.act("/api/downstreams/end/resume")
	for _, location := range locations {
		finish(t, next.Client, location, "complete")
	}
}

func TestARolloutFailsNoLeg(t *testing.T) {
	t.Parallel()
	db := pgtest.Start(t, freeAddress(t))
	end, added := newEdge(t, "AS64501:0", cdni.V2).up(t), newEdge(t, "AS64502:0", cdni.V2)
	c := newCluster(t, db, shortLease, to(end))
	old := c.start(1)[0]
	c.rest = strings.Replace(c.rest, "downstreams: [", "downstreams: [{"+added.entry("added")+", breaker: {open-for: 100ms}}, ", 1)
	next := c.start(1)[0]
	kept, cancelled := create(t, next.Client, purge(page)), create(t, next.Client, purge(page))
	c.until("SELECT count(*) = 0 FROM tcdn_counts WHERE position('dend' IN key) = 1")
	old.abort(cancelled) // The old config changes a trigger whose downstream it does not know.
	finish(t, old.Client, cancelled, "cancelled ecancelled@AS64500:0")
	must(t, old.cmd.Process.Signal(syscall.SIGHUP))
	eventually(t, "it has reloaded", func() bool { return strings.Contains(old.logged(), "reloaded") })
	added.Misbehave(endcdn.Faults{Hold: cdni.Active})
	added.up(t)
	eventually(t, "it has arrived", func() bool { return len(added.Jobs()) > 0 })
	added.Finish()
	finish(t, old.Client, kept, "complete")

	// Its legs fail once no replica has the downstream, and the newest config lacks it.
	orphan := create(t, next.Client, purge(page))
	must(t, next.signal(os.Interrupt))
	must(t, os.Chtimes(old.configPath(), time.Time{}, time.Now()))
	must(t, old.cmd.Process.Signal(syscall.SIGHUP))
	finish(t, old.Client, orphan, "failed ecdn@AS64502:0")
}

// If it did, it could deadlock with another replica's commit, and new triggers would wait for a frozen replica.
func theSearchForOrphansLocksNoTrigger(t *testing.T, db *pgtest.Server) {
	end := newEdge(t, "AS64501:0", cdni.V2)
	c := newCluster(t, db, noBeat, to(end))
	staying := c.start(1)[0]
	staying.act("/api/downstreams/end/pause")
	queued := create(t, staying.Client, purge(page))
	c.rest = strings.NewReplacer("name: end", "name: gone", "AS64501:0", "AS64502:0", end.address, freeAddress(t)).Replace(c.rest)
	leaving := c.start(1)[0]
	orphan := create(t, leaving.Client, purge(page))

	c.ask("BEGIN; SELECT FROM tcdn_records WHERE key = uuid_send('" + path.Base(queued) + "') FOR UPDATE")
	defer c.ask("ROLLBACK")
	must(t, leaving.signal(os.Interrupt))
	must(t, os.Chtimes(staying.configPath(), time.Time{}, time.Now())) // Its config is then the newest.
	must(t, staying.cmd.Process.Signal(syscall.SIGHUP))
	finish(t, staying.Client, orphan, "failed ecdn@AS64502:0")
}

func pollingMakesUpForLostNews(t *testing.T, db *pgtest.Server) {
	end := newEdge(t, "AS64501:0", cdni.V2).up(t)
	c := newCluster(t, db, shortLease, "stale-resource-time: 2s\n"+to(end))
	r := c.start(1)[0]
	r.act("/api/downstreams/end/pause")
	location := create(t, r.Client, purge(page))
	c.ask("DELETE FROM tcdn_pauses") // Nobody is notified of this.
	finish(t, r.Client, location, "complete")
	c.until("SELECT NOT EXISTS (TABLE tcdn_records) AND EXISTS (TABLE tcdn_receipts)")
}

// post sends a body as it is, and returns the Location.
func (r replica) post(url, body string) string {
	r.t.Helper()
	req, err := http.NewRequest(http.MethodPost, url, strings.NewReader(body))
	must(r.t, err)
	req.Header = http.Header{"Content-Type": {"application/json"}, "Authorization": {"Bearer " + r.Token}}
	resp, err := r.Transport.RoundTrip(req)
	must(r.t, err)
	said, err := io.ReadAll(resp.Body)
	if must(r.t, errors.Join(err, resp.Body.Close())); resp.StatusCode/100 != 2 {
		r.t.Fatalf("%s: %s", resp.Status, said)
	}
	return resp.Header.Get("Location")
}

func listsWindowsAndPrerequisitesCrossReplicas(t *testing.T, db *pgtest.Server) {
	end := newEdge(t, "AS64501:0", cdni.V1).up(t)
	site, stop, err := endcdn.Listen(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, page+"/listed") }))
	must(t, err)
	t.Cleanup(stop)
	c := newCluster(t, db, noBeat, "fetch: {allow-private: true}\n"+strings.Replace(to(end), "[w.test]", `[w.test, "`+strings.TrimPrefix(site, "http://")+`"]`, 1))
	all := c.start(3)
	const specs = `"specs":[{"trigger-subject":"content","cit-spec-type":"urls","cit-spec-value":{"urls":["` + page + `/%v"]}}]`
	const extended = `{"action":"purge",` + specs + `,"extensions":[{"cit-extension-type":%q,"cit-extension-value":%s}]}`
	window := func(in time.Duration) string {
		return fmt.Sprintf(`{"unix-time-window":{"start":%d,"end":%d}}`, time.Now().Add(in).Unix(), time.Now().Add(2*time.Hour).Unix())
	}
	first := all[0].post(all[0].Root, fmt.Sprintf(extended, "unmodified", "time-policy", window(time.Hour)))
	last, want := first, []string{page + "/modified"}
	for i := range 20 {
		last, want = all[i%3].post(all[0].Root, fmt.Sprintf(extended, i, "execution-policy", `{"prerequisites":["`+last+`"]}`)), append(want, fmt.Sprint(page, "/", i))
	}
	all[1].post(first, fmt.Sprintf(extended, "modified", "time-policy", window(2*time.Second)))
	finish(t, all[2].Client, last, "complete")
	list := triggerOf(cdni.Purge, cdni.Spec{Type: cdni.ObjectList, Objects: []cdni.Object{{Href: site + "/list", Type: cdni.TextList}}})
	finish(t, all[0].Client, create(t, all[1].Client, list), "complete")
	var got []string
	for _, j := range end.Jobs() {
		got = append(got, j.Trigger.Specs[0].Values[len(j.Trigger.Specs[0].Values)-1])
	}
	if !slices.Equal(got, append(want, page+"/listed")) {
		t.Errorf("it was sent %v", got)
	}
}

func aMetadataTriggerReachesEveryReplicasCopy(t *testing.T, db *pgtest.Server) {
	var version atomic.Int64
	origin, stop, err := endcdn.Listen(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Cache-Control", "max-age=3600")
		_, _ = fmt.Fprintf(w, `{"hosts":[],"version":%d}`, version.Load())
	}))
	must(t, err)
	t.Cleanup(stop)
	end := newEdge(t, "AS64501:0", cdni.V2).up(t)
	all := newCluster(t, db, noBeat, strings.NewReplacer("[w.test]", `[w.test], metadata: "`+origin+`/index"`, "poll:", "inbound-token: e, poll:").Replace(to(end))).start(3)
	for want := range int64(3) {
		for _, r := range all {
			_, body, err := r.behindBalancer("e").Read(t.Context(), http.MethodGet, "https://transit.test/mi")
			if must(t, err); !strings.Contains(string(body), fmt.Sprintf(`"version":%d`, want)) {
				t.Errorf("got %s, want version %d", body, want)
			}
		}
		version.Add(1)
		trigger := purge(origin + "/index")
		trigger.Specs[0].Subject = cdni.Metadata
		finish(t, all[0].Client, create(t, all[0].Client, trigger), "complete")
	}
	expectOutput(t, []string{"check", "--probe", "--config", all[0].configPath()}, 0, "its metadata is sound, in 1 document")
}

func twoReplicasRetryEachLegOnceAndOneCallsBack(t *testing.T, db *pgtest.Server) {
	const failures = 60
	var callbacks atomic.Int32
	receiver := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { callbacks.Add(1) }))
	defer receiver.Close()
	end := newEdge(t, "AS64501:0", cdni.V2).up(t)
	end.Misbehave(endcdn.Faults{Refuse: "/a"})
	all := newCluster(t, db, shortLease, strings.Replace(to(end), "hosts:", fmt.Sprintf("notify: {url: %q, secret: %s}, hosts:", receiver.URL, fake.Secret), 1)).start(2)
	for i := range failures {
		finish(t, all[0].Client, create(t, all[i%2].Client, purge(fmt.Sprint(page, i))), "failed ecdn@AS64501:0")
	}
	end.Misbehave(endcdn.Faults{})
	var created atomic.Int32
	var race sync.WaitGroup
	for _, r := range all {
		race.Go(func() {
			created.Add(int32(printed[replay.Progress](t, command(t, "admin", "retry", "end", "--wait", "--server", r.admin), 0).Created))
		})
	}
	race.Wait()
	eventually(t, "each has been called back", func() bool { return callbacks.Load() >= 2*failures })
	if created.Load() != failures || len(end.Jobs()) != 2*failures || callbacks.Load() != 2*failures {
		t.Errorf("%d retries, %d triggers sent, %d callbacks", created.Load(), len(end.Jobs()), callbacks.Load())
	}
	if out, _ := tcdn(t, "admin", "audit", "--server", all[0].admin); strings.Count(out, "retry") != 2 {
		t.Error(out)
	}
}

func partsAreSentOnceAndRetriedTogether(t *testing.T, db *pgtest.Server) {
	end := newEdge(t, "AS64501:0", cdni.V2).up(t)
	end.Misbehave(endcdn.Faults{Status: http.StatusPaymentRequired, Times: 3})
	all := newCluster(t, db, shortLease, strings.Replace(to(end), "poll:", "limits: {batch: 2}, poll:", 1)).start(2)
	var urls []string
	for i := range 100 {
		urls = append(urls, fmt.Sprintf("%s%03d", page, i))
	}
	location := create(t, all[0].Client, purge(urls...))
	finish(t, all[1].Client, location, "failed ereject@AS64501:0")
	retries := printed[inspect.Page](t, command(t, "admin", "retry", "end", "--trigger", location, "--server", all[1].admin), 0).Triggers
	finish(t, all[0].Client, all[0].Root+"/"+retries[0].ID.String(), "complete")
	var sent []string
	for _, j := range end.Jobs() {
		sent = append(sent, j.Trigger.Specs[0].Values...)
	}
	if slices.Sort(sent); len(retries) != 1 || !slices.Equal(sent, urls) {
		t.Errorf("after %d retries, it was sent %q", len(retries), sent)
	}
}

func aFileMovesToPostgres(t *testing.T, db *pgtest.Server) {
	end := newEdge(t, "AS64501:0", cdni.V2).up(t)
	single := newProcess(t, "AS64500:0").configure("public-url: https://transit.test\n" + withToken(to(end))).start().behindBalancer(replicaToken)
	done := create(t, single.Client, purge(page))
	finish(t, single.Client, done, "complete")
	end.Misbehave(endcdn.Faults{Hold: cdni.Active})
	watched := create(t, single.Client, purge(page))
	eventually(t, "it is active", func() bool { return single.read(watched).Status.State == cdni.Active })
	single.act("/api/downstreams/end/pause")
	queued, err := single.Create(t.Context(), purge(page), cdni.Options{Key: "k"})
	must(t, err)
	before := single.read(done)

	c, file := newCluster(t, db, noBeat, to(end)), filepath.Join(single.dir, "tcdn.db")
	config := newProcess(t, "AS64500:0").configure(c.rest).configPath()
	migrate := []string{"store", "migrate", "--config", config, file}
	expectOutput(t, migrate, 1, "is locked")
	must(t, single.signal(os.Interrupt))
	expectOutput(t, []string{"store", "migrate", "--config", single.configPath(), file}, 1, "no store.postgres")
	expectOutput(t, []string{"store", "migrate", "--config", config, config}, 1, "not a tcdn store")
	expectOutput(t, migrate, 0, "the 3 triggers")
	expectOutput(t, migrate, 1, "has triggers already")
	expectOutput(t, []string{"backup", "--config", config, "copy"}, 1, "pg_dump")

	r := c.start(2)[1]
	again, err := r.Create(t.Context(), purge(page), cdni.Options{Key: "k"})
	if must(t, err); again.Location != queued.Location || r.read(done).ETag != before.ETag || !r.shows(t, "paused-since") {
		t.Errorf("a key, an ETag or the pause is lost: %+v, %+v", again, r.read(done))
	}
	end.Misbehave(endcdn.Faults{})
	end.Finish()
	r.act("/api/downstreams/end/resume")
	finish(t, r.Client, watched, "complete")
	if finish(t, r.Client, queued.Location, "complete"); len(end.Jobs()) != 3 {
		t.Errorf("%d were sent on", len(end.Jobs()))
	}
}
