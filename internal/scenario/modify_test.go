package scenario

import (
	"net/http"
	"testing"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
)

const otherSpecs = `{"specs":[{"trigger-subject":"content","cit-spec-type":"urls","cit-spec-value":{"urls":["https://w.test/new"]}}],"labels":["a=b"]}`

// v2, "Modifying Triggers".
func TestAPendingTriggerIsSentAsModified(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		east.down()
		p := w.tcdn("downstreams: [{@east, hosts: [w.test/new, w.test/old], rewrite: [{from: w.test, to: e.test}]}]")
		url := p.create(v2("purge", urlsSpec(page)+","+urlsSpec("https://w.test/old/1"), `"labels":["c=d"]`))
		p.expect(url, "pending emeta@"+transit)
		a := p.post(url, `{"specs":[`+urlsSpec("https://w.test/new/1")+`],"labels":["a=b"]}`)
		r := decode[resource](w, a.body)
		same(w, "status", a.code, http.StatusOK)
		same(w, "the answer", r.String()+" "+r.Labels[0]+" "+string(r.Specs[0]), "pending a=b "+urlsSpec("https://w.test/new/1"))
		same(w, "by the old label", p.listed("/v2/triggers/labels/c=d"), nil)
		same(w, "by the new label", p.listed("/v2/triggers/labels/a=b"), []string{url})
		east.up()
		w.pass(time.Minute)
		p.expect(url, "complete")
		same(w, "sent on", east.got(), []string{"https://e.test/new/1"})
		same(w, "once it has finished", p.post(url, otherSpecs).code, http.StatusConflict)
	})
}

func TestAModificationReachesADownstreamThatHoldsTheTrigger(t *testing.T) {
	t.Parallel()
	for to := range wire {
		run(t, func(w *world) {
			east := w.edge("east", to)
			east.Misbehave(endcdn.Faults{Hold: cdni.Pending})
			p := w.tcdn(toEast)
			url := p.create(purgeV2(page))
			p.expect(url, "pending")
			same(w, "labels alone", p.post(url, `{"labels":["x=y"]}`).code, http.StatusOK)
			same(w, "specs", p.post(url, otherSpecs).code, http.StatusOK)
			p.expect(url, "pending")
			east.Finish()
			p.expect(url, "complete")
			same(w, "sent on", east.got(), []string{page, "https://w.test/new"})
			same(w, "downstream", east.states(), []cdni.State{cdni.Cancelled, cdni.Complete})
		})
	}
}

func TestAModificationThatCameTooLateIsReported(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		east.Misbehave(endcdn.Faults{Hold: cdni.Pending, SlowCancel: true})
		p := w.tcdn(toEast)
		url := p.create(purgeV2(page))
		p.expect(url, "pending")
		same(w, "status", p.post(url, otherSpecs).code, http.StatusAccepted)
		east.Alter(func(j *endcdn.Job) { j.Status.State = cdni.Complete })
		w.contains("the description", p.expect(url, "failed ereject@"+first).Errors[0].Description, "before it was modified")
	})
}

// v2, "Modifying Triggers" and "Combining Trigger Extensions".
func TestModificationsThatAreRefusedChangeNothing(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V1)
		p := w.tcdn(toEast)
		later := window(time.Hour, 2*time.Hour)
		low := p.create(purgeWith(later, execution(-1)))
		p.create(purgeWith(window(5*time.Hour, 6*time.Hour), execution(50)))
		url := p.create(purgeWith(later))
		dependent := p.create(purgeWith(execution(0, url)))
		before := p.get(url).body
		with := func(all ...string) string { return "{" + extensions(all...) + "}" }
		for body, want := range map[string]int{
			`{}`: 400, `{"specs":[]}`: 400, `{"state":"paused"}`: 400, `{"specs":[` + spec("by-colour", "1") + `]}`: 400,
			`{"specs":[` + urlsSpec("https://n.test/a") + `]}`: 403,
			`{"action":"invalidate"}`:                          409,
			`{"state":"complete"}`:                             409,
			`{"state":"active"}`:                               409,
			with(window(-time.Hour, -time.Minute)):             409,
			with(window(0, time.Hour)):                         409,
			with(execution(0, low)):                            409,
			with(execution(0, dependent)):                      409,
			with(execution(0, url)):                            409,
			with(execution(-1)):                                409,
			with(execution(0, p.base+"/v2/triggers/absent")):   409,
		} {
			same(w, body, p.post(url, body).code, want)
		}
		same(w, "the trigger", p.get(url).body, before)
		same(w, "with its extensions removed", p.post(url, `{"extensions":[]}`).code, http.StatusOK)
		p.expect(dependent, "complete")
	})
}

func TestSettingATriggerActive(t *testing.T) {
	t.Parallel()
	for to, want := range map[cdni.Dialect]cdni.State{cdni.V2: cdni.Active, cdni.SVTA: cdni.Active, cdni.V1: cdni.Pending} {
		run(t, func(w *world) {
			east := w.edge("east", to)
			east.Misbehave(endcdn.Faults{Hold: cdni.Pending})
			p := w.tcdn(toEast)
			url := p.create(purgeV2(page))
			p.expect(url, "pending")
			a := p.post(url, `{"state":"active"}`)
			same(w, "the answer", decode[resource](w, a.body).State, "active")
			p.expect(url, "active")
			same(w, "downstream", east.states(), []cdni.State{want})
			same(w, "again", p.post(url, `{"state":"active"}`).code, http.StatusConflict)
			east.Finish()
			p.expect(url, "complete")
		})
	}
}
