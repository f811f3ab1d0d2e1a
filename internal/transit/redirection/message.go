// Package redirection is the redirection interface (RFC 7975). It chooses a downstream for
// a user agent's request, and asks it where to send that request.
//
// Its invariants:
//   - No viewer is sent to a downstream that is paused or whose triggers are failing, since its copy could not be purged.
//   - An HTTPS request is never sent to an HTTP location, and protected content goes only to a downstream that checks tokens.
//   - The scope of an answer ends where the chosen downstream's footprint does, and an answer with a token has none.
//   - A nonce is used up only once there is an answer, so that a request that went nowhere may be made again.
package redirection

import (
	"fmt"
	"maps"
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
	"golang.org/x/net/http/httpguts"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/transit/footprint"
	"github.com/tcdn/tcdn/internal/transit/peer"
	"github.com/tcdn/tcdn/internal/transit/signing"
)

// The media types.
const (
	RequestType  = "application/cdni; ptype=redirection-request"
	ResponseType = "application/cdni; ptype=redirection-response"
)

// MaxMessage is the size of the largest request or answer.
const MaxMessage = 256 << 10

// Request has either HTTP or DNS.
type Request struct {
	HTTP    *HTTPRequest `json:"http,omitzero"`
	DNS     *DNSRequest  `json:"dns,omitzero"`
	Path    []cdni.PID   `json:"cdn-path"`
	MaxHops *int         `json:"max-hops,omitzero"`
}

// HTTPRequest is a user agent's.
type HTTPRequest struct {
	Client  string `json:"c-ip"`
	URI     string `json:"cs-uri"`
	Method  string `json:"cs-method"`
	Version string `json:"cs-version"`
	// Others has its headers, as "cs-(name)".
	Others map[string]jsontext.Value `json:",embed"`
}

// DNSRequest is a resolver's.
type DNSRequest struct {
	Resolver string `json:"resolver-ip"`
	Subnet   string `json:"c-subnet,omitzero"`
	Type     string `json:"qtype"`
	Class    string `json:"qclass"`
	Name     string `json:"qname"`
	Only     bool   `json:"dns-only,omitzero"`
}

// Response has HTTP or DNS, or else an Error.
type Response struct {
	HTTP  *HTTPAnswer `json:"http,omitzero"`
	DNS   *DNSAnswer  `json:"dns,omitzero"`
	Scope Scope       `json:"scope,omitzero"`
	Error *Error      `json:"error,omitzero"`
	Path  []cdni.PID  `json:"cdn-path,omitzero"`
}

// Scope has the clients for which an answer may be used again.
type Scope struct {
	Ranges []string `json:"iprange,omitzero"`
}

// HTTPAnswer is for a user agent.
type HTTPAnswer struct {
	Status   int    `json:"sc-status"`
	Version  string `json:"sc-version"`
	Reason   string `json:"sc-reason"`
	URI      string `json:"cs-uri"`
	Location string `json:"sc-(location)"`
	// Others has its further headers, as "sc-(name)".
	Others map[string]jsontext.Value `json:",embed"`
}

// DNSAnswer is for a resolver.
type DNSAnswer struct {
	Code  int      `json:"rcode"`
	Name  string   `json:"name"`
	A     []string `json:"a,omitempty"`
	AAAA  []string `json:"aaaa,omitempty"`
	CNAME []string `json:"cname,omitempty"`
	TTL   uint32   `json:"ttl"`
}

// The error codes of section 4.7.
const (
	BadRequest    = 400
	Failed        = 500
	NoMetadata    = 501
	Loop          = 502
	TooManyHops   = 503
	OutOfCapacity = 504
	NoDelivery    = 505
	NoRedirection = 506
	// firstErrorCode is the lowest code that is not just informational.
	firstErrorCode = 200
)

// Error is why a request is not redirected.
type Error struct {
	Code   int    `json:"error-code"`
	Reason string `json:"reason,omitzero"`
	// Status is the HTTP status for a user agent, and Cause is for the log alone.
	Status int   `json:"-"`
	Cause  error `json:"-"`
}

func (e *Error) Error() string { return e.Reason }

// reasons are fixed by the standard.
var reasons = map[int]string{
	NoMetadata: "Unable to retrieve metadata", Loop: "Loop detected", TooManyHops: "Maximum hops exceeded", OutOfCapacity: "Out of capacity",
	NoDelivery: "Delivery protocol not supported", NoRedirection: "Redirection protocol not supported",
	Failed: "no downstream CDN can take the request",
}

func standardError(code int, cause error) *Error {
	e := &Error{code, reasons[code], http.StatusServiceUnavailable, cause}
	if code == NoMetadata {
		e.Status = http.StatusNotFound
	}
	return e
}

func refuse(status int, format string, args ...any) *Error {
	return &Error{Code: BadRequest, Reason: fmt.Sprintf(format, args...), Status: status}
}

// The keys that are ignored if they are invalid (section 4.2). One that is needed after all, such as
// the only one of http and dns, is then found to be missing.
var (
	optionalInRequest  = []string{"/max-hops", "/dns/c-subnet", "/dns/dns-only", "/dns", "/http"}
	optionalInResponse = []string{
		"/scope/*", "/cdn-path/*", "/error/reason/*", "/error/*", "/http/sc-version", "/http/sc-reason", "/http/cs-uri", "/http",
		"/dns/name", "/dns/ttl", "/dns/a/*", "/dns/aaaa/*", "/dns/cname/*", "/dns",
	}
)

