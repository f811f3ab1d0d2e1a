package node

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"time"

	"go.uber.org/zap"

	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/exchange"
	"github.com/tcdn/tcdn/internal/transit/signing"
)

// How long a set of keys is used before it is read again.
const (
	fileKeysFor   = time.Second
	remoteKeysFor = time.Minute
)

func troubleWith(where string, log *zap.Logger) func(error) {
	return func(err error) {
		log.Error("cannot read a JWK set; the last good one stays, if there is one", zap.String("keys", where), zap.Error(err))
	}
}

func fileRing(path string, first *signing.Keys, log *zap.Logger) *signing.Ring {
	r := &signing.Ring{Load: func(context.Context) ([]byte, error) { return os.ReadFile(path) }, MaxAge: fileKeysFor, OnError: troubleWith(path, log)}
	return r.Start(first)
}

// issuers returns the keys of each upstream that takes JWTs.
func (l *links) issuers() map[string]*signing.Ring {
	all := map[string]*signing.Ring{}
	for _, u := range l.config.Upstreams {
		if j := u.JWT; j.Keys != "" {
			all[u.Name] = l.ring("JWTs", j.Keys, j.Set, j.TLS)
		}
	}
	return all
}

// ring returns the JWK set in a file, which has been read as first, or else at a URL. owner is for the log.
func (l *links) ring(owner, where string, first *signing.Keys, tls config.ClientTLS) *signing.Ring {
	if first != nil {
		return fileRing(where, first, l.log)
	}
	// Many upstreams may have one issuer, which is then asked once for all.
	return driver.Keep(&l.shared, fmt.Sprintf("keys %q %q %p", owner, where, tls.RootCAs), func() *signing.Ring { return l.remoteRing(owner, where, tls) })
}

func (l *links) remoteRing(owner, url string, tls config.ClientTLS) *signing.Ring {
	const timeout = 2 * time.Second
	link := &exchange.Link{Origins: []string{url}, Timeout: timeout, Home: l.direct(config.Downstream{TLS: tls, Timeout: timeout}, nil)}
	ring := &signing.Ring{MaxAge: remoteKeysFor, OnError: troubleWith("of "+owner, l.log), Load: func(ctx context.Context) ([]byte, error) {
		ctx, cancel := context.WithTimeout(ctx, timeout)
		defer cancel()
		req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, http.NoBody)
		if err != nil {
			return nil, err
		}
		resp, err := link.Open(req)
		if err != nil {
			return nil, exchange.Cause(err)
		}
		defer func() { _ = resp.Body.Close() }()
		return exchange.ReadAll(resp.Body, 1<<20)
	}}
	// A reload keeps the set in hand, in case its server is away just then.
	if old := l.rings[owner+" "+url]; old != nil {
		ring.Inherit(old)
	}
	l.rings[owner+" "+url] = ring
	return ring
}
