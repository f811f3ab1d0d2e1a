package scenario

import (
	"fmt"
	"io"
	"net/http"
	"path"
	"strings"
	"testing"
	"time"

	standard "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
	"github.com/tcdn/tcdn/internal/lab/fake"
)

func TestAPlainBodyMakesAV2Purge(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		p := w.tcdn("downstreams: [{@east}]")
		body := "\ufeff" + `{"urls": "` + page + `", "prefixes": ["https://w.test/a*b/"], "hosts": ["W.test"], "tags": ["red"], "labels": ["by=cms"]}`
		a := p.post("/purge", body, "Content-Type: application/x-www-form-urlencoded", "Idempotency-Key: k", "Prefer: wait=10")
		same(w, "the answer", fmt.Sprint(a.code, decode[resource](w, a.body)), "201 complete")
		same(w, "sent", east.got(), []string{page + " https://w.test/a$*b/* https://w.test/* red"})
		same(w, "listed", p.listed("/v2/triggers/labels/by=cms"), []string{p.post("/purge", body, "Idempotency-Key: k").header.Get("Location")})
		p.expect(p.post("/purge", `{"hosts": ["n.test"]}`).header.Get("Location"), "failed eperm@"+transit)

		for body, want := range map[string]string{
			`{"url": ["` + page + `"], "tags": ["a"]}`: `did you mean \"urls\"?`, `{}`: "names nothing", `{"urls": []}`: "names nothing", `["` + page + `"]`: "must be a JSON object",
			`{"urls": ["` + page + `", "/b"]}`: "urls[1]: ", `{"tags": [" "]}`: "tags[0]: it is empty", `{"prefixes": ["https://w.test/a/*"]}`: "is a prefix already",
			`{"hosts": ["w.test/a"]}`: "hosts[0]: ", `{"urls": [7]}`: "array of strings", `{"tags": ["a"], "priority": 101}`: "priority must be",
			`{"tags": ["a"], "tags": ["b"]}`: "duplicate", `{"tags": ["a"]`: "not valid JSON, at byte", `{"tags": ["a"], "labels": ["x"]}`: "labels[0]: ",
		} {
			a := p.post("/purge", body)
			same(w, body, a.code, http.StatusBadRequest)
			w.contains(body, a.body, want)
		}
		same(w, "triggers", len(p.listed("/v2/triggers/all")), 2)
	})
}

const (
	newerSecret = "whsec_bmV3ZXItbmV3ZXItbmV3ZXItbmV3ZXIh"
	notifying   = "\nupstreams: [{name: studio, pid: \"" + studio + "\", hosts: [w.test], " + notifyKey + "}]"
	notifyKey   = `notify: {url: "http://127.0.0.1:7100/done?a=b", secret: [` + fake.Secret + ", " + newerSecret + "]}"
)

// receiver takes callbacks. Its log has the ID and the state of each that is signed by both secrets.
type receiver struct {
	recorder
	status int
	// dislikes has a callback with this text in it refused.
	dislikes string
}

func (r *receiver) answer(status int) { r.change(func() { r.status = status }) }

func (w *world) receiver() *receiver {
	r := &receiver{status: http.StatusNoContent}
	w.serve("127.0.0.1:7100", func(answer http.ResponseWriter, req *http.Request) {
		body, err := io.ReadAll(req.Body)
		for _, secret := range []string{fake.Secret, newerSecret} {
			if hook, _ := standard.NewWebhook(secret); err != nil || hook.Verify(body, req.Header) != nil || req.RequestURI != "/done?a=b" {
				w.Errorf("a callback to %s is not signed: %s", req.RequestURI, body)
			}
		}
		said := decode[struct {
			resource
			ID       string `json:"tcdn-id"`
			RetryOf  string `json:"tcdn-retry-of"`
			Abridged bool   `json:"tcdn-abridged"`
		}](w, string(body))
		r.change(func() {
			if r.dislikes != "" && strings.Contains(string(body), r.dislikes) {
				answer.WriteHeader(http.StatusBadRequest)
				return
			}
			if said.Abridged {
				said.ID += fmt.Sprint(" abridged to under 10 kB: ", len(body) < 10_000)
			}
			r.log = append(r.log, strings.TrimSpace(said.ID+" "+said.String()+" "+said.RetryOf))
			answer.WriteHeader(r.status)
		})
	})
	return r
}

