package node

import (
	"cmp"
	"crypto/tls"
	"net"
	"net/http"
	"net/url"
	"time"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver/purgeapi"
	"github.com/tcdn/tcdn/internal/objectlist"
	"github.com/tcdn/tcdn/internal/telemetry"
)

// links makes the drivers, and owns their connections.
type links struct {
	host       Host
	transports []*http.Transport
	// accounts go on from one config to the next.
	accounts map[string]*purgeapi.Account
	ledger   purgeapi.Ledger
}

func (l *links) cascadeConfig(c *config.Config, t *telemetry.Telemetry) cascade.Config {
	out := l.planning(c)
	out.Observer = t
	t.Expect(c)
	for i, d := range out.Downstreams {
		out.Downstreams[i].Driver = t.Driver(d.Name, d.Driver)
	}
	return out
}

// planning returns a cascade's config without its telemetry.
func (l *links) planning(c *config.Config) cascade.Config {
	out := cascade.Config{PID: c.PID, MaxHops: c.MaxHops, StaleAfter: c.StaleResourceTime, Diamonds: c.Diamond, MaskPIDs: c.MaskPIDs}
	out.Lists = l.expander(c.Fetch)
	for _, u := range c.Upstreams {
		out.Upstreams = append(out.Upstreams, cascade.Upstream{Name: u.Name, PID: u.PID, Owns: u.Owns, CCIDs: u.CCIDs, MaxBacklog: u.Backlog})
	}
	for _, d := range c.Downstreams {
		driver := l.driver(d, c.Limits)
		fitter, _ := driver.(cascade.Fitter)
		out.Downstreams = append(out.Downstreams, cascade.Downstream{
			Driver: driver, Fitter: fitter, Widen: d.Widen, Repeat: d.RepeatAfter,
			Name: d.Name, PID: d.PID, Can: d.Can, Serves: d.Serves, Rules: d.Rules,
			RegexOn: d.RegexOn, Merge: d.Merge, After: d.After, ForwardLoops: d.ForwardLoops, Poll: d.Poll, GiveUpAfter: d.GiveUpAfter,
			Failures: d.Breaker.Failures, OpenFor: d.Breaker.OpenFor, Concurrency: d.Concurrency,
		})
	}
	return out
}

// expander uses no proxy, which would dial past the guard.
func (l *links) expander(f config.Fetch) cascade.Expander {
	t := &http.Transport{
		DialContext: l.host.Dial, TLSClientConfig: &tls.Config{MinVersion: tls.VersionTLS12, RootCAs: f.RootCAs},
		ForceAttemptHTTP2: true, MaxIdleConns: 32, IdleConnTimeout: 10 * time.Second, MaxResponseHeaderBytes: 64 << 10,
	}
	if l.host.Dial == nil {
		t.DialContext = (&net.Dialer{Control: objectlist.Guard(f.AllowPrivate)}).DialContext
	}
	l.transports = append(l.transports, t)
	return &objectlist.Expander{Transport: t, Limits: objectlist.Limits{
		Size: int64(f.MaxSize), Depth: f.MaxDepth, Documents: f.MaxDocuments, URLs: f.MaxURLs, Time: f.Timeout,
	}}
}

func (l *links) transport(d config.Downstream, cert *tls.Certificate) http.RoundTripper {
	t := &http.Transport{
		Proxy:             http.ProxyFromEnvironment,
		TLSClientConfig:   &tls.Config{MinVersion: tls.VersionTLS12, RootCAs: d.TLS.RootCAs},
		ForceAttemptHTTP2: true,
		DialContext:       l.host.Dial,
		// Sends, swept polls and followed legs each keep connections.
		MaxIdleConnsPerHost:    2*cmp.Or(d.Concurrency, cascade.DefaultConcurrency) + 32,
		IdleConnTimeout:        time.Minute,
		TLSHandshakeTimeout:    d.Timeout,
		MaxResponseHeaderBytes: 64 << 10,
		// One dead HTTP/2 connection would swallow every request of a lane.
		HTTP2: &http.HTTP2Config{SendPingTimeout: 15 * time.Second},
	}
	if d.Nodes != nil || d.Discover != "" {
		// A proxy would go by the Host, which is the content's. Found nodes share one name.
		t.Proxy, t.DisableCompression = nil, true
		if u, err := url.Parse(d.Discover); err == nil {
			t.TLSClientConfig.ServerName = u.Hostname()
		}
	}
	if cert != nil {
		t.TLSClientConfig.Certificates = []tls.Certificate{*cert}
	}
	l.transports = append(l.transports, t)
	if l.host.Tap != nil {
		return telemetry.Propagating(l.host.Tap(d.Name, t))
	}
	return telemetry.Propagating(t)
}

func (l *links) close() {
	for _, t := range l.transports {
		t.CloseIdleConnections()
	}
}
