package dropin

import (
	"cmp"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// The routes and members are from Cloudflare's API reference, and what each selects from its guide, "Purge cache".

var cloudflare = Vendor{
	Token: func(h http.Header) string { return h.Get("X-Auth-Key") }, Read: readCloudflare, Refusal: refuseCloudflare,
}

const cloudflareRoot = "/client/v4/"

// envelope is around every answer.
type envelope[T any] struct {
	Success  bool              `json:"success"`
	Errors   []cloudflareError `json:"errors"`
	Messages []string          `json:"messages"`
	Result   *T                `json:"result"`
	Pages    map[string]int    `json:"result_info,omitempty"`
}

type cloudflareError struct {
	Code    int    `json:"code"`
	Message string `json:"message"`
}

func result[T any](of T) Answer {
	return inJSON(http.StatusOK, envelope[T]{Success: true, Result: &of})
}

// cloudflareCodes are those that its users report, by the status that HTTP has for each.
var cloudflareCodes = map[int]int{http.StatusUnauthorized: 10000, http.StatusNotFound: 7003, http.StatusTooManyRequests: 1134, http.StatusBadRequest: 1012}

func refuseCloudflare(e *Error) Answer {
	const unableToPurge = 1016
	return inJSON(e.Status, envelope[string]{Errors: []cloudflareError{{cmp.Or(cloudflareCodes[e.Status], unableToPurge), e.Detail}}})
}

// CloudflarePurge is the body of one.
type CloudflarePurge struct {
	Files      []CloudflareFile `json:"files"`
	Tags       []string         `json:"tags"`
	Hosts      []string         `json:"hosts"`
	Prefixes   []string         `json:"prefixes"`
	Everything bool             `json:"purge_everything"`
}

// CloudflareFile is written as a URL, or as an object with that and the headers of one variant.
type CloudflareFile struct {
	URL     string            `json:"url"`
	Headers map[string]string `json:"headers"`
}

// UnmarshalJSONFrom implements json.UnmarshalerFrom.
func (f *CloudflareFile) UnmarshalJSONFrom(d *jsontext.Decoder) error {
	type object CloudflareFile
	if d.PeekKind() == '"' {
		return json.UnmarshalDecode(d, &f.URL)
	}
	return json.UnmarshalDecode(d, (*object)(f))
}

// ReadCloudflarePurge refuses what has no meaning there.
func ReadCloudflarePurge(body []byte) (CloudflarePurge, error) {
	p, err := decode[CloudflarePurge](body, `{"files": ["https://www.example.com/a"]}, or with tags, hosts, prefixes or purge_everything`)
	switch {
	case err != nil:
		return p, err
	case p.Everything && len(p.Files)+len(p.Tags)+len(p.Hosts)+len(p.Prefixes) > 0:
		return p, invalid("purge_everything must be the only member of the body")
	}
	for _, host := range p.Hosts {
		if strings.ContainsAny(host, "/?#*") {
			return p, invalid(fmt.Sprintf("%.200q is not one host, such as www.example.com", host))
		}
	}
	for _, prefix := range p.Prefixes {
		if strings.ContainsAny(prefix, "?#*") || ownScheme().MatchString(prefix) {
			return p, invalid(fmt.Sprintf(`%.200q is not a prefix such as www.example.com/img/, with no scheme, query or "*"`, prefix))
		}
	}
	return p, nil
}

func readCloudflare(r *Request) (*Call, error) {
	at, query := r.route(cloudflareRoot)
	soft := r.is(http.MethodPost, at, "zones", "*", "invalidate_cache")
	if !soft && !r.is(http.MethodPost, at, "zones", "*", "purge_cache") && !r.is(http.MethodDelete, at, "zones", "*", "purge_cache") {
		return lookUpCloudflare(r, at, query)
	}
	s := r.Tenant.in(at[1])
	p, err := ReadCloudflarePurge(r.Body)
	s.err = cmp.Or(s.err, err)
	for _, f := range p.Files { // A URL is purged in every variant, whichever its headers name.
		s.url(f.URL)
	}
	for _, tag := range p.Tags {
		s.tag(tag)
	}
	for _, prefix := range p.Prefixes {
		s.prefix("https://" + prefix)
	}
	s.everything(p.Hosts)
	if p.Everything {
		s.everything(s.zone.hosts)
	}
	return purging(s, soft, func(id string) Answer { return result(map[string]string{"id": id}) })
}

type cloudflareZone struct {
	ID     string `json:"id"`
	Name   string `json:"name"`
	Status string `json:"status"`
}

// lookUpCloudflare answers the reads with which a client tests its token, or finds its zone.
func lookUpCloudflare(r *Request, at []string, query url.Values) (*Call, error) {
	switch {
	case r.is(http.MethodGet, at, "user", "tokens", "verify"), r.is(http.MethodGet, at, "accounts", "*", "tokens", "verify"):
		return reading(result(map[string]string{"id": r.Tenant.Name, "status": "active"}))
	case r.is(http.MethodGet, at, "zones", "*"):
		z, err := r.Tenant.zone(at[1])
		if err != nil {
			return nil, err
		}
		return reading(result(cloudflareZone{z.id, z.name(), "active"}))
	case !r.is(http.MethodGet, at, "zones"):
		return nil, unknownCall("POST of zones/ID/purge_cache and zones/ID/invalidate_cache, and GET of zones and user/tokens/verify")
	}
	all, name := r.Tenant.zones(), query.Get("name")
	if name != "" {
		all = r.Tenant.named(name)
	}
	var zones []cloudflareZone
	some, page, size := paged(all, query)
	for _, z := range some {
		zones = append(zones, cloudflareZone{z.id, cmp.Or(name, z.name()), "active"})
	}
	pages := map[string]int{"page": page, "per_page": size, "count": len(some), "total_count": len(all), "total_pages": (len(all) + size - 1) / size}
	return reading(inJSON(http.StatusOK, envelope[[]cloudflareZone]{Success: true, Result: &zones, Pages: pages}))
}
