package telemetry

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"slices"

	"go.opentelemetry.io/otel/attribute"
	spancodes "go.opentelemetry.io/otel/codes"
	sdk "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/trace"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/store"
)

// wholeTrigger stands for a leg's index where the trigger's own span is meant.
const wholeTrigger = -1

// spanOf names the span of a trigger or a leg. These may last for hours and
// outlive the process, so nothing is kept of them: their IDs follow from the
// record, and they are made, with their true times, when they end.
func (t *tracer) spanOf(r *store.Record, leg int) trace.SpanContext {
	parent, whole := parentOf(r.Trace), sha256.Sum256(r.ID[:])
	own := sha256.Sum256(binary.AppendVarint(r.ID[:], int64(leg)))
	c := trace.SpanContextConfig{TraceID: trace.TraceID(whole[:16]), SpanID: trace.SpanID(own[:8]), TraceState: parent.TraceState()}
	if parent.IsValid() {
		c.TraceID = parent.TraceID()
	}
	sampling := sdk.SamplingParameters{ParentContext: trace.ContextWithSpanContext(context.Background(), parent), TraceID: c.TraceID}
	c.TraceFlags = c.TraceFlags.WithSampled(t.sampler.ShouldSample(sampling).Decision == sdk.RecordAndSample)
	return trace.NewSpanContext(c)
}

type (
	fixedKey struct{}
	linksKey struct{}
)

// fixedIDs gives a span the IDs that its context holds, and otherwise random ones.
type fixedIDs struct{}

func (fixedIDs) NewIDs(ctx context.Context) (traceID trace.TraceID, spanID trace.SpanID) {
	if fixed, ok := ctx.Value(fixedKey{}).(trace.SpanContext); ok {
		return fixed.TraceID(), fixed.SpanID()
	}
	_, _ = rand.Read(traceID[:]) // It never fails.
	_, _ = rand.Read(spanID[:])
	return traceID, spanID
}

func (f fixedIDs) NewSpanID(ctx context.Context, _ trace.TraceID) trace.SpanID {
	_, id := f.NewIDs(ctx)
	return id
}

// past is a span that has ended.
type past struct {
	name        string
	kind        trace.SpanKind
	parent, own trace.SpanContext
	from, to    store.Time
	state       cdni.State
	faults      []store.Fault
}

func (t *tracer) emit(r *store.Record, p past, more ...attribute.KeyValue) {
	ctx := context.WithValue(trace.ContextWithSpanContext(context.Background(), p.parent), fixedKey{}, p.own)
	_, span := t.Start(ctx, p.name, trace.WithSpanKind(p.kind), trace.WithTimestamp(p.from.Time()), trace.WithAttributes(append(more,
		attribute.String("tcdn.trigger", r.ID.String()), attribute.String("tcdn.upstream", r.Upstream), attribute.String("tcdn.state", string(p.state)))...))
	for _, f := range p.faults {
		span.AddEvent("error", trace.WithTimestamp(p.to.Time()), trace.WithAttributes(attribute.String("tcdn.code", string(f.Code)),
			attribute.String("tcdn.pid", string(f.CDN)), attribute.String("tcdn.description", text.WithoutTokens(f.Description))))
	}
	if p.state == cdni.Failed {
		span.SetStatus(spancodes.Error, "failed")
	}
	span.End(trace.WithTimestamp(p.to.Time()))
}

func (t *tracer) endTrigger(r *store.Record) {
	if t.provider != nil {
		name := "trigger " + known(r.Action, actions)
		t.emit(r, past{name, trace.SpanKindServer, parentOf(r.Trace), t.spanOf(r, wholeTrigger), r.Created, r.Modified, r.State, r.Faults})
	}
}

func (t *tracer) endLeg(r *store.Record, leg int) {
	if l := &r.Legs[leg]; t.provider != nil {
		p := past{"leg " + l.Downstream, trace.SpanKindInternal, t.spanOf(r, wholeTrigger), t.spanOf(r, leg), cmp.Or(l.Ready, l.Ended), l.Ended, l.State, l.Faults}
		t.emit(r, p, attribute.String("tcdn.downstream", l.Downstream), attribute.String("tcdn.pid", string(l.PID)))
	}
}

// within puts a request under a leg's span. With tracing off it passes the
// upstream's on, so that the hops on either side still join. A batch goes under
// its first leg that is sampled, and links to the others.
func (t *tracer) within(ctx context.Context, r *store.Record, leg int) context.Context {
	if r.Trace == "" && t.provider == nil {
		return ctx
	}
	span := parentOf(r.Trace)
	if t.provider != nil {
		span = t.spanOf(r, leg)
	}
	switch current := trace.SpanContextFromContext(ctx); {
	case !span.IsValid() || current.IsValid() && !span.IsSampled():
		return ctx
	case !current.IsSampled():
		return trace.ContextWithSpanContext(ctx, span)
	}
	links, _ := ctx.Value(linksKey{}).([]trace.Link)
	return context.WithValue(ctx, linksKey{}, append(slices.Clip(links), trace.Link{SpanContext: span}))
}

func (t *tracer) request(ctx context.Context, operation, downstream string) (context.Context, func(cascade.Report)) {
	if t.provider == nil || !trace.SpanContextFromContext(ctx).IsValid() {
		return ctx, func(cascade.Report) {}
	}
	links, _ := ctx.Value(linksKey{}).([]trace.Link)
	ctx, span := t.Start(ctx, operation, trace.WithSpanKind(trace.SpanKindClient), trace.WithLinks(links...),
		trace.WithAttributes(attribute.String("tcdn.downstream", downstream)))
	return ctx, func(r cascade.Report) {
		span.SetAttributes(attribute.String("tcdn.outcome", outcomes[r.Verdict]))
		if r.Verdict != cascade.Answered && r.Verdict != cascade.Unfinished && r.Cause != "" {
			span.SetStatus(spancodes.Error, text.WithoutTokens(r.Cause))
		}
		span.End()
	}
}
