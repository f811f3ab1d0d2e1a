package scenario

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
)

func extension(kind, value string, flags ...string) string {
	return strings.Join(append([]string{`{"cit-extension-type":"` + kind + `","cit-extension-value":` + value}, flags...), ",") + "}"
}

func extensions(all ...string) string { return `"extensions":[` + strings.Join(all, ",") + `]` }

func purgeWith(all ...string) string { return v2("purge", urlsSpec(page), extensions(all...)) }

func window(from, to time.Duration) string {
	return extension("time-policy", fmt.Sprintf(`{"unix-time-window":{"start":%d,"end":%d}}`, time.Now().Add(from).Unix(), time.Now().Add(to).Unix()))
}

func execution(priority int, prerequisites ...string) string {
	return extension("execution-policy", fmt.Sprintf(`{"priority":%d,"prerequisites":%s}`, priority, strings.Replace(quoted(prerequisites...), "null", "[]", 1)))
}

const locations = `{"locations":[{"action":"allow","footprints":[{"footprint-type":"countrycode","footprint-value":["se"]}]}]}`

// v2, "Enforcement Options": the table for a transit CDN.
func TestTheTransitTableRowByRow(t *testing.T) {
	t.Parallel()
	for _, row := range []struct{ mandatory, safe, understood, marked bool }{
		{false, true, true, false}, {false, true, false, false}, {false, false, false, true}, {false, false, true, false},
		{true, true, true, false}, {true, true, false, false}, {true, false, true, false}, {true, false, false, true},
	} {
		kind := map[bool]string{true: "location-policy", false: "X-Novel"}[row.understood]
		given := extension(kind, locations, fmt.Sprintf(`"mandatory-to-enforce":%t,"safe-to-redistribute":%t`, row.mandatory, row.safe))
		for to := range wire {
			t.Run(fmt.Sprintf("%+v to %s", row, to), func(t *testing.T) {
				run(t, func(w *world) {
					east := w.edge("east", to)
					p := w.tcdn(toEast)
					url := p.create(purgeWith(given))
					if to == cdni.V1 && row.mandatory {
						same(w, "blamed", string(p.expect(url, "failed eextension@"+first).Errors[0].Extensions[0]), given)
						same(w, "sent on", east.got(), nil)
						return
					}
					// It is the end CDN that must refuse what it is told that nobody has understood.
					p.expect(url, map[bool]string{true: "failed eextension@" + first, false: "complete"}[row.mandatory && row.marked])
					w.contains("the resource", p.get(url).body, given)
					sent := east.Jobs()[0].Trigger.Extensions
					if to == cdni.V1 {
						same(w, "extensions", sent, nil)
						return
					}
					e := sent[0]
					same(w, "flags", []bool{e.IsMandatory(), e.IsSafe(), e.IsIncomprehensible()}, []bool{row.mandatory, row.safe, row.marked})
					same(w, "type and value", string(e.Type)+string(e.Value), kind+locations)
				})
			})
		}
	}
}

func TestAnIncomprehensibleExtensionIsNeverAppliedOrCleared(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		p := w.tcdn(toEast)
		later := strings.TrimSuffix(window(time.Hour, 2*time.Hour), "}") + `,"safe-to-redistribute":false,"incomprehensible":true`
		p.expect(p.create(purgeWith(later+"}")), "failed eextension@"+transit)
		same(w, "reason", p.expect(p.create(purgeWith(later+`,"mandatory-to-enforce":false}`)), "complete").Reason, "")
		same(w, "still marked", east.Jobs()[0].Trigger.Extensions[0].IsIncomprehensible(), true)
	})
}

func TestAnExtensionThatCannotBeReadFailsTheTrigger(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		p := w.tcdn(toEast)
		for given, want := range map[string]string{
			extension("time-policy", `{}`):                                                  "exactly one",
			extension("time-policy", `{"utc-window":{"start":"noon"}}`):                     `utc-window.start is "noon"`,
			extension("time-policy", `{"unix-time-window":{"start":9,"end":1}}`):            "ends before it starts",
			extension("location-policy", `{"locations":[{"action":"allow"}]}`):              "locations[0].footprints is missing",
			extension("Execution-Policy", `{"priority":101}`):                               "priority must be from -100 to 100",
			execution(0, "https://t.test/v2/triggers/0199ffff-ffff-7fff-bfff-ffffffffffff"): "not the URL of an existing trigger",
		} {
			e := p.expect(p.create(purgeWith(given)), "failed eextension@"+transit).Errors[0]
			w.contains("the description", e.Description, want)
			same(w, "blamed", string(e.Extensions[0]), given)
		}
		same(w, "sent on", east.got(), nil)
	})
}

