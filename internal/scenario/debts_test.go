package scenario

import (
	"fmt"
	"net/http"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
	"github.com/tcdn/tcdn/internal/operator/replay"
	"github.com/tcdn/tcdn/store"
)

const day = 24 * time.Hour

// shortHistory counts in hours what the defaults count in days.
const shortHistory = "\nstale-resource-time: 1h\nhistory: {keep: 30h}" + withAdmin

func TestAPurgeOutlastsALongWeekendAndGoesByItself(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east, west := w.edge("east", cdni.V2), w.edge("west", cdni.V2)
		file := "downstreams: [{@east, breaker: {open-for: 10m}}, {@west}]" + withAdmin
		p := w.tcdn(file)
		east.down()
		url, deleted := p.create(purgeV2(page)), p.create(purgeV2(page+"/deleted"))
		p.create(v2("preposition", urlsSpec(page+"/film")))
		w.pass(day + time.Hour)
		same(w, "the delete", p.do(http.MethodDelete, deleted, "").code, http.StatusNoContent)
		w.pass(3 * day)
		p.restart(file)
		p.expect(url, "failed ecdn@"+first)
		same(w, "failures", w.operator().failures(), []string{"east ecdn 2"})
		same(w, "kept, with no retry while it is away", p.listed("/v2/triggers/all"), []string{url})

		east.up()
		w.pass(11 * time.Minute)
		same(w, "sent", east.sentSince(0), []string{page, page + "/deleted"})
		same(w, "sent to the other", len(west.got()), 3)
		same(w, "failures", w.operator().failures(), nil)
		w.pass(2 * day)
		same(w, "kept", p.listed("/v2/triggers/all"), nil)
	})
}

func TestWhatWasRefusedWaitsForAnOperatorWhoMayDismissIt(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		w.edge("west", cdni.V2)
		p, op := w.tcdn("downstreams: [{@east}]"+withAdmin), w.operator()
		east.Misbehave(refusing)
		one := p.create(purgeV2(page))
		p.create(purgeV2(page + "/b"))
		w.pass(time.Second)
		east.Misbehave(endcdn.Faults{})
		w.pass(10 * day)
		p.create(purgeV2(otherPage))
		same(w, "sent", east.got(), nil)
		dismiss := func(query string) int {
			return ask[replay.Dismissed](op, http.MethodPost, "/api/failures/dismiss?"+query, http.StatusOK).Count
		}
		for _, query := range []string{"downstream=east", "note=why", "downstream=east&note=why&dryrun"} {
			op.act("/api/failures/dismiss?"+query, http.StatusBadRequest)
		}
		op.act("/api/failures/dismiss?downstream=eats&note=why", http.StatusNotFound)
		same(w, "a dry run", dismiss("downstream=east&dry-run"), 2)
		same(w, "one trigger", dismiss("note=why&trigger="+path.Base(one)), 1)
		same(w, "its status", p.get(one).code, http.StatusNotFound)
		p.restart("downstreams: [{@west}]" + withAdmin)
		same(w, "failures", op.failures(), []string{"_tcdn eperm 1", "east (removed) ereject 1"})
		same(w, "the rest", dismiss("note=why&downstream=east+(removed)")+dismiss("note=why&downstream=_tcdn"), 2)
		same(w, "failures", op.failures(), nil)
		w.contains("the audit record", op.get("/api/audit").body, "1 failure: why")
	})
}

func TestNoRetryUndoesAPurgeThatHasLeftOnlyAReceipt(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		p, op := w.tcdn("downstreams: [{@east}]"+withAdmin), w.operator()
		east.Misbehave(refusing)
		fill := p.create(v2("preposition", urlsSpec(page)))
		w.pass(time.Second)
		east.Misbehave(endcdn.Faults{})
		purge := p.create(purgeV2(page))
		p.expect(purge, "complete")
		p.do(http.MethodDelete, purge, "")
		w.contains("its own retry", op.act(inAPI(fill)+"/legs/0/retry?again=true", http.StatusConflict), "a later purge may cover it")
		same(w, "retried in bulk", op.replay("east/retry").Created, 0)
		same(w, "backfilled", op.replay("east/backfill").Created, 1)
		same(w, "done", east.did(), []string{"purge " + page, "purge " + page})
	})
}

