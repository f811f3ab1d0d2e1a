package dropin

import (
	"bytes"
	"cmp"
	"net/http"
	"net/url"
	"strings"

	"github.com/tcdn/tcdn/internal/lazy"
)

// The routes and members are from Fastly's API reference, "Purging", and from its clients for Go and JavaScript.

var fastly = Vendor{
	Token: func(h http.Header) string { return h.Get(fastlyKey) },
	Read:  readFastly,
	Refusal: func(e *Error) Answer {
		return inJSON(e.Status, map[string]string{"msg": http.StatusText(e.Status), "detail": e.Detail})
	},
}

const (
	fastlyKey = "Fastly-Key"
	fastlyURL = "/purge/"
)

func isFastly(method, target string, header http.Header) bool {
	path, _, _ := strings.Cut(target, "?")
	return strings.HasPrefix(path, fastlyURL) && path != fastlyURL || strings.HasPrefix(path, "/service/") || path == "/service" || path == "/tokens/self" ||
		method == "PURGE" && header[fastlyKey] != nil && strings.HasPrefix(path, "/")
}

func readFastly(r *Request) (*Call, error) {
	soft := r.Header.Get("Fastly-Soft-Purge") == "1"
	acknowledge := func(id string) Answer { return inJSON(http.StatusOK, map[string]string{"status": "ok", "id": id}) }
	s := &selection{tenant: r.Tenant}
	switch at, query := r.route("/"); {
	case r.Method == "PURGE":
		if r.Header["Surrogate-Key"] != nil {
			return nil, invalid("a PURGE is for one URL; post keys to /service/ID/purge")
		}
		s.url("https://" + r.Host + r.Target)
	case r.Method == http.MethodPost && strings.HasPrefix(r.Target, fastlyURL):
		cached := cachedURL(r.Target[len(fastlyURL):])
		if escapedQuery().MatchString(cached) {
			s.refuse(cached, `has what may be a query after "%3F"; write the "?" as it is, or escape the whole URL`)
		}
		s.url(cached)
	case r.is(http.MethodPost, at, "service", "*", "purge_all"): // Fastly has no soft purge of all.
		s, soft = r.Tenant.in(at[1]), false
		s.everything(s.zone.hosts)
	case r.is(http.MethodPost, at, "service", "*", "purge"):
		return purgeKeys(r, r.Tenant.in(at[1]), soft)
	case len(at) > 3 && r.is(http.MethodPost, at[:3], "service", "*", "purge"):
		s = r.Tenant.in(at[1])
		// Some clients leave the slashes in a key as they are.
		written := strings.SplitN(r.Target, "/", 5)[4]
		key, err := url.PathUnescape(written)
		if err != nil || strings.Contains(written, "?") {
			s.refuse(written, "is not one key; percent-encode it")
		}
		s.tag(key)
	default:
		return lookUpFastly(r, at, query)
	}
	return purging(s, soft, acknowledge)
}

var escapedQuery = lazy.Regexp(`^(?i)[^?]*%3F[\w.-]+(=|%3D)[^?]*$`)

// ownScheme finds one that a client has left on the URL. A proxy may have merged its slashes.
var ownScheme = lazy.Regexp(`^(?i)(https?):/+`)

func cachedURL(written string) string {
	if whole, err := url.PathUnescape(written); err == nil && !strings.ContainsAny(written, "/?") { // Some clients escape it as one segment.
		written = whole
	}
	if found := ownScheme().FindStringSubmatch(written); found != nil {
		return found[1] + "://" + written[len(found[0]):]
	}
	return "https://" + written
}

// FastlyKeys returns those that a purge of several has, in its header and in its body.
func FastlyKeys(header http.Header, body []byte) ([]string, error) {
	keys := strings.Fields(strings.Join(header.Values("Surrogate-Key"), " "))
	if empty := string(bytes.TrimSpace(body)); empty == "" || empty == "[]" { // PHP writes no members so.
		return keys, nil
	}
	more, err := decode[struct {
		Keys []string `json:"surrogate_keys"`
	}](body, `{"surrogate_keys": ["a", "b"]}`)
	return append(keys, more.Keys...), err
}

func purgeKeys(r *Request, s *selection, soft bool) (*Call, error) {
	keys, err := FastlyKeys(r.Header, r.Body)
	s.err = cmp.Or(s.err, err)
	for _, key := range keys {
		s.tag(key)
	}
	return purging(s, soft, func(id string) Answer {
		ids := map[string]string{}
		for _, key := range keys {
			ids[key] = id
		}
		return inJSON(http.StatusOK, ids)
	})
}

type fastlyService struct {
	ID       string          `json:"id"`
	Name     string          `json:"name"`
	Type     string          `json:"type"`
	Versions []fastlyVersion `json:"versions"`
	// Active is only in a service's details.
	Active *fastlyVersion `json:"active_version,omitzero"`
}

type fastlyVersion struct {
	Number  int                 `json:"number"`
	Active  bool                `json:"active"`
	Domains []map[string]string `json:"domains"`
}

func serviceOf(z zone) fastlyService {
	only := fastlyVersion{Number: 1, Active: true}
	for _, host := range z.hosts {
		only.Domains = append(only.Domains, map[string]string{"name": host})
	}
	return fastlyService{ID: z.id, Name: z.name(), Type: "vcl", Versions: []fastlyVersion{only}}
}

// lookUpFastly answers the reads with which a client tests its token, or finds its service.
func lookUpFastly(r *Request, at []string, query url.Values) (*Call, error) {
	switch details := r.is(http.MethodGet, at, "service", "*", "details"); {
	case r.is(http.MethodGet, at, "tokens", "self"):
		return reading(inJSON(http.StatusOK, map[string]string{"id": r.Tenant.Name, "name": r.Tenant.Name, "scope": "purge_select purge_all global:read"}))
	case r.is(http.MethodGet, at, "service"):
		var services []fastlyService
		some, _, _ := paged(r.Tenant.zones(), query)
		for _, z := range some {
			services = append(services, serviceOf(z))
		}
		return reading(inJSON(http.StatusOK, services))
	case r.is(http.MethodGet, at, "service", "search"):
		found := r.Tenant.named(query.Get("name"))
		if len(found) != 1 {
			return nil, &Error{Status: http.StatusNotFound, Detail: "no one service has that name; in tcdn a service is named by its hosts, so give the client its ID"}
		}
		return reading(inJSON(http.StatusOK, serviceOf(found[0])))
	case details || r.is(http.MethodGet, at, "service", "*"):
		z, err := r.Tenant.zone(at[1])
		if err != nil {
			return nil, err
		}
		service := serviceOf(z)
		if details {
			service.Active = &service.Versions[0]
		}
		return reading(inJSON(http.StatusOK, service))
	}
	return nil, unknownCall("POST of /purge/URL, /service/ID/purge, /service/ID/purge/KEY and /service/ID/purge_all, and GET of /service and /tokens/self")
}