func TestPoliciesAreRespelledForEachDialect(t *testing.T) {
	t.Parallel()
	const times = `{"start":"2000-01-01T00:00:00Z","end":"2000-01-02T00:00:00.00-05:00"}`
	lone := strings.NewReplacer(`"footprints":[`, `"footprints":`, `]}]}]}`, `]}}]}`).Replace(locations)
	fromExt := asExt(v1("purge", `"content.urls":`+quoted(page)+","+asSVTA(extensions(extension("CIT.TimePolicy", `{"utcWindow":`+times+`}`), extension("cit.locationpolicy", lone)))))
	fromV2 := purgeWith(extension("time-policy", `{"utc-window":`+times+`}`), extension("location-policy", lone))
	inV2 := extensions(extension("time-policy", `{"utc-window":`+times+`}`), extension("location-policy", locations))
	for to, want := range map[cdni.Dialect]string{
		cdni.V2: inV2, cdni.SVTA: asSVTA(inV2),
		cdni.Ext: asSVTA(extensions(extension("CIT.TimePolicy", `{"utcWindow":`+times+`}`), extension("CIT.LocationPolicy", locations))),
	} {
		run(t, func(w *world) {
			east := w.edge("east", to)
			p := w.tcdn(toEast)
			for i, body := range []string{fromExt, fromV2} {
				p.expect(p.create(body), "complete")
				w.contains("what was sent", east.requests(http.MethodPost)[i].Body, want)
			}
			local := p.create(purgeWith(extension("time-policy", `{"localTimeWindow":{"start":"2000-01-01T02:00:00","end":"2000-01-01T04:00:00.00"}}`)))
			p.expect(local, map[bool]string{true: "complete", false: "failed eextension@" + first}[to == cdni.Ext])
		})
	}
}

func TestADownstreamsErrorOnAnExtensionQuotesTheOriginal(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.Ext)
		east.Misbehave(endcdn.Faults{Hold: cdni.Active})
		p := w.tcdn(toEast)
		given := window(0, time.Hour)
		url := p.create(purgeWith(execution(5), extension("location-policy", locations), given))
		p.expect(url, "active")
		east.Alter(func(j *endcdn.Job) {
			j.Status.State, j.Status.Errors = cdni.Failed, []cdni.Error{{Code: cdni.EExtension, Extensions: j.Trigger.Extensions[1:]}}
		})
		e := p.expect(url, "failed eextension@"+first).Errors[0]
		same(w, "blamed", fmt.Sprintf("%s %s", e.Extensions, e.Specs), fmt.Sprintf("[%s] [%s]", given, urlsSpec(page)))
	})
}

// v2, "Time Policy".
func TestALegIsHeldForADownstreamThatHasNoTimePolicy(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east, west := w.edge("east", cdni.V2), w.edge("west", cdni.V1)
		east.Misbehave(endcdn.Faults{Hold: cdni.Pending})
		const file = "downstreams: [{@east, give-up-after: 1m, poll: 1m}, {@west, give-up-after: 1m}]"
		p := w.tcdn(file)
		url := p.create(purgeWith(window(3*time.Hour, 4*time.Hour)))
		r := p.expect(url, "pending")
		same(w, "reason", r.Reason, "waiting for its time window, which opens at 2000-01-01T03:00:00Z")
		same(w, "etime", r.Etime-r.Ctime, 3*3600)
		same(w, "east, which keeps to it by itself", len(east.Jobs()[0].Trigger.Extensions), 1)
		p.restart(file)
		w.pass(3*time.Hour - 3*time.Second)
		same(w, "west, before", west.got(), nil)
		w.pass(time.Second)
		same(w, "west, after", west.got(), []string{page})
		east.Finish()
		w.pass(time.Minute)
		p.expect(url, "complete")
	})
}

// v2, "Time Policy" and "Combining Trigger Extensions".
func TestNothingRunsAfterItsWindow(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V1)
		p := w.tcdn(toEast)
		p.expect(p.create(purgeWith(window(-time.Hour, -time.Minute))), "failed ereject@"+transit)

		missed := p.create(purgeWith(window(time.Minute, 2*time.Minute)))
		east.down()
		w.pass(61 * time.Second)
		p.stop()
		east.up()
		w.pass(time.Hour)
		p.start(toEast)
		p.expect(missed, "failed ereject@"+first)
		same(w, "sent on", east.got(), nil)

		east.Misbehave(endcdn.Faults{Hold: cdni.Active})
		slow := p.create(purgeWith(window(0, time.Minute)))
		w.pass(time.Minute)
		p.expect(slow, "failed eextension@"+first)
		same(w, "downstream", east.states(), []cdni.State{cdni.Cancelled})
	})
}

