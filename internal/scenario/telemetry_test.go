package scenario

import (
	"encoding/hex"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"
	collector "go.opentelemetry.io/proto/otlp/collector/trace/v1"
	traces "go.opentelemetry.io/proto/otlp/trace/v1"
	"google.golang.org/protobuf/proto"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
)

func (c caller) hasMetrics(lines ...string) {
	c.w.Helper()
	all := strings.Split(c.get("/metrics").body, "\n")
	for _, line := range lines {
		if name, _, _ := strings.Cut(line, " "); !slices.Contains(all, line) {
			c.w.Errorf("want %s\ngot %q", line, slices.DeleteFunc(slices.Clone(all), func(l string) bool { return !strings.HasPrefix(l, name) }))
		}
	}
}

func TestMetricsFollowAnOutage(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east, west := w.edge("east", cdni.V2), w.edge("west", cdni.V1)
		const file = "downstreams: [{@east, breaker: {open-for: 1h}}, {@west}]" + withAdmin
		p, op := w.tcdn(file), w.operator()
		op.hasMetrics(`tcdn_legs_finished_total{downstream="west",state="failed"} 0`, `tcdn_backlog_oldest_leg_seconds{downstream="east"} 0`, "tcdn_store_writable 1")

		east.down()
		west.Misbehave(endcdn.Faults{Refuse: "bad"})
		p.create(purgeV2(page))
		p.create(purgeV1("https://w.test/bad"))
		p.create(v2("made-up", urlsSpec(page)))
		p.post("/v2/triggers", "{")
		w.pass(100 * time.Second)
		backlog := []string{
			`tcdn_backlog_triggers{upstream="studio"} 2`, `tcdn_backlog_oldest_trigger_seconds{upstream="studio"} 100`,
			`tcdn_backlog_legs{downstream="east"} 2`, `tcdn_backlog_oldest_leg_seconds{downstream="east"} 100`, `tcdn_backlog_legs{downstream="west"} 0`,
		}
		op.hasMetrics(append(backlog,
			`tcdn_triggers_accepted_total{action="purge",upstream="studio"} 2`, `tcdn_triggers_accepted_total{action="other",upstream="studio"} 1`,
			`tcdn_breaker_state{downstream="east",state="open"} 1`, `tcdn_breaker_state{downstream="east",state="closed"} 0`,
			`tcdn_legs_finished_total{downstream="west",state="failed"} 1`, `tcdn_errors_total{code="eunsupported",downstream=""} 1`,
			`tcdn_downstream_requests_total{downstream="west",operation="send",outcome="answered"} 2`, `tcdn_refusals_total{status="400"} 1`)...)
		problems, err := promlint.New(strings.NewReader(op.get("/metrics").body)).Lint()
		w.must(err)
		same(w, "promlint", problems, nil)

		op.act("/api/downstreams/east/pause", http.StatusNoContent)
		p.restart(file)
		op.hasMetrics(`tcdn_backlog_legs{downstream="east"} 2`, `tcdn_downstream_paused{downstream="east"} 1`)
		east.up()
		op.act("/api/downstreams/east/resume", http.StatusNoContent)
		w.pass(time.Minute)
		op.hasMetrics(`tcdn_backlog_triggers{upstream="studio"} 0`, `tcdn_backlog_oldest_leg_seconds{downstream="east"} 0`,
			`tcdn_triggers_finished_total{state="complete",upstream="studio"} 1`, `tcdn_triggers_finished_total{state="failed",upstream="studio"} 1`,
			`tcdn_trigger_duration_seconds_bucket{state="complete",upstream="studio",le="60"} 0`,
			`tcdn_trigger_duration_seconds_bucket{state="complete",upstream="studio",le="300"} 1`)
	})
}

const (
	withTracing = "\ntracing: {url: \"http://127.0.0.1:4318/v1/traces\"}"
	traceID     = "0af7651916cd43dd8448eb211c803100"
	callerSpan  = "b7ad6b7169203300"
	sampled     = "Traceparent: 00-" + traceID + "-" + callerSpan + "-01"
)

