package node

import (
	"net/netip"
	"testing"
)

func TestWhatAPeerMayNotLeadTo(t *testing.T) {
	k := kept{listeners: []netip.AddrPort{netip.MustParseAddrPort("127.0.0.1:8008"), netip.MustParseAddrPort("[::]:8007")}}
	for address, want := range map[string]bool{
		"127.0.0.1:8008": true, "[::ffff:127.0.0.1]:8008": true, "0.0.0.0:8008": true, "127.0.0.9:8007": true, "[::1]:8007": true,
		"169.254.0.1:80": true, "[fe80::1%eth0]:80": true,
		"127.0.0.1:9001": false, "127.0.0.2:8008": false, "203.0.113.7:8007": false, "10.0.0.1:80": false,
	} {
		if got := k.offLimits(netip.MustParseAddrPort(address)); got != want {
			t.Errorf("%s is off limits: %v", address, got)
		}
	}
}
