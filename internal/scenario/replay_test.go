package scenario

import (
	"fmt"
	"net/http"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
	"github.com/tcdn/tcdn/internal/operator/inspect"
	"github.com/tcdn/tcdn/internal/operator/replay"
)

// replay asks for one, and returns it once its triggers have had time to finish.
func (c caller) replay(route string) replay.Progress {
	c.w.Helper()
	p := ask[replay.Progress](c, http.MethodPost, "/api/downstreams/"+route, http.StatusOK)
	if c.w.pass(5 * time.Second); p.DryRun {
		return p
	}
	return ask[replay.Progress](c, http.MethodGet, "/api/replays/"+p.ID.String(), http.StatusOK)
}

func (c caller) failures() (lines []string) {
	c.w.Helper()
	for _, f := range ask[inspect.Failures](c, http.MethodGet, "/api/failures", http.StatusOK).Causes {
		lines = append(lines, fmt.Sprint(f.Downstream, " ", f.Code, " ", f.Count))
	}
	return lines
}

// sentSince returns what an edge has taken after its first n triggers, in order of the text.
func (e *edge) sentSince(n int) []string { return slices.Sorted(slices.Values(e.got()[n:])) }

var refusing = endcdn.Faults{Status: http.StatusBadRequest}

const otherPage = "https://n.test/a"

func TestFailedLegsAreReplayedByTimeAndUpstreamAndOnlyOnce(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east, west := w.edge("east", cdni.V2), w.edge("west", cdni.V2)
		file := "downstreams: [{@east}, {@west}]" + twoUpstreams + withAdmin
		p, operator := w.tcdn(file), w.operator()
		studio, news := p.as("studio-token"), p.as("news-token")
		east.Misbehave(refusing)
		studio.create(purgeV2(page + "/old"))
		w.pass(2 * time.Hour)
		studio.create(purgeV2(page))
		news.create(purgeV2(otherPage))
		w.pass(time.Second)
		west.Misbehave(endcdn.Faults{Status: http.StatusServiceUnavailable}) // A trigger that is still open may have a failed leg too.
		w.pass(time.Second)
		open := studio.create(purgeV2(page + "/open"))
		studio.expect(open, "active ereject@"+first)
		same(w, "failures", operator.failures(), []string{"east ereject 4"})
		east.Misbehave(endcdn.Faults{})

		for query, want := range map[string]int{"": 4, "&since=1h": 3, "&until=1h": 1, "&upstream=news": 1, "&since=2000-01-01T02:00:00+01:00&upstream=studio": 2, "&cause=none": 0} {
			same(w, "selected by "+query, operator.replay("east/retry?dry-run"+query).Selected, want)
		}
		same(w, "sent by dry runs", east.got(), nil)
		same(w, "finished", operator.replay("east/retry?upstream=news").Finished, map[cdni.State]int{cdni.Complete: 1})

		// Neither a restart nor two operators at once send anything twice.
		p.restart(file)
		var wg sync.WaitGroup
		for range 3 {
			wg.Go(func() { operator.post("/api/downstreams/east/retry", "") })
		}
		wg.Wait()
		same(w, "left to send", operator.replay("east/retry").Selected, 0)
		same(w, "sent", east.sentSince(0), []string{otherPage, page, page + "/old", page + "/open"})
		same(w, "failures", operator.failures(), nil)
		same(w, "sent to the other", len(west.got()), 3)
	})
}

func TestAReplayThatFailsOrIsCancelledCanBeMadeAgain(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		east.Misbehave(refusing)
		p, operator := w.tcdn("downstreams: [{@east}]"+withAdmin), w.operator()
		p.expect(p.create(purgeV2(page)), "failed ereject@"+first)
		same(w, "finished", operator.replay("east/retry").Finished, map[cdni.State]int{cdni.Failed: 1})
		same(w, "failures", operator.failures(), []string{"east ereject 1"})

		east.Misbehave(endcdn.Faults{})
		operator.act("/api/downstreams/east/pause", http.StatusNoContent)
		same(w, "open", operator.replay("east/retry").Open, 1)
		operator.act(inAPI(p.listed("/v2/triggers/state/pending")[0])+"/cancel", http.StatusOK)
		operator.act("/api/downstreams/east/resume", http.StatusNoContent)
		same(w, "created", operator.replay("east/retry").Created, 1)
		same(w, "sent", east.got(), []string{page})
	})
}

