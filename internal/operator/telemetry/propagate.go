package telemetry

import (
	"context"
	"net/http"
	"strings"

	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/trace"
)

var w3c propagation.TraceContext

// TraceOf returns a request's W3C Trace Context in the form that is stored with
// its trigger, or "" if it has none that is valid.
func TraceOf(h http.Header) string {
	if len(h["Traceparent"]) == 0 {
		return ""
	}
	clean := propagation.MapCarrier{}
	w3c.Inject(w3c.Extract(context.Background(), propagation.HeaderCarrier(h)), clean)
	return strings.TrimSpace(clean["traceparent"] + " " + clean["tracestate"])
}

// parentOf is the inverse of TraceOf.
func parentOf(stored string) trace.SpanContext {
	if stored == "" {
		return trace.SpanContext{}
	}
	parent, state, _ := strings.Cut(stored, " ")
	return trace.SpanContextFromContext(w3c.Extract(context.Background(), propagation.MapCarrier{"traceparent": parent, "tracestate": state}))
}

// Propagating returns a transport that tells the server which span a request is made in.
func Propagating(inner http.RoundTripper) http.RoundTripper { return propagating{inner} }

type propagating struct{ inner http.RoundTripper }

func (p propagating) RoundTrip(r *http.Request) (*http.Response, error) {
	if ctx := r.Context(); trace.SpanContextFromContext(ctx).IsValid() {
		r = r.Clone(ctx)
		w3c.Inject(ctx, propagation.HeaderCarrier(r.Header))
	}
	return p.inner.RoundTrip(r)
}
