package server

import (
	"net/http"
	"net/url"

	"github.com/tcdn/tcdn/internal/config"
)

// Where a request needs no token, its credential is the address that it comes from. A proxy
// or a browser at that address lends it to anyone, so such a request must show no sign of either.

// proxyHeaders are added by what passes a request on. X-Forwarded-Proto is not among them, since a CMS sets that itself.
var proxyHeaders = []string{
	"Forwarded", "Via", "X-Forwarded-For", "X-Forwarded-Host", "X-Forwarded-Server", "X-Original-Forwarded-For", "X-Real-Ip",
	"X-Client-Ip", "True-Client-Ip", "Cf-Connecting-Ip", "Fastly-Client-Ip", "X-Envoy-External-Address", "X-Varnish",
}

func needsToken(why string) error {
	return refuse(http.StatusForbidden, why+", so it needs a bearer token; only a request that comes straight from its sender may go without")
}

// refuseForwarded returns an error for a request that a proxy has marked or, as nginx does when it is told nothing, has sent in HTTP/1.0.
func refuseForwarded(r *http.Request) error {
	if !r.ProtoAtLeast(1, 1) {
		return needsToken("this request is in HTTP/1.0, as a proxy's may be")
	}
	for _, name := range proxyHeaders {
		if r.Header[name] != nil {
			return needsToken("this request has been forwarded, as its " + name + " shows")
		}
	}
	return nil
}

// refuseIndirect is for a listener on loopback that is asked under its own name. It also knows a proxy by its client's Host.
func refuseIndirect(r *http.Request) error {
	switch {
	case !config.LoopbackHost((&url.URL{Host: r.Host}).Hostname()): // A web page too can reach loopback under a name of its own.
		return needsToken("this request does not ask for localhost or a loopback address")
	case r.Header["X-Forwarded-Proto"] != nil:
		return needsToken("this request has been forwarded, as its X-Forwarded-Proto shows")
	}
	return refuseForwarded(r)
}
