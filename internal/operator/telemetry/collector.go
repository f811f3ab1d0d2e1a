package telemetry

import (
	"context"
	"net/http"
	"net/url"
	"os"
	"strings"
	"time"

	tracepb "go.opentelemetry.io/proto/otlp/trace/v1"
	"google.golang.org/protobuf/proto"

	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/exchange"
)

// collector is the otlptrace.Client for OTLP over HTTP. The SDK's own links gRPC too, which adds 3 MB to the binary.
type collector struct {
	url    string
	header http.Header
	link   *exchange.Link
}

func newCollector(c config.Tracing, transport http.RoundTripper) *collector {
	header := http.Header{}
	for pair := range strings.SplitSeq(os.Getenv("OTEL_EXPORTER_OTLP_HEADERS")+","+os.Getenv("OTEL_EXPORTER_OTLP_TRACES_HEADERS"), ",") {
		name, value, ok := strings.Cut(pair, "=")
		if value, err := url.PathUnescape(value); ok && err == nil {
			header.Set(strings.TrimSpace(name), strings.TrimSpace(value))
		}
	}
	header.Set("Content-Type", "application/x-protobuf")
	if c.Token != "" {
		header.Set("Authorization", "Bearer "+string(c.Token))
	}
	return &collector{c.URL, header, &exchange.Link{Home: transport, Direct: true, Timeout: 10 * time.Second}}
}

func (*collector) Start(context.Context) error { return nil }

func (*collector) Stop(context.Context) error { return nil }

// UploadTraces tries three times if the collector is busy. TracesData has the wire format of a request to export.
func (c *collector) UploadTraces(ctx context.Context, spans []*tracepb.ResourceSpans) error {
	body, err := proto.Marshal(&tracepb.TracesData{ResourceSpans: spans})
	if err != nil {
		return err
	}
	for try := 1; ; try++ {
		req := exchange.Request(ctx, http.MethodPost, c.url, "", body)
		req.Header = c.header.Clone()
		a, err := c.link.Do(req)
		if err != nil || a.Status/100 == 2 {
			return err
		}
		if try == 3 || a.Status != http.StatusTooManyRequests && a.Status < http.StatusBadGateway {
			return c.link.Refusal(a, "")
		}
		select {
		case <-ctx.Done():
			return c.link.Refusal(a, "")
		case <-time.After(max(exchange.RetryAfter(a.Header), time.Second)):
		}
	}
}
