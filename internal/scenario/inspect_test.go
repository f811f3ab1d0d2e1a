package scenario

import (
	"fmt"
	"net/http"
	"net/url"
	"path"
	"strings"
	"testing"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
	"github.com/tcdn/tcdn/internal/operator/inspect"
)

const twoUpstreams = `
upstreams:
  - {name: studio, pid: "AS64496:1", hosts: [w.test], token: studio-token}
  - {name: news, pid: "AS64497:1", hosts: [n.test], token: news-token}`

func TestTriggersAreFoundByURLStateAndUpstream(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		p, op := w.tcdn("downstreams: [{@east, regex-on: url, rewrite: [{from: w.test, to: e.test/studio/}]}]"+twoUpstreams+withAdmin), w.operator()
		names := map[string]string{}
		create := func(name, token, body string) string {
			at := p.as(token).create(body)
			names[path.Base(at)] = name
			w.pass(3 * time.Second)
			return at
		}
		plain := create("plain", "studio-token", purgeV1("https://w.test/first", "https://w.test/Video/1.mp4"))
		create("pattern", "studio-token", v2("purge", spec("uri-pattern-match", `{"pattern":"https://w.test/video/*"}`), `"labels":["release=7"]`))
		create("regex", "news-token", v2("purge", spec("uri-regex-match", `{"regex":"^https://n\\.test/[0-9]+$"}`)))
		create("foreign", "news-token", purgeV2("https://nobody.test/a"))
		same(w, "the DELETE", p.as("news-token").do(http.MethodDelete, create("deleted", "news-token", purgeV2("https://n.test/d")), "").code, http.StatusNoContent)
		east.Misbehave(endcdn.Faults{Hold: cdni.Active})
		create("open", "news-token", purgeV2("https://n.test/open"))

		search := func(query string) (found []string, next string) {
			page := ask[inspect.Page](op, http.MethodGet, "/api/triggers?"+query, http.StatusOK)
			for _, t := range page.Triggers {
				found = append(found, names[t.ID.String()])
			}
			return found, page.Next.String()
		}
		q := func(text string) string { return "q=" + url.QueryEscape(text) }
		for query, want := range map[string]string{
			"":                                     "open deleted foreign regex pattern plain",
			"upstream=studio":                      "pattern plain",
			"state=failed,active":                  "open foreign",
			"upstream=news&state=complete":         "deleted regex",
			"waiting-for=east":                     "open",
			q("http://w.test/video/1.mp4"):         "pattern",
			q("w.test/video/1.mp4"):                "pattern plain",
			q("https://w.test/fir"):                "plain",
			q("https://e.test/studio/video/2.mp4"): "pattern",
			"since=10s&until=4s":                   "deleted foreign",
			q("w.test/video/2.mp4"):                "pattern",
			q("https://n.test/42"):                 "regex",
			q("e.test/studio/first"):               "plain",
			q(" release=7 "):                       "pattern",
			q(plain):                               "plain",
			q(path.Base(plain)):                    "plain",
			q("n.test/d"):                          "deleted",
			q(`"<%`):                               "",
			q("first") + "&upstream=news":          "",
			q("first") + "&upstream=unknown":       "",
		} {
			found, _ := search(query)
			same(w, query, strings.Join(found, " "), want)
		}
		newest, next := search("limit=3")
		rest, _ := search("limit=3&below=" + next)
		same(w, "two pages", fmt.Sprint(newest, rest), "[open deleted foreign] [regex pattern plain]")
		for _, bad := range []string{"state=done", "limit=0", "limit=x", "below=7", "since=soon", "since=1h&until=2h"} {
			name, _, _ := strings.Cut(bad, "=")
			w.contains(bad, ask[struct{ Detail string }](op, http.MethodGet, "/api/triggers?"+bad, http.StatusBadRequest).Detail, name)
		}
	})
}

func TestATriggerShowsItsTreeAndTimeline(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		shield, front := w.edge("shield", cdni.V1), w.edge("front", cdni.V2)
		p, op := w.tcdn("downstreams: [{@shield, rewrite: [{from: w.test, to: s.test}]}, {@front, after: [shield]}]"+withAdmin), w.operator()
		shield.Misbehave(endcdn.Faults{Status: http.StatusBadGateway, Times: 2, Takes: time.Minute})
		front.Misbehave(endcdn.Faults{Refuse: "bad"})
		at := p.create(purgeV2(page, "https://w.test/bad"))
		w.pass(30 * time.Second)
		got := op.inspect(at)
		same(w, "who holds it up", []string{got.Legs[0].Waiting, got.Legs[1].Waiting}, []string{"at work", "it comes after shield"})

		w.pass(time.Minute)
		got = op.inspect(at)
		same(w, "before and after", fmt.Sprint(got.Legs[0].Items.First), "[{https://w.test/a https://s.test/a } {https://w.test/bad https://s.test/bad }]")
		fault := got.Legs[1].Errors[0]
		same(w, "the error's PID", fault.CDN, second)
		var events []string
		for _, e := range got.Timeline {
			if e.Leg != nil {
				e.Kind += " " + got.Legs[*e.Leg].Name
			}
			events = append(events, e.Kind)
		}
		same(w, "the timeline", events, []string{"accepted", "setback shield", "taken shield", "finished shield", "ready front", "finished front", "finished"})
		w.contains("the setbacks", got.Timeline[1].Text, "2 setbacks, the last: HTTP 502")

		narrowed := ask[inspect.Trigger](op, http.MethodGet, inAPI(at)+"?q=s.test/bad", http.StatusOK)
		same(w, "the items that match", narrowed.Legs[0].Items.Count, 1)
	})
}

