package crosscheck

import (
	"cmp"
	"net/netip"
	"net/url"
	"strings"
)

// address is a URL or a listener's address, in the one spelling that all others of it have.
type address struct {
	// scheme is empty for a listener. host is empty for one that listens on every address.
	scheme, host, port string
	// path has no slash at its end.
	path string
}

// parseAddress takes a URL that has passed a config's checks. What is not one gives an address that equals no node's.
func parseAddress(text string) address {
	u, err := url.Parse(text)
	if err != nil {
		return address{}
	}
	a := address{scheme: u.Scheme, host: strings.TrimSuffix(strings.ToLower(u.Hostname()), "."), path: strings.TrimRight(u.Path, "/")}
	a.port = cmp.Or(strings.TrimLeft(u.Port(), "0"), map[string]string{"http": "80", "https": "443"}[u.Scheme])
	if ip, err := netip.ParseAddr(a.host); err == nil {
		a.host = ip.Unmap().String()
		if ip.IsUnspecified() {
			a.host = ""
		}
	}
	return a
}

func parseListener(text string) address { return parseAddress("//" + text) }

// isLocal reports whether a request to the address stays on its machine.
func (a address) isLocal() bool {
	return a.host == "localhost" || a.host == "127.0.0.1" || a.host == "::1" || a.host == ""
}

// reaches reports whether a request to a comes to the host and the port of another.
func (a address) reaches(other address) bool {
	// "localhost" and a listener on every address each stand for both of the usual loopback addresses.
	either := func(host string) bool { return host == "localhost" || host == "" }
	sameHost := a.host == other.host || a.isLocal() && other.isLocal() && (either(a.host) || either(other.host))
	return sameHost && a.port != "" && a.port == other.port
}

// under returns the rest of a's path, if it starts with the whole of another's.
func (a address) under(other address) (rest string, ok bool) {
	rest, ok = strings.CutPrefix(a.path, other.path)
	return rest, ok && (rest == "" || rest[0] == '/')
}
