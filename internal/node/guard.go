package node

import (
	"errors"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"syscall"
)

var errOffLimits = errors.New("the peer has pointed at one of tcdn's own listeners, or at a link-local address")

// offLimits reports whether a peer must not be able to lead tcdn to an address. On
// loopback the admin listener needs no token, and clouds keep credentials at link-local addresses.
func (k *kept) offLimits(to netip.AddrPort) bool {
	ip := to.Addr().Unmap().WithZone("")
	if ip.IsLinkLocalUnicast() || slices.Contains(cloudMetadata, ip) {
		return true
	}
	return slices.ContainsFunc(k.listeners, func(own netip.AddrPort) bool {
		at := own.Addr().Unmap()
		return own.Port() == to.Port() && (at == ip || ip.IsUnspecified() || at.IsUnspecified() && isLocal(ip))
	})
}

// cloudMetadata has the addresses of such services that are not link-local.
var cloudMetadata = []netip.Addr{netip.MustParseAddr("fd00:ec2::254"), netip.MustParseAddr("100.100.100.200")}

func isLocal(ip netip.Addr) bool {
	own, err := net.InterfaceAddrs()
	return err != nil || ip.IsLoopback() || slices.ContainsFunc(own, func(a net.Addr) bool {
		network, err := netip.ParsePrefix(a.String())
		return err == nil && network.Addr().Unmap() == ip
	})
}

// control is a net.Dialer.Control. It sees the address that is really dialled, so no
// answer from DNS can lead round it. next may be nil.
func (k *kept) control(next func(network, address string, c syscall.RawConn) error) func(string, string, syscall.RawConn) error {
	return func(network, address string, c syscall.RawConn) error {
		if to, err := netip.ParseAddrPort(address); err != nil || k.offLimits(to) {
			return errOffLimits
		}
		if next == nil {
			return nil
		}
		return next(network, address, c)
	}
}

// fence makes a transport fit for the URLs that a downstream names.
func (l *links) fence(t *http.Transport) *http.Transport {
	if l.host.Dial == nil {
		t.DialContext = (&net.Dialer{Control: l.control(nil)}).DialContext
	}
	// A proxy dials for itself, so an address that is spelled out is checked here too.
	t.Proxy = func(r *http.Request) (*url.URL, error) {
		to, err := netip.ParseAddrPort(r.URL.Host)
		if ip, notAlone := netip.ParseAddr(r.URL.Hostname()); err != nil && notAlone == nil {
			to, err = netip.AddrPortFrom(ip, 0), nil
		}
		if err == nil && l.offLimits(to) {
			return nil, errOffLimits
		}
		return http.ProxyFromEnvironment(r)
	}
	return t
}