// collect starts an OTLP collector. It returns a function that draws the spans under one.
func (w *world) collect() (draw func(root string) []string) {
	type span struct {
		*traces.Span
		pid string
	}
	var mu sync.Mutex
	var spans []span
	w.serve("127.0.0.1:4318", func(_ http.ResponseWriter, r *http.Request) {
		var export collector.ExportTraceServiceRequest
		if body, err := io.ReadAll(r.Body); err != nil || proto.Unmarshal(body, &export) != nil {
			w.Error("an export cannot be read")
		}
		mu.Lock()
		defer mu.Unlock()
		for _, resource := range export.ResourceSpans {
			for _, a := range resource.Resource.Attributes {
				for _, s := range resource.ScopeSpans[0].Spans {
					if a.Key == "service.instance.id" {
						spans = append(spans, span{s, a.Value.GetStringValue()})
					}
				}
			}
		}
	})
	var under func(parent, indent string) []string
	under = func(parent, indent string) (lines []string) {
		for _, s := range spans {
			if hex.EncodeToString(s.ParentSpanId) == parent && (parent == "" || hex.EncodeToString(s.TraceId) == traceID) {
				took := time.Duration(s.EndTimeUnixNano - s.StartTimeUnixNano).Truncate(time.Minute)
				lines = append(lines, fmt.Sprintf("%s%s at %s, %v, %s", indent, s.Name, s.pid, took, strings.TrimPrefix(s.Status.GetCode().String(), "STATUS_CODE_")))
				lines = append(lines, under(hex.EncodeToString(s.SpanId), indent+" ")...)
			}
		}
		return lines
	}
	return func(root string) []string {
		w.pass(10 * time.Second)
		mu.Lock()
		defer mu.Unlock()
		return under(root, "")
	}
}

// chain puts two tcdn before an edge. Each is given more config.
func (w *world) chain(topMore, lowerMore string) (top *proxy, file string, end *edge) {
	end = w.edge("east", cdni.V2)
	lower := w.tcdn("pid: AS64510:0\nupstreams: [{name: top, pid: \"" + transit + "\", hosts: [w.test]}]\ndownstreams: [{@east}]" + lowerMore)
	file = `downstreams: [{name: lower, pid: "AS64510:0", kind: cit-v1, url: "` + lower.base + `/v1/triggers"}]` + topMore
	return w.tcdn(file), file, end
}

func TestATraceCrossesHopsAndOutlivesARestart(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		draw := w.collect()
		top, file, east := w.chain(withTracing, withTracing)
		east.Misbehave(endcdn.Faults{Takes: 5 * time.Minute, Refuse: "/a"})
		top.create(purgeV2(page), sampled, "Tracestate: vendor=1")
		w.pass(time.Minute)
		top.restart(file)
		w.pass(5 * time.Minute)
		same(w, "the trace", draw(callerSpan), []string{
			"trigger purge at AS64500:0, 5m0s, ERROR",
			" leg lower at AS64500:0, 5m0s, ERROR",
			"  send at AS64500:0, 0s, UNSET",
			"   trigger purge at AS64510:0, 5m0s, ERROR",
			"    leg east at AS64510:0, 5m0s, ERROR",
			"     send at AS64510:0, 0s, UNSET",
		})
		header := east.requests(http.MethodPost)[0].Header
		w.contains("the edge's traceparent", header.Get("Traceparent"), traceID)
		same(w, "its tracestate", header.Get("Tracestate"), "vendor=1")
	})
}

func TestAHopWithoutTracingKeepsATraceWhole(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		draw := w.collect()
		top, _, east := w.chain("", withTracing)
		top.create(purgeV2(page), sampled)
		same(w, "the trace", draw(callerSpan), []string{"trigger purge at AS64510:0, 0s, UNSET", " leg east at AS64510:0, 0s, UNSET", "  send at AS64510:0, 0s, UNSET"})

		top.create(purgeV2(page+"2"), strings.TrimSuffix(sampled, "1")+"0")
		same(w, "spans, after one that is not sampled", len(draw(callerSpan)), 3)
		top.expect(top.create(purgeV2(page+"3"), "Traceparent: nonsense"), "complete")
		same(w, "new traces", len(draw("")), 1)
		same(w, "triggers", len(east.Jobs()), 3)
	})
}

func TestACollectorThatIsDownHoldsNothingUp(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		top, _, _ := w.chain(withTracing, "")
		top.expect(top.create(purgeV2(page)), "complete")
		w.pass(2 * time.Minute)
		if top.logged().FilterMessage("cannot send spans").Len() == 0 {
			w.Error("the log does not say so")
		}
	})
}