// v2, "Execution Policy".
func TestTheHighestPriorityGoesFirst(t *testing.T) {
	t.Parallel()
	for _, to := range []cdni.Dialect{cdni.V1, cdni.V2} {
		run(t, func(w *world) {
			east := w.edge("east", to)
			east.down()
			p := w.tcdn("downstreams: [{@east, concurrency: 1, breaker: {failures: 1, open-for: 5s}}]")
			for _, priority := range []int{100, -5, 1, 0} {
				p.create(v2("purge", urlsSpec(fmt.Sprint(page, priority)), extensions(execution(priority))))
				w.pass(time.Millisecond)
			}
			east.up()
			w.pass(10 * time.Second)
			same(w, "order", east.got(), []string{page + "100", page + "1", page + "0", page + "-5"})
			same(w, "passed on", strings.Contains(east.Requests()[0].Body, `"cit-extension-value":{"priority":100}`), to == cdni.V2)
		})
	}
}

func TestPrerequisitesAreEnforcedHere(t *testing.T) {
	t.Parallel()
	for name, end := range map[string]func(p *proxy, east *edge, url string){
		"complete":  func(_ *proxy, east *edge, _ string) { east.Finish() },
		"failed":    func(_ *proxy, east *edge, _ string) { east.Alter(func(j *endcdn.Job) { j.Status.State = cdni.Failed }) },
		"cancelled": func(p *proxy, _ *edge, url string) { p.cancel(url) },
		"deleted":   func(p *proxy, _ *edge, url string) { p.do(http.MethodDelete, url, "") },
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(w *world) {
				east := w.edge("east", cdni.V2)
				p := w.tcdn(toEast)
				done := p.create(purgeV2(page))
				p.expect(done, "complete")
				east.Misbehave(endcdn.Faults{Hold: cdni.Active})
				open := p.create(purgeV1(page))
				url := p.create(purgeWith(extension("execution-policy", `{"prerequisites":`+quoted(done, open)+`}`)))
				last := p.create(purgeWith(execution(0, url)))
				w.contains("reason", p.expect(url, "pending").Reason, "the prerequisite")
				p.restart(toEast)
				same(w, "sent so far", len(east.got()), 2)
				east.Misbehave(endcdn.Faults{})
				end(p, east, open)
				p.expect(url, "complete")
				p.expect(last, "complete")
				same(w, "extensions sent on", east.Jobs()[2].Trigger.Extensions, nil)
			})
		})
	}
}

func TestNothingFollowsAPrerequisiteThatIsOnlyProcessed(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		east.Misbehave(endcdn.Faults{Hold: cdni.Active, Processed: true})
		p := w.tcdn(toEast)
		open := p.create(purgeV2(page))
		url := p.create(purgeWith(execution(0, open)))
		p.expect(url, "pending")
		east.Finish()
		p.expect(url, "failed ereject@"+transit)
		p.expect(p.create(purgeWith(execution(0, open))), "failed ereject@"+transit)
		same(w, "sent on", len(east.got()), 1)
	})
}

// v2, "Combining Trigger Extensions".
func TestCombinationsThatAreRejected(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V1)
		p := w.tcdn(twoTenants + toEast)
		owner := p.as("s")
		active := func(all ...string) string { return v2("purge", urlsSpec(page), `"state":"active"`, extensions(all...)) }
		waiting := owner.create(purgeWith(window(time.Hour, 2*time.Hour)))
		for _, body := range []string{
			purgeWith(execution(1, waiting)), purgeWith(execution(0, waiting), window(0, time.Minute)),
			active(window(time.Minute, time.Hour)), active(execution(0, waiting)), active(execution(-1)),
		} {
			owner.expect(owner.create(body), "failed ereject@"+transit)
		}
		other := p.as("n")
		other.expect(other.create(v2("purge", urlsSpec("https://n.test/a"), extensions(execution(0, waiting)))), "failed eextension@"+transit)
		same(w, "sent on", east.got(), nil)
		same(w, "created active", decode[resource](w, owner.post("/v2/triggers", active()).body).State, "active")
		owner.create(purgeWith(window(time.Hour, 2*time.Hour), execution(9)))
		owner.expect(owner.create(active(execution(8))), "failed ereject@"+transit)
	})
}

func TestNothingFollowsAPrerequisiteThatWasGivenUpAndItCanStillBeStopped(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		east.Misbehave(endcdn.Faults{Hold: cdni.Active})
		p := w.tcdn("downstreams: [{@east, give-up-after: 1s}]")
		stuck := p.create(purgeV2(page))
		p.expect(p.create(purgeWith(execution(0, stuck))), "failed ereject@"+transit)
		p.cancel(stuck)
		p.expect(stuck, "failed ecdn@"+first)
		same(w, "downstream", slices.Compact(east.states()), []cdni.State{cdni.Cancelled})
	})
}