func TestTheOverviewHasBreakersAndBacklogs(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		w.edge("west", cdni.V2)
		const file = "downstreams: [{@east}, {@west}]" + withAdmin
		p := w.tcdn(file)
		overview := func() string {
			o := ask[inspect.Overview](w.operator(), http.MethodGet, "/api/overview", http.StatusOK)
			var parts []string
			add := func(peer inspect.Peer, more string) {
				if !peer.Oldest.IsZero() {
					more += fmt.Sprint(" for ", o.Now.Sub(peer.Oldest).Truncate(time.Minute))
				}
				parts = append(parts, fmt.Sprint(peer.Name, " ", peer.Backlog, more))
			}
			add(o.Upstreams[0].Peer, "")
			for _, d := range o.Downstreams {
				add(d.Peer, fmt.Sprint(" closed=", d.Breaker == "closed"))
			}
			return strings.Join(parts, ", ")
		}
		east.down()
		oldest := p.create(purgeV2(page))
		w.pass(5 * time.Minute)
		p.create(purgeV1(page))
		p.restart(file)
		w.pass(2 * time.Minute)
		same(w, "while east is down", overview(), "studio 2 for 7m0s, east 2 closed=false for 7m0s, west 0 closed=true")
		p.cancel(oldest)
		w.pass(time.Second)
		same(w, "without the oldest", overview(), "studio 1 for 2m0s, east 1 closed=false for 2m0s, west 0 closed=true")
		east.up()
		w.pass(time.Minute)
		same(w, "in the end", overview(), "studio 0, east 0 closed=true, west 0 closed=true")
	})
}

func TestProgressIsForItsOwnUpstreamAndNotUnderMaskPIDs(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2).Misbehave(endcdn.Faults{Hold: cdni.Pending})
		const file = "downstreams: [{@east}]" + twoUpstreams
		p := w.tcdn(file)
		own := p.as("studio-token")
		at := own.create(purgeV1(page))
		own.expect(at, "pending")
		same(w, "the link", own.get(at).header.Get("Link"), "<"+at+`/downstreams>; rel="`+inspect.ProgressRel+`"`)
		same(w, "the progress", ask[inspect.Progress](own, http.MethodGet, at+"/downstreams", http.StatusOK).Downstreams,
			[]inspect.DownstreamState{{Name: "east", PID: first, State: cdni.Pending, Waiting: "taken, and not yet begun"}})
		same(w, "for another", p.as("news-token").get(at+"/downstreams").code, http.StatusNotFound)

		p.restart(file + "\nmask-pids: true")
		same(w, "the masked link", own.get(at).header.Get("Link"), "")
		same(w, "the masked progress", own.get(at+"/downstreams").code, http.StatusNotFound)
	})
}

func TestADryRunShowsExactlyWhatIsThenSent(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east, old, images, looped := w.edge("east", cdni.V2), w.edge("old", cdni.V1), w.edge("images", cdni.V2), w.edge("looped", cdni.V2)
		p, op := w.tcdn(`downstreams: [{@east, regex-on: url, rewrite: [{from: w.test/video/, to: v.test}]}, {@old, hosts: [w.test/video/]},
  {@images, hosts: [w.test/img/]}, {@looped}]`+withAdmin), w.operator()
		body := v2("purge", urlsSpec(page, "https://w.test/video/1")+","+spec("uri-regex-match", `{"regex":"^https://w\\.test/video/[0-9]+$"}`),
			`"cdn-path":`+quoted(string(looped.PID), studio))
		e := decode[inspect.Explanation](w, op.post("/api/explain", body).body)
		w.pass(time.Minute)
		same(w, "requests and triggers", len(east.Requests())+len(old.Requests())+len(p.listed("/v2/triggers/all")), 0)

		shares := e.Downstreams
		same(w, "the rules", []string{shares[0].Requests[0].Items[0].Rule, shares[0].Requests[0].Items[1].Rule}, []string{"", "w.test/video/ -> v.test"})
		same(w, "what old does not serve", fmt.Sprint(shares[1].NotServed), "["+page+"]")
		same(w, "what old cannot be told", shares[1].Errors[0].Items.First[0].Kind, "regex")
		w.contains("why images is skipped", shares[2].Skipped, "serves none of these items")
		w.contains("why looped is skipped", shares[3].Skipped, "cdn-path")

		p.expect(p.create(body), "failed espec@"+second)
		for i, edge := range []*edge{east, old, images, looped} {
			var told, sent []string
			for _, r := range shares[i].Requests {
				told = append(told, r.Body)
			}
			for _, r := range edge.requests(http.MethodPost) {
				sent = append(sent, r.Body)
			}
			same(w, shares[i].Name, told, sent)
		}
	})
}
