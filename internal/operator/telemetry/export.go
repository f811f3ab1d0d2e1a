package telemetry

import (
	"context"
	"fmt"
	"net/http"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracehttp"
	"go.opentelemetry.io/otel/sdk/resource"
	sdk "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/trace"
	"go.uber.org/zap"

	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/exchange"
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
	exporter, err := otlptracehttp.New(context.Background(), otlptracehttp.WithEndpointURL(c.Tracing.URL),
		otlptracehttp.WithHTTPClient(&http.Client{Transport: collector{c.Tracing, transport}, Timeout: 10 * time.Second}),
		otlptracehttp.WithRetry(otlptracehttp.RetryConfig{Enabled: true, InitialInterval: time.Second, MaxInterval: 5 * time.Second, MaxElapsedTime: 20 * time.Second}))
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

// collector adds the config's token to the headers that the exporter takes from the environment.
type collector struct {
	config.Tracing
	transport http.RoundTripper
}

func (c collector) RoundTrip(req *http.Request) (*http.Response, error) {
	if c.Token != "" && exchange.Origin(req.URL.String()) == exchange.Origin(c.URL) { // It may have been redirected.
		req = req.Clone(req.Context())
		req.Header.Set("Authorization", "Bearer "+string(c.Token))
	}
	return c.transport.RoundTrip(req)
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
