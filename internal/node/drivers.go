package node

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/driver/kinds"
	"github.com/tcdn/tcdn/internal/driver/purgeapi"
	"github.com/tcdn/tcdn/internal/exchange"
)

func (l *links) driver(d config.Downstream) driver.Driver {
	if source := l.source(d); source != nil && d.Is.CIT {
		return l.advertised(source)
	}
	var pipes *exchange.Inline
	if d.Is.Cache {
		pipes = exchange.NewInline(l.direct(d, d.TLS.Certificate))
		l.transports = append(l.transports, pipes)
	}
	var elsewhere http.RoundTripper
	if d.Is.CIT {
		elsewhere = l.elsewhere(d)
	}
	return kinds.New(d, driver.Parts{
		Pipes:     pipes,
		Link:      &exchange.Link{Home: l.transport(d, d.TLS.Certificate), Direct: true, Timeout: d.Timeout, Secrets: d.Secrets()},
		Elsewhere: elsewhere, MaxAnswer: int64(l.config.Limits.Answer),
		Lookup: l.host.lookup, Signer: l.signers[d.Name], Ledger: l.ledger, Kept: &l.drivers, Shared: &l.shared,
		Identities: l.identities(d),
	}, l.host.Kinds...)
}

// identities presents no certificate, and few downstreams use it, so those with the same settings have one between them.
func (l *links) identities(d config.Downstream) *http.Transport {
	name := fmt.Sprintf("identities %p %v %d", d.TLS.RootCAs, d.Timeout, d.Concurrency)
	return driver.Keep(&l.shared, name, func() *http.Transport {
		return l.direct(config.Downstream{TLS: d.TLS, Timeout: d.Timeout, Concurrency: d.Concurrency}, nil)
	})
}

// describe sets what follows from the keys of a downstream's own kind.
func describe(d config.Downstream, out *cascade.Downstream) {
	settings := ""
	if own, ok := d.Own.(driver.Shaped); ok {
		out.Widen, settings = own.Shape()
	}
	out.Place, out.Settings = d.Place(), fmt.Sprint(d.Can, settings)
	out.Cache, out.Whole, out.ConfinesTags, out.Gather = d.Cache, d.Whole, d.Is.Cache, d.Is.Batches && d.Merge
	out.PublicEdges = !d.Is.Cache
	out.MaxItems, out.MaxBytes = d.RequestLimits()
	if own, ok := out.Driver.(driver.Paged); ok && out.MaxItems == 0 {
		out.PageItems, out.PagesInTurn = own.Pages()
	}
	if own, ok := out.Driver.(driver.Driver); ok {
		out.Reachable = func(ctx context.Context) bool {
			return !slices.ContainsFunc(own.Probe(ctx), func(f driver.Finding) bool { return f.Err != nil })
		}
	}
	if d.Is.Vendor {
		out.Settling = purgeapi.MaxSettling
	}
}

func (h Host) lookup(ctx context.Context, name string) ([]netip.Addr, error) {
	if h.Lookup != nil {
		return h.Lookup(ctx, name)
	}
	// With this resolver, an answer that lacks one family for a passing fault is an error.
	return (&net.Resolver{StrictErrors: true}).LookupNetIP(ctx, "ip", name)
}

// catchUp sends a cache what one of its nodes has missed.
func (n *Node) catchUp(ctx context.Context, downstream string, since time.Time) error {
	sent, err := n.cascade.CatchUp(ctx, downstream, since)
	if errors.Is(err, cascade.ErrForgotten) {
		n.log.Error("a node is back after longer than receipts are kept, so it cannot be sent all that it has missed; empty its cache", zap.String("downstream", downstream), zap.Time("since", since))
		err = nil
	}
	if sent > 0 || err != nil && ctx.Err() == nil {
		n.log.Info("a node is back, so the purges that it has missed go again", zap.String("downstream", downstream), zap.Time("since", since), zap.Int("triggers", sent), zap.Error(err))
	}
	return err
}
