package telemetry

import (
	"context"
	"fmt"
	"net/http"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace"
	"go.opentelemetry.io/otel/sdk/resource"
	sdk "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/trace"
	"go.uber.org/zap"

	"github.com/tcdn/tcdn/internal/config"
)

// tracer has no provider if tracing is off.
type tracer struct {
	trace.Tracer
	provider *sdk.TracerProvider
	sampler  sdk.Sampler
}

func newTracer(c *config.Config, transport http.RoundTripper, log *zap.Logger) (*tracer, error) {
	if c.Tracing.URL == "" {
		return &tracer{}, nil
	}
	exporter, err := otlptrace.New(context.Background(), newCollector(c.Tracing, transport))
	if err != nil {
		return nil, fmt.Errorf("tracing: %w", err)
	}
	own := resource.NewSchemaless(attribute.String("service.name", "tcdn"), attribute.String("service.instance.id", string(c.PID)))
	if named, err := resource.Merge(own, resource.Environment()); err == nil {
		own = named
	}
	t := &tracer{sampler: sdk.ParentBased(sdk.TraceIDRatioBased(1 / float64(c.Tracing.OneIn)))}
	t.provider = sdk.NewTracerProvider(sdk.WithSampler(t.sampler), sdk.WithIDGenerator(fixedIDs{}), sdk.WithResource(own),
		sdk.WithBatcher(logged{exporter, log}, sdk.WithBatchTimeout(time.Second), sdk.WithMaxQueueSize(1<<14)))
	t.Tracer = t.provider.Tracer("github.com/tcdn/tcdn")
	return t, nil
}

// logged keeps an exporter's errors from the process-wide handler, which would
// write them to standard error in a format of its own.
type logged struct {
	sdk.SpanExporter
	log *zap.Logger
}

func (l logged) ExportSpans(ctx context.Context, spans []sdk.ReadOnlySpan) error {
	if err := l.SpanExporter.ExportSpans(ctx, spans); err != nil {
		l.log.Warn("cannot send spans", zap.Int("spans", len(spans)), zap.Error(err))
	}
	return nil
}
