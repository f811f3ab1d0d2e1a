package exchange

import (
	"cmp"
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"time"
)

// Dial opens a connection.
type Dial = func(ctx context.Context, network, address string) (net.Conn, error)

// Options say how a transport connects.
type Options struct {
	// Dial is nil for the system's network. A Guard does not see what another dials.
	Dial Dial
	// Guard is nil for URLs that the operator has given.
	Guard *Guard
	// Proxy uses the one that the environment names.
	Proxy bool
	// TLS may be nil.
	TLS *tls.Config
	// Raw asks for no compression by itself, so that a cache sees the request as it was made.
	Raw bool
	// Idle is how many connections to one host are kept, and Hosts to how many. A zero for Hosts is any number.
	Idle, Hosts int
	// Handshake bounds that of TLS.
	Handshake time.Duration
}

// NewTransport returns one that speaks HTTP/2 where the server does.
func NewTransport(o Options) *http.Transport {
	t := &http.Transport{
		DialContext: o.Dial, TLSClientConfig: cmp.Or(o.TLS.Clone(), &tls.Config{}), TLSHandshakeTimeout: o.Handshake, ForceAttemptHTTP2: true,
		DisableCompression: o.Raw, MaxIdleConnsPerHost: o.Idle, MaxIdleConns: o.Idle * o.Hosts, IdleConnTimeout: time.Minute, MaxResponseHeaderBytes: 64 << 10,
		// One dead HTTP/2 connection would swallow every request of a lane.
		HTTP2: &http.HTTP2Config{SendPingTimeout: 15 * time.Second},
	}
	t.TLSClientConfig.MinVersion = tls.VersionTLS12
	if o.Guard != nil && o.Dial == nil {
		t.DialContext = (&net.Dialer{Control: o.Guard.control}).DialContext
	}
	if o.Proxy && o.Guard != nil {
		t.Proxy = o.Guard.proxy
	} else if o.Proxy {
		t.Proxy = http.ProxyFromEnvironment
	}
	return t
}
