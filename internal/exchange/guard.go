package exchange

import (
	"errors"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"syscall"
)

// The errors of a Guard.
var (
	ErrOffLimits = errors.New("the peer has pointed at one of tcdn's own listeners, or at a link-local address")
	ErrPrivate   = errors.New("it is at a private address, from which this CDN does not fetch")
)

// Guard says where a URL that a peer has named may lead. None may lead to a link-local address, where
// clouds keep credentials, or to tcdn itself, whose admin listener needs no token on loopback.
type Guard struct {
	// Listeners returns tcdn's own addresses. It may be nil.
	Listeners func() []netip.AddrPort
	// Private lets it lead to loopback and to private networks.
	Private bool
}

func prefixes(texts ...string) (all []netip.Prefix) {
	for _, t := range texts {
		all = append(all, netip.MustParsePrefix(t))
	}
	return all
}

var (
	// special is not public, though netip does not call it private. The IPv6
	// ranges carry an IPv4 address, which could be any.
	special = prefixes("100.64.0.0/10", "192.0.0.0/24", "198.18.0.0/15", "240.0.0.0/4", "::/96", "64:ff9b::/96", "64:ff9b:1::/48", "2002::/16", "fec0::/10")
	// never is where no peer can be: among it, the metadata services of clouds.
	never = prefixes("0.0.0.0/8", "100.100.100.200/32", "fd00:ec2::/32")
)

func reachable(ip netip.Addr, allowPrivate bool) bool {
	ip = ip.Unmap().WithZone("")
	in := func(all []netip.Prefix) bool {
		return slices.ContainsFunc(all, func(p netip.Prefix) bool { return p.Contains(ip) })
	}
	if in(never) || !ip.IsGlobalUnicast() && !ip.IsLoopback() {
		return false
	}
	return allowPrivate || !ip.IsLoopback() && !ip.IsPrivate() && !in(special)
}

func (g *Guard) check(to netip.AddrPort) error {
	ip := to.Addr().Unmap().WithZone("")
	switch {
	case !reachable(ip, true):
		return ErrOffLimits
	case g.Listeners != nil && slices.ContainsFunc(g.Listeners(), func(own netip.AddrPort) bool {
		at := own.Addr().Unmap()
		return own.Port() == to.Port() && (at == ip || at.IsUnspecified() && isLocal(ip))
	}):
		return ErrOffLimits
	case !reachable(ip, g.Private):
		return ErrPrivate
	}
	return nil
}

func isLocal(ip netip.Addr) bool {
	own, err := net.InterfaceAddrs()
	return err != nil || ip.IsLoopback() || slices.ContainsFunc(own, func(a net.Addr) bool {
		network, err := netip.ParsePrefix(a.String())
		return err == nil && network.Addr().Unmap() == ip
	})
}

// control is a net.Dialer.Control. It sees the address that is really dialled, so no answer from DNS can lead round it.
func (g *Guard) control(_, address string, _ syscall.RawConn) error {
	to, err := netip.ParseAddrPort(address)
	if err != nil {
		return ErrOffLimits
	}
	return g.check(to)
}

// proxy checks an address that is spelled out in a URL, since a proxy dials for itself.
func (g *Guard) proxy(r *http.Request) (*url.URL, error) {
	if ip, err := netip.ParseAddr(r.URL.Hostname()); err == nil {
		port, _ := strconv.ParseUint(r.URL.Port(), 10, 16) // With none, it is no listener's.
		if err := g.check(netip.AddrPortFrom(ip, uint16(port))); err != nil {
			return nil, err
		}
	}
	return http.ProxyFromEnvironment(r)
}