func TestABackfillReadsReceiptsOnceAndSaysWhereTheyEnd(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2)
		north := w.edge("north", cdni.V2)
		p, op := w.tcdn("downstreams: [{@east}]"+shortHistory), w.operator()
		p.create(purgeV2(page + "/forgotten"))
		w.pass(25 * time.Hour)
		p.create(purgeV2(page))
		w.pass(6 * time.Hour)
		p.restart("downstreams: [{@east}, {@north}]" + shortHistory)
		same(w, "the horizon within the history", op.replay("north/backfill?since=7h&dry-run").Horizon.IsZero(), true)
		long := op.replay("north/backfill?since=40h")
		same(w, "created, and whether some is missing", fmt.Sprint(long.Created, !long.Horizon.IsZero()), "1 true")
		w.pass(2 * time.Hour)
		same(w, "skipped", op.replay("north/backfill").Skipped, map[string]int{"it has been sent again already": 1})
		same(w, "created when it is asked for again", op.replay("north/backfill?again").Created, 1)
		same(w, "sent", north.got(), []string{page, page})
	})
}

func TestReceiptsKeepWithinTheirRoom(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2)
		w.edge("north", cdni.V2)
		const history = "\nstale-resource-time: 1s\nhistory: {max-size: 16KiB}" + withAdmin
		p := w.tcdn("downstreams: [{@east}]" + history)
		for i := range 100 {
			p.create(purgeV2(fmt.Sprint(page, i)))
		}
		w.pass(5 * time.Minute)
		p.restart("downstreams: [{@east}, {@north}]" + history)
		if kept := w.operator().replay("north/backfill?dry-run").Selected; kept < 16<<10/800 || kept > 16<<10/200 {
			w.Errorf("16 KiB hold %d receipts", kept)
		}
	})
}

func TestABackfillOutlastsARestart(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2)
		north := w.edge("north", cdni.V2)
		file := "downstreams: [{@east}, {@north}]" + withAdmin
		p, op := w.tcdn("downstreams: [{@east}]"+withAdmin), w.operator()
		const count = 100
		for i := range count {
			p.create(purgeV2(fmt.Sprint(page, i)))
		}
		w.pass(time.Second)
		p.restart(file)
		op.post("/api/downstreams/north/pause", "")
		begun := op.replay("north/backfill?again")
		p.stop()
		// It is as if the process had been killed before the job had saved anything, with half of its triggers created.
		p.editStore(func(s *store.Store) {
			w.must(s.Revise("tcdn:replay:"+begun.ID.String(), func(fact []byte) ([]byte, error) {
				return []byte(strings.Replace(string(fact), `"state":"done"`, `"state":"selecting"`, 1)), nil
			}))
			w.must(s.Update(func(tx *store.Tx) error {
				for _, e := range slices.Collect(tx.InState("studio", cdni.Pending))[:count/2] {
					tx.Remove(e.ID)
				}
				return nil
			}))
		})
		p.start(file)
		op.post("/api/downstreams/north/resume", "")
		w.pass(time.Minute)
		ended := ask[replay.Progress](op, http.MethodGet, "/api/replays/"+begun.ID.String(), http.StatusOK)
		same(w, "the job", fmt.Sprint(ended.State, ended.Selected, ended.Created, ended.Finished), fmt.Sprint("done", count, count, map[cdni.State]int{cdni.Complete: count}))
		same(w, "sent, and how many differ", []int{len(north.got()), len(slices.Compact(north.sentSince(0)))}, []int{count, count})
	})
}

func TestARetryWaitsForWhatIsBeingSentAgainAlready(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		p, op := w.tcdn("downstreams: [{@east}]"+withAdmin), w.operator()
		east.Misbehave(refusing)
		url := p.create(purgeV2(page))
		w.pass(time.Second)
		east.Misbehave(endcdn.Faults{Hold: cdni.Active})
		op.retry(url)
		bulk := op.replay("east/retry")
		same(w, "created and open", []int{bulk.Created, bulk.Open}, []int{0, 1})
	})
}

// editStore opens the store of a node that has stopped.
func (p *proxy) editStore(edit func(*store.Store)) {
	s, err := store.Open(filepath.Join(p.dir, "tcdn.db"), store.Options{NoSync: true})
	p.w.must(err)
	edit(s)
	p.w.must(s.Close())
}
