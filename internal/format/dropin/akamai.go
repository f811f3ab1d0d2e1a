package dropin

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// The routes and members are from the OpenAPI file of Fast Purge, version 3.

var akamai = Vendor{Signature: EdgeGridSignature, Read: readAkamai, Refusal: refuseAkamai}

const akamaiRoot = "/ccu/v3/"

// akamaiAnswer has the members of an acknowledgement, and of a problem.
type akamaiAnswer struct {
	HTTPStatus int    `json:"httpStatus"`
	Status     int    `json:"status,omitzero"`
	Title      string `json:"title,omitzero"`
	Detail     string `json:"detail"`
	Seconds    int    `json:"estimatedSeconds,omitzero"`
	PurgeID    string `json:"purgeId,omitzero"`
	SupportID  string `json:"supportId"`
}

func refuseAkamai(e *Error) Answer {
	title := http.StatusText(e.Status)
	if e.Status == http.StatusForbidden { // By this its clients know that the fault is in an object, and not in their credentials.
		title = "unauthorized arl"
	}
	a := inJSON(e.Status, akamaiAnswer{HTTPStatus: e.Status, Status: e.Status, Title: title, Detail: e.Detail})
	a.ContentType = "application/problem+json"
	return a
}

// akamaiPurge is the body of one.
type akamaiPurge struct {
	Objects []akamaiObject `json:"objects"`
	// Hostname, if it is given, is that of the objects that are paths.
	Hostname string `json:"hostname"`
}

// akamaiObject is written as a string or, for a CP code, as a number.
type akamaiObject string

// UnmarshalJSONFrom implements json.UnmarshalerFrom.
func (o *akamaiObject) UnmarshalJSONFrom(d *jsontext.Decoder) error {
	if d.PeekKind() != '0' {
		return json.UnmarshalDecode(d, (*string)(o))
	}
	number, err := d.ReadValue()
	*o = akamaiObject(number)
	return err
}

func readAkamai(r *Request) (*Call, error) {
	at, _ := r.route(akamaiRoot)
	if r.is(http.MethodPost, at, "rate-limit-status", "*") {
		return reading(inJSON(http.StatusCreated, akamaiAnswer{HTTPStatus: http.StatusCreated, Detail: "the credentials are those of " + r.Tenant.Name}))
	}
	if len(at) == 2 {
		at = append(at, "production")
	}
	switch {
	case !r.is(http.MethodPost, at, "delete", "*", "*") && !r.is(http.MethodPost, at, "invalidate", "*", "*"), !slices.Contains([]string{"url", "tag", "cpcode"}, at[1]):
		return nil, unknownCall("POST of invalidate and delete, by url, tag or cpcode")
	case at[2] != "production":
		return nil, invalid(fmt.Sprintf("tcdn has no network %.40q, and would have to purge production in its place", at[2]))
	}
	p, err := decode[akamaiPurge](r.Body, `{"objects": ["https://www.example.com/a"]}`)
	if err != nil {
		return nil, err
	}
	if p.Hostname != "" && (at[1] != "url" || strings.ContainsAny(p.Hostname, "/?#")) {
		return nil, invalid("hostname must be one host, and is only for a purge by url")
	}
	if err := r.Reserve(len(r.Body) + len(p.Objects)*len(p.Hostname)); err != nil {
		return nil, err
	}
	s := &selection{tenant: r.Tenant}
	for _, o := range slices.Compact(slices.Sorted(slices.Values(p.Objects))) {
		switch object := string(o); {
		case at[1] == "tag":
			s.tag(object)
		case at[1] == "cpcode":
			z, err := r.Tenant.zone(object)
			if err != nil || strings.Trim(object, "0123456789") != "" || object == "" {
				return nil, &Error{Status: http.StatusForbidden, Detail: cmp.Or(err, fmt.Errorf("%.64q is not a CP code", object)).Error()}
			}
			s.everything(z.hosts)
		case p.Hostname != "" && strings.HasPrefix(object, "/"):
			s.url("https://" + p.Hostname + object)
		default:
			s.url(object)
		}
	}
	return purging(s, at[0] == "invalidate", func(id string) Answer {
		const usualEstimate = 5 // Akamai gives this for every purge. Nothing is known yet of the downstreams.
		return inJSON(http.StatusCreated, akamaiAnswer{HTTPStatus: http.StatusCreated, Detail: "Request accepted", Seconds: usualEstimate, PurgeID: id, SupportID: id})
	})
}