func TestAMistakenReplaySendsNothing(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		east.Misbehave(refusing)
		p := w.tcdn("downstreams: [{@east}]" + withAdmin)
		p.expect(p.create(purgeV2(page)), "failed ereject@"+first)
		east.Misbehave(endcdn.Faults{})
		for query, want := range map[string]string{
			"retry?dryrun=true": `did you mean "dry-run"?`, "retry?dry-run=maybe": "true or false", "retry?since=": "since is empty", "retry?since=30": "is not a time",
			"retry?since=2000-01-01T00:00:00": "with its zone", "retry?upstream=studo": `did you mean "studio"?`, "backfill?cause=x": `no "cause"`, "retry?since=1h&since=2h": "twice",
		} {
			w.contains(query, w.operator().act("/api/downstreams/east/"+query, http.StatusBadRequest), want)
		}
		w.operator().act("/api/downstreams/eats/retry", http.StatusNotFound)
		w.pass(time.Minute)
		same(w, "sent", east.got(), nil)
	})
}

func TestANewDownstreamIsBackfilledWithWhatStillHolds(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east, north := w.edge("east", cdni.V2), w.edge("north", cdni.V1)
		p, operator := w.tcdn("downstreams: [{@east, hosts: [w.test/a, w.test/b]}]"+withAdmin), w.operator()
		send := func(trigger, want string) { p.expect(p.create(trigger), want) }
		send(v2("preposition", urlsSpec(page+"/taken-down")), "complete")
		send(purgeV1(page+"/taken-down"), "complete")
		send(v2("preposition", urlsSpec(page+"/warm")), "complete")
		send(purgeV2("https://w.test/b/elsewhere"), "complete")
		send(purgeV2("https://w.test/c/unserved"), "failed emeta@"+transit)
		send(purgeV2(otherPage), "failed eperm@"+transit)
		operator.act("/api/downstreams/east/pause", http.StatusNoContent)
		p.cancel(p.create(purgeV2(page + "/mistake")))
		operator.act("/api/downstreams/east/resume", http.StatusNoContent)

		before := len(east.got())
		p.restart("downstreams: [{@east, hosts: [w.test/a, w.test/b]}, {@north, hosts: [w.test/a, w.test/c], rewrite: [{from: w.test, to: e.test}]}]" + withAdmin)
		done := operator.replay("north/backfill")
		same(w, "skipped", done.Skipped, map[string]int{"it was cancelled": 1, "it is a preposition, and a later purge may cover it": 1})
		same(w, "finished", done.Finished, map[cdni.State]int{cdni.Complete: 3})
		want := []string{"https://e.test/a/taken-down", "https://e.test/a/warm", "https://e.test/c/unserved"}
		same(w, "sent", north.sentSince(0), want)

		same(w, "created by a second", operator.replay("north/backfill").Created, 0)
		operator.replay("north/backfill?again=true") // Its cache has been restored.
		same(w, "sent again", north.sentSince(3), want)
		same(w, "sent to the other", east.sentSince(before), nil)
	})
}

func TestABackfillLetsNewTriggersGoFirst(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		p, operator := w.tcdn("downstreams: [{@east, concurrency: 1}]"+withAdmin), w.operator()
		for i := range 5 {
			p.expect(p.create(purgeV2(fmt.Sprint(page, i))), "complete")
		}
		operator.act("/api/downstreams/east/pause", http.StatusNoContent)
		operator.replay("east/backfill")
		fresh := p.create(purgeV2(page))
		operator.act("/api/downstreams/east/resume", http.StatusNoContent)
		p.expect(fresh, "complete")
		same(w, "the first after the pause", east.got()[5], page)
	})
}

func TestFailuresThatDifferOnlyInParticularsHaveOneCause(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east, n := w.edge("east", cdni.V2), 0
		east.intercept(func(answer http.ResponseWriter, r *http.Request) bool {
			if n++; r.Method == http.MethodPost {
				http.Error(answer, fmt.Sprintf("cannot purge /a%d (request ID x%d)", n, n), 400+22*min(n/6, 1))
			}
			return true
		})
		p, operator := w.tcdn("downstreams: [{@east}]"+withAdmin), w.operator()
		for range 7 {
			p.expect(p.create(purgeV2(page)), "failed ereject@"+first)
		}
		same(w, "failures", operator.failures(), []string{"east ereject 5", "east ereject 2"})
		cause := ask[inspect.Failures](operator, http.MethodGet, "/api/failures", http.StatusOK).Causes[1].Key
		same(w, "found", len(ask[inspect.Page](operator, http.MethodGet, "/api/triggers?failed-at=east&cause="+cause, http.StatusOK).Triggers), 2)
		east.intercept(nil)
		same(w, "created", operator.replay("east/retry?cause="+cause).Created, 2)
		same(w, "failures", operator.failures(), []string{"east ereject 5"})
	})
}
