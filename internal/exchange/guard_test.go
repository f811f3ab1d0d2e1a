package exchange

import (
	"net/netip"
	"strings"
	"testing"
)

func TestWhatAPeerMayNotLeadTo(t *testing.T) {
	g := Guard{Private: true, Listeners: func() []netip.AddrPort {
		return []netip.AddrPort{netip.MustParseAddrPort("127.0.0.1:8008"), netip.MustParseAddrPort("[::]:8007")}
	}}
	for address, want := range map[string]bool{
		"127.0.0.1:8008": true, "[::ffff:127.0.0.1]:8008": true, "0.0.0.0:8008": true, "127.0.0.9:8007": true, "[::1]:8007": true,
		"169.254.0.1:80": true, "[fe80::1%eth0]:80": true,
		"127.0.0.1:9001": false, "127.0.0.2:8008": false, "203.0.113.7:8007": false, "10.0.0.1:80": false,
	} {
		if got := g.check(netip.MustParseAddrPort(address)) != nil; got != want {
			t.Errorf("%s is off limits: %v", address, got)
		}
	}
}

func TestWhichAddressesAreReachable(t *testing.T) {
	for addresses, want := range map[string][2]bool{
		"192.0.2.1 2001:db8::1": {true, true},
		"127.0.0.1 ::1 10.1.2.3 172.16.0.1 192.168.0.1 100.64.0.1 fd12::1 ::ffff:10.0.0.1 64:ff9b::a00:1": {false, true},
		"169.254.169.254 fe80::1%eth0 fd00:ec2::254 0.0.0.0 :: 224.0.0.1 255.255.255.255":                 {false, false},
	} {
		for address := range strings.FieldsSeq(addresses) {
			ip := netip.MustParseAddr(address)
			if got := [2]bool{reachable(ip, false), reachable(ip, true)}; got != want {
				t.Errorf("%s: by default and with allow-private, got %v", address, got)
			}
		}
	}
}
