package redirection

import (
	"net/url"
	"strings"

	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/transit/peer"
)

// Form is how messages are spelled.
type Form int

const (
	// Standard is the form of RFC 7975.
	Standard Form = iota
	// OpenCaching is that of the Open Caching API, in which c-subnet and scope are each a list of networks.
	OpenCaching
)

// OpenCachingPath is where that API has the interface.
const OpenCachingPath = "/OC/RRI/routing_request"

// formAt returns the form of a downstream's interface, by its URL.
func formAt(endpoint string) Form {
	if u, err := url.Parse(endpoint); err == nil && strings.HasSuffix(u.Path, OpenCachingPath) {
		return OpenCaching
	}
	return Standard
}

// openCachingLists has the keys that differ in OpenCaching. RFC 7975's reader takes them for invalid, and ignores them.
type openCachingLists struct {
	DNS struct {
		Subnet []string `json:"c-subnet"`
	} `json:"dns"`
	Scope []string `json:"scope"`
}

func (f Form) listsIn(body []byte) (l openCachingLists) {
	if f == OpenCaching {
		l, _ = peer.DecodeIgnoring[openCachingLists](body, []string{"/dns/*", "/scope/*"}) // Both are optional.
	}
	return l
}

func (f Form) writeRequest(r *Request) []byte {
	if f != OpenCaching || r.DNS == nil || r.DNS.Subnet == "" {
		return text.Value(r)
	}
	type dns struct {
		*DNSRequest
		Subnet []string `json:"c-subnet"`
	}
	return text.Value(struct {
		DNS dns `json:"dns"`
		*Request
	}{dns{r.DNS, []string{r.DNS.Subnet}}, r})
}

// WriteResponse returns an answer, on a line.
func (f Form) WriteResponse(a *Response) []byte {
	if f != OpenCaching {
		return text.JSON(a)
	}
	return text.JSON(struct {
		*Response
		Scope []string `json:"scope,omitempty"`
	}{a, a.Scope.Ranges})
}
