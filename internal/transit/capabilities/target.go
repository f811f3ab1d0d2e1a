package capabilities

import (
	"net/url"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/tcdn/tcdn/internal/transit/footprint"
	"github.com/tcdn/tcdn/internal/transit/peer"
)

const redirectTarget = "FCI.RedirectTarget"

// Target is where a CDN wants the viewers of some hosts sent (RFC 8804, section 2.3).
type Target struct {
	// Hosts is empty for all.
	Hosts peer.List[string] `json:"redirecting-hosts,omitzero"`
	DNS   DNSTarget         `json:"dns-target,omitzero"`
	HTTP  HTTPTarget        `json:"http-target,omitzero"`

	Areas []footprint.Area `json:"-"`
}

// DNSTarget is a name or an address, or empty for none.
type DNSTarget struct {
	Host string `json:"host"`
}

// HTTPTarget has an empty Host if there is none.
type HTTPTarget struct {
	Host string `json:"host"`
	// Scheme is empty for the viewer's own.
	Scheme   string `json:"scheme,omitzero"`
	Prefix   string `json:"path-prefix,omitzero"`
	WithHost bool   `json:"include-redirecting-host,omitzero"`
}

// Location returns where the request for an absolute URI goes.
func (t HTTPTarget) Location(uri string) string {
	scheme, rest, _ := strings.Cut(uri, "://")
	if t.Scheme != "" {
		scheme = t.Scheme
	}
	end := strings.IndexAny(rest+"/", "/?")
	if !t.WithHost {
		rest = strings.TrimPrefix(rest[end:], "/")
	}
	return scheme + "://" + t.Host + strings.TrimSuffix(t.Prefix, "/") + "/" + rest
}

// Matches reports whether the target is for a host, and whether it names that host.
func (t Target) Matches(host string) (matches, named bool) {
	named = slices.Contains(t.Hosts, strings.ToLower(strings.TrimSuffix(host, ".")))
	return named || len(t.Hosts) == 0, named
}

func (a *Advertisement) addTarget(at string, value jsontext.Value, areas []footprint.Area) error {
	t, err := peer.Decode[Target](at, value)
	if err != nil {
		return err
	}
	t.Hosts, t.Areas, t.HTTP.Scheme = lower(t.Hosts), areas, strings.ToLower(t.HTTP.Scheme)
	if t.DNS.Host != "" {
		u, ok := parseEndpoint(t.DNS.Host)
		if !ok {
			return peer.ErrorAt(at+".dns-target.host", "is %.60q, which is no name or address", t.DNS.Host)
		}
		t.DNS.Host = u.Hostname() // A port is to be ignored.
	}
	if h := &t.HTTP; h.Host != "" {
		u, ok := parseEndpoint(h.Host)
		path, err := url.ParseRequestURI(h.Prefix + "/")
		switch {
		case !ok:
			return peer.ErrorAt(at+".http-target.host", "is %.60q, which is no host with an optional port", h.Host)
		case h.Scheme != "" && h.Scheme != "http" && h.Scheme != "https":
			return peer.ErrorAt(at+".http-target.scheme", "must be http or https")
		case err != nil || path.EscapedPath() != h.Prefix+"/":
			return peer.ErrorAt(at+".http-target.path-prefix", "is %.60q, which is no absolute path", h.Prefix)
		}
		h.Host = u.Host
	}
	a.Targets = append(a.Targets, t)
	return nil
}

// parseEndpoint reads an endpoint (RFC 8006, section 4.3.3), in which an IPv6 address with no port has no brackets.
func parseEndpoint(endpoint string) (*url.URL, bool) {
	if strings.Count(endpoint, ":") > 1 && !strings.HasPrefix(endpoint, "[") {
		endpoint = "[" + endpoint + "]"
	}
	u, err := url.Parse("http://" + endpoint)
	return u, err == nil && u.Host == endpoint && u.Hostname() != ""
}
