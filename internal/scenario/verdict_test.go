package scenario

import (
	"fmt"
	"net/http"
	"net/url"
	"path"
	"testing"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
	"github.com/tcdn/tcdn/internal/operator/inspect"
)

func (c caller) tone() inspect.Tone {
	c.w.Helper()
	return ask[inspect.Overview](c, http.MethodGet, "/api/overview", http.StatusOK).Verdict.Tone
}

func TestTheVerdictAndTheMetricFollowADebtToItsEnd(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		p, op := w.tcdn("downstreams: [{@east}]"+twoUpstreams+withRoles), w.operator().as("operate")
		expect := func(when string, operators, tenants inspect.Tone, owed int) {
			w.Helper()
			same(w, when, []inspect.Tone{op.tone(), op.as("studio-token").tone(), op.as("news-token").tone()}, []inspect.Tone{operators, tenants, inspect.Good})
			w.contains(when, op.get("/metrics").body, fmt.Sprintf("tcdn_owed_legs{downstream=\"east\"} %d\n", owed))
		}
		expect("at first", inspect.Good, inspect.Good, 0)
		east.Misbehave(refusing)
		p.as("studio-token").create(purgeV2(page))
		w.pass(time.Second)
		expect("once it has failed", inspect.Bad, inspect.Bad, 1)
		op.replay("east/retry")
		expect("once it has failed again", inspect.Bad, inspect.Bad, 1)
		east.Misbehave(endcdn.Faults{Takes: 30 * time.Second})
		op.replay("east/retry")
		expect("while it is repaid", inspect.Held, inspect.Busy, 1)
		w.pass(5 * time.Minute)
		expect("in the end", inspect.Good, inspect.Good, 0)
	})
}

func TestEveryFailureIsListedSaysWhatCanBeDoneAndCanBeDismissed(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east, west, north := w.edge("east", cdni.V2), w.edge("west", cdni.V2), w.edge("north", cdni.V2)
		p, op := w.tcdn("downstreams: [{@east}, {@west}, {@north}]"+withAdmin), w.operator()
		east.Misbehave(refusing)
		west.Misbehave(refusing)
		north.down()
		deleted := p.create(purgeV2(page))
		w.pass(3 * day)
		p.do(http.MethodDelete, deleted, "")
		north.up()
		p.restart("downstreams: [{@east}]" + withAdmin)
		east.Misbehave(endcdn.Faults{Refuse: "timed"})
		p.create(v2("purge", urlsSpec(page+"/timed"), `"extensions":[`+window(-time.Hour, time.Hour)+`]`))
		p.create(purgeV2(otherPage))
		w.pass(2 * time.Hour)

		reasons := map[string]string{}
		for _, c := range ask[inspect.Failures](op, http.MethodGet, "/api/failures", http.StatusOK).Causes {
			same(w, "the verdict", op.tone(), inspect.Bad)
			same(w, "said to go again by themselves", c.GivenUp, 0)
			reasons[fmt.Sprint(c.Downstream, " ", c.Code)] = c.NoRetry
			place := url.QueryEscape(c.Downstream) + "&cause=" + c.Key
			listed := ask[inspect.Page](op, http.MethodGet, "/api/triggers?failed-at="+place, http.StatusOK).Triggers
			same(w, "listed at "+place, len(listed), 1)
			same(w, "whether it is deleted", ask[inspect.Trigger](op, http.MethodGet, inAPI(c.Example.String()), http.StatusOK).Gone, c.Example.String() == path.Base(deleted))
			op.act("/api/failures/dismiss?note=why&downstream="+place, http.StatusOK)
			same(w, "listed once it is dismissed", ask[inspect.Page](op, http.MethodGet, "/api/triggers?failed-at="+place, http.StatusOK).Triggers, nil)
		}
		same(w, "why they cannot be retried", reasons, map[string]string{
			"east ereject": "", "east ecdn": "its time window has ended",
			"west (removed) ereject": "its downstream is no longer configured", "north (removed) ecdn": "its downstream is no longer configured",
			"_tcdn eperm": "tcdn itself has refused it, so its upstream must send it again",
		})
		same(w, "the verdict", op.tone(), inspect.Good)
	})
}