// ParseRequest reads a request, and passes over the keys that it does not know.
func (f Form) ParseRequest(body []byte) (*Request, *Error) {
	r, err := peer.DecodeIgnoring[Request](body, optionalInRequest)
	if r.MaxHops != nil && *r.MaxHops < 0 {
		r.MaxHops = nil
	}
	switch {
	case err != nil:
	case (r.HTTP == nil) == (r.DNS == nil):
		err = peer.ErrorAt("", "must have either http or dns")
	case len(r.Path) == 0 || slices.Contains(r.Path, ""):
		err = peer.ErrorAt("cdn-path", "must list the PID of each CDN that the request has come by")
	case r.HTTP != nil:
		r.HTTP.Others = headers("cs-(", r.HTTP.Others)
		err = required("http.", "c-ip", r.HTTP.Client, "cs-uri", r.HTTP.URI, "cs-method", r.HTTP.Method, "cs-version", r.HTTP.Version)
	default:
		d := r.DNS
		if subnets := f.listsIn(body).DNS.Subnet; len(subnets) == 1 { // One answer could not be right for several.
			d.Subnet = subnets[0]
		}
		if _, err := footprint.ParseNetwork(d.Subnet); err != nil {
			d.Subnet = ""
		}
		d.Type, d.Class = strings.ToUpper(d.Type), strings.ToUpper(d.Class)
		err = required("dns.", "resolver-ip", d.Resolver, "qtype", d.Type, "qclass", d.Class, "qname", d.Name)
		if err == nil && d.Type != "A" && d.Type != "AAAA" {
			err = peer.ErrorAt("dns.qtype", "must be A or AAAA")
		}
	}
	if err != nil {
		return nil, refuse(http.StatusBadRequest, "%v", err)
	}
	return &r, nil
}

// required takes names and their values, by turns.
func required(in string, members ...string) error {
	for i := 0; i < len(members); i += 2 {
		if members[i+1] == "" {
			return peer.ErrorAt(in+members[i], "is missing")
		}
	}
	return nil
}

// headers keeps those members that are well-formed headers.
func headers(prefix string, members map[string]jsontext.Value) map[string]jsontext.Value {
	maps.DeleteFunc(members, func(key string, value jsontext.Value) bool {
		name, isHeader := strings.CutPrefix(key, prefix)
		name, closed := strings.CutSuffix(name, ")")
		content, err := peer.Decode[string]("", value)
		return !isHeader || !closed || err != nil || name != strings.ToLower(name) || !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(content)
	})
	return members
}

// Header returns the value of one of the Others, or "".
func Header(members map[string]jsontext.Value, key string) (value string) {
	if members[key] != nil {
		value, _ = peer.Decode[string]("", members[key]) // Only strings have been kept.
	}
	return value
}

// Client returns where the user agent is, as nearly as the request says.
func (r *Request) Client() (netip.Prefix, *Error) {
	key, written := "http.c-ip", ""
	if r.HTTP != nil {
		written = r.HTTP.Client
	} else {
		key, written = "dns.resolver-ip", r.DNS.Resolver
	}
	one, err := netip.ParseAddr(written)
	if err != nil {
		return netip.Prefix{}, refuse(http.StatusBadRequest, "%s is not an IP address", key)
	}
	if r.DNS != nil {
		// An optional key that is invalid is ignored, and a length of zero hides the client (RFC 7871).
		if subnet, err := footprint.ParseNetwork(r.DNS.Subnet); err == nil && subnet.Bits() > 0 {
			return subnet.Masked(), nil
		}
	}
	one = one.Unmap().WithZone("")
	return netip.PrefixFrom(one, one.BitLen()), nil
}

// check validates a downstream's answer that is no error. It fills in what the standard's own examples leave out.
func (a *Response) check(to *Request) error {
	if h := a.HTTP; to.HTTP != nil {
		a.DNS = nil
		switch {
		case h == nil:
			return peer.ErrorAt("http", "is missing")
		case !slices.Contains([]int{301, 302, 303, 307, 308}, h.Status):
			return peer.ErrorAt("http.sc-status", "is %d, which is no redirection", h.Status)
		case signing.Normalize(h.Location) == "" || !httpguts.ValidHeaderFieldValue(h.Location):
			return peer.ErrorAt("http.sc-(location)", "is not an http or https URL")
		}
		h.Version, h.Reason, h.Others = to.HTTP.Version, http.StatusText(h.Status), headers("sc-(", h.Others)
		return nil
	}
	d := a.DNS
	a.HTTP = nil
	switch {
	case d == nil:
		return peer.ErrorAt("dns", "is missing")
	case d.Code != 0:
		return peer.ErrorAt("dns.rcode", "is %d", d.Code)
	}
	invalid := func(four bool) func(string) bool {
		return func(written string) bool {
			one, err := netip.ParseAddr(written)
			return err != nil || one.Is4() != four
		}
	}
	d.A, d.AAAA = slices.DeleteFunc(d.A, invalid(true)), slices.DeleteFunc(d.AAAA, invalid(false))
	if (len(d.CNAME) == 0) == (len(d.A)+len(d.AAAA) == 0) {
		return peer.ErrorAt("dns", "must have either cname or valid addresses")
	}
	return nil
}
