// Package dropin reads the purge calls of Fastly, Cloudflare, CloudFront and Akamai, and writes
// their answers, so that a client of one of those can be pointed at tcdn. It is pure.
//
// Its invariants:
//
//   - A call becomes one trigger that selects what the vendor would have purged, or it is an Error.
//     A member that is not understood is an Error too, since the purge would be answered as done without it.
//   - No answer is a success unless the trigger is on disk and has no error.
//
// docs/reference/vendor-clients.md has each call. The vendors' fakes read their bodies and signatures by this package too.
package dropin

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/google/uuid"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/text"
)

// Vendor is one API.
type Vendor struct {
	// Token returns the API key among a request's headers, or "". It is nil if requests are signed.
	Token func(http.Header) string
	// Signature reads that of a request. It is nil if the API has keys.
	Signature func(http.Header) (*Signature, error)
	// Read returns what a request from a known tenant asks for, or an *Error.
	Read func(*Request) (*Call, error)
	// Refusal returns the vendor's form of an error.
	Refusal func(*Error) Answer
}

// For returns the vendor whose API a request is to, or nil. target is its path and query.
func For(method, target string, header http.Header) *Vendor {
	switch {
	case isFastly(method, target, header):
		return &fastly
	case strings.HasPrefix(target, cloudflareRoot):
		return &cloudflare
	case strings.HasPrefix(target, akamaiRoot):
		return &akamai
	case strings.HasPrefix(target, "/20") && cloudFrontRoot().MatchString(target):
		return &cloudFront
	}
	return nil
}

// Request is one whose sender is known.
type Request struct {
	// Target is the path and query, as they came.
	Method, Host, Target string
	Header               http.Header
	Body                 []byte
	Tenant               Tenant
	// Reserve is called before a trigger of so many bytes is made from a smaller body. Its error is returned.
	Reserve func(bytes int) error
}

// route returns the segments of the path after a root, and the query.
func (r *Request) route(root string) (segments []string, query url.Values) {
	path, rawQuery, _ := strings.Cut(r.Target[len(root):], "?")
	query, _ = url.ParseQuery(rawQuery) // A parameter that cannot be read selects nothing.
	return strings.Split(strings.TrimSuffix(path, "/"), "/"), query
}

// is reports whether the request has a method, and its segments are some names. "*" stands for any one.
func (r *Request) is(method string, segments []string, names ...string) bool {
	return r.Method == method && slices.EqualFunc(segments, names, func(segment, name string) bool { return segment == name || name == "*" && segment != "" })
}

// Call is what a request asks for: a new trigger, news of an earlier one, or neither.
type Call struct {
	Trigger *cdni.Trigger
	// Key makes a repeat of the call lead to the first one's trigger. It may be empty.
	Key    string
	Follow uuid.UUID
	// Answer is given that trigger, if there is one.
	Answer func(Outcome) (Answer, error)
}

// Outcome is how far a trigger has come.
type Outcome struct {
	ID      uuid.UUID
	Key     string
	Trigger *cdni.Trigger
	Status  cdni.Status
	// Refused is set if tcdn itself has failed some of it.
	Refused bool
	Now     time.Time
}

// failure returns nil unless the trigger has an error, or has been cancelled.
func (o Outcome) failure() *Error {
	if len(o.Status.Errors) == 0 && o.Status.State != cdni.Failed && o.Status.State != cdni.Cancelled {
		return nil
	}
	e := &Error{Status: http.StatusBadGateway, Detail: fmt.Sprintf("the trigger %s is %s", o.ID, o.Status.State)}
	if o.Refused {
		e.Status = http.StatusBadRequest
	}
	for _, f := range o.Status.Errors[:min(len(o.Status.Errors), 1)] {
		e.Detail = fmt.Sprintf("%s at %s: %s (trigger %s)", f.Code, f.CDN, f.Description, o.ID)
		if f.Code == cdni.EPerm && o.Refused {
			e.Status = http.StatusForbidden
		}
	}
	return e
}

// Answer is one to a client.
type Answer struct {
	Status      int
	ContentType string
	Body        []byte
	// Location is a path. It is empty unless the vendor has its own for the purge.
	Location string
}

func inJSON[T any](status int, document T) Answer {
	return Answer{Status: status, ContentType: "application/json", Body: text.JSON(document)}
}

// reading returns a call that changes nothing.
func reading(a Answer) (*Call, error) {
	return &Call{Answer: func(Outcome) (Answer, error) { return a, nil }}, nil
}

// purging returns the call for a selection. acknowledge is given the ID of a trigger that has no error.
func purging(s *selection, soft bool, acknowledge func(id string) Answer) (*Call, error) {
	t, err := s.trigger(soft)
	if err != nil {
		return nil, err
	}
	return &Call{Trigger: t, Answer: func(o Outcome) (Answer, error) {
		if e := o.failure(); e != nil {
			return Answer{}, e
		}
		return acknowledge(o.ID.String()), nil
	}}, nil
}

// Error is a refusal. Status is the one that HTTP has for it, which a vendor may replace.
type Error struct {
	Status int
	// Code is CloudFront's name for it, where that does not follow from Status.
	Code   string
	Detail string
}

func (e *Error) Error() string { return e.Detail }

func invalid(detail string) *Error { return &Error{Status: http.StatusBadRequest, Detail: detail} }

func unknownCall(calls string) *Error {
	return &Error{Status: http.StatusNotFound, Detail: "this is tcdn, and of this API it has only " + calls}
}

// decode reads a body in JSON, and takes no member that T lacks. form shows one that is right.
func decode[T any](body []byte, form string) (v T, _ error) {
	err := json.Unmarshal(body, &v, json.RejectUnknownMembers(true))
	if e, ok := errors.AsType[*json.SemanticError](err); ok && e.JSONPointer != "" {
		return v, invalid(fmt.Sprintf("%.100q in the body is not understood; send one like %s", e.JSONPointer, form))
	}
	if err != nil {
		return v, invalid("the body is not a JSON object like " + form)
	}
	return v, nil
}