func TestAnUpstreamIsToldOfEachTriggerThatFinishes(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east, hook := w.edge("east", cdni.V2), w.receiver()
		east.Misbehave(endcdn.Faults{Refuse: "bad"})
		p := w.tcdn("downstreams: [{@east}]" + notifying + withAdmin)
		for trigger, want := range map[string]string{purgeV1(page): "complete", purgeV2(page + "/bad"): "failed ecdn@" + first, purgeV2(otherPage): "failed eperm@" + transit} {
			url := p.create(trigger)
			p.expect(url, want)
			same(w, "callbacks", hook.asked(), []string{path.Base(url) + " " + want})
		}
		east.Misbehave(endcdn.Faults{})
		failed := w.operator().replay("east/retry").Examples[0].String()
		w.contains("the callback of a retry", fmt.Sprint(hook.asked()), " complete "+failed)
		same(w, "backfilled", w.operator().replay("east/backfill").Created, 2)
		p.restart("downstreams: [{@east}]" + notifying + withAdmin)
		w.pass(48 * time.Hour)
		same(w, "further callbacks", hook.asked(), nil)
	})
}

func TestALargeCallbackIsAbridgedAndSaysSo(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east, hook := w.edge("east", cdni.V2), w.receiver()
		east.Misbehave(endcdn.Faults{Refuse: "bad"})
		p := w.tcdn("downstreams: [{@east}]" + notifying)
		var urls []string
		for i := range 20_000 {
			urls = append(urls, fmt.Sprint(page, "/bad/a-name-that-is-long-enough/", i))
		}
		for _, trigger := range []string{purgeV1(urls...), purgeV2(urls...)} {
			url := p.create(trigger)
			w.pass(time.Minute)
			same(w, "callbacks", hook.asked(), []string{path.Base(url) + " abridged to under 10 kB: true failed ecdn@" + first})
		}
	})
}

func TestACallbackOutlastsAnOutageARestartARenameAndItsTriggersTime(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		_, hook := w.edge("east", cdni.V2), w.receiver()
		hook.answer(http.StatusServiceUnavailable)
		file := "downstreams: [{@east}]\nstale-resource-time: 1m" + notifying
		p := w.tcdn(file)
		for i := range 100 {
			p.create(purgeV2(fmt.Sprint(page, i)))
		}
		w.pass(10 * time.Minute)
		hook.asked()
		if w.pass(10 * time.Minute); len(hook.asked()) > 250 {
			w.Error("a receiver that is down is tried for each callback")
		}
		p.stop()
		w.pass(48 * time.Hour)
		hook.answer(http.StatusOK)
		p.start(strings.Replace(file, "name: studio", "name: films", 1))
		w.pass(2 * time.Minute)
		same(w, "callbacks", len(hook.asked()), 100)
		same(w, "kept", p.listed("/v2/triggers/all"), nil)
	})
}

func TestACallbackThatIsNeverTakenHoldsUpNoOtherAndEnds(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		_, hook := w.edge("east", cdni.V2), w.receiver()
		hook.dislikes = "/bad"
		p := w.tcdn("downstreams: [{@east}]\nstale-resource-time: 1m" + notifying)
		for i := range 3 {
			p.create(purgeV2(fmt.Sprint(page, "/bad", i)))
		}
		w.pass(time.Hour)
		url := p.create(purgeV2(page))
		p.expect(url, "complete")
		same(w, "callbacks", hook.asked(), []string{path.Base(url) + " complete"})
		w.pass(24 * time.Hour)
		same(w, "kept", p.listed("/v2/triggers/all"), nil)
	})
}
