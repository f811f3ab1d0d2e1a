package dropin

import (
	"bytes"
	"cmp"
	"encoding/xml"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/google/uuid"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/urllist"
	"github.com/tcdn/tcdn/internal/lazy"
)

// The routes, members and codes are from CloudFront's API reference, and what a path
// selects from its developer guide, "What you need to know when invalidating paths".

var cloudFront = Vendor{Signature: AWSSignature, Read: readCloudFront, Refusal: refuseCloudFront}

// cloudFrontRoot takes any version of the API, since none has changed these calls.
var cloudFrontRoot = lazy.Regexp(`^/\d{4}-\d\d-\d\d/`)

const cloudFrontNamespace = "http://cloudfront.amazonaws.com/doc/2020-05-31/"

func inXML[T any](status int, name string, document T) Answer {
	body := bytes.NewBufferString(xml.Header)
	_ = xml.NewEncoder(body).EncodeElement(document, xml.StartElement{Name: xml.Name{Space: cloudFrontNamespace, Local: name}}) // It has only strings and numbers.
	return Answer{Status: status, ContentType: "text/xml", Body: body.Bytes()}
}

// cloudFrontErrors has its code and status for each of HTTP's.
var cloudFrontErrors = map[int]Error{
	http.StatusBadRequest:            {Status: http.StatusBadRequest, Code: "InvalidArgument"},
	http.StatusUnauthorized:          {Status: http.StatusForbidden, Code: "SignatureDoesNotMatch"},
	http.StatusForbidden:             {Status: http.StatusForbidden, Code: "AccessDenied"},
	http.StatusNotFound:              {Status: http.StatusNotFound, Code: "NoSuchInvalidation"},
	http.StatusRequestTimeout:        {Status: http.StatusBadRequest, Code: "RequestTimeout"},
	http.StatusRequestEntityTooLarge: {Status: http.StatusRequestEntityTooLarge, Code: "BatchTooLarge"},
	http.StatusUnprocessableEntity:   {Status: http.StatusConflict, Code: "InvalidationBatchAlreadyExists"},
	http.StatusTooManyRequests:       {Status: http.StatusBadRequest, Code: "Throttling"},
}

// The codes for an invalidation that will never be Completed. CloudFront has no status for that, and only an error ends a client's wait.
const failed, unconfirmed = "InvalidationFailed", "InvalidationNotConfirmed"

func refuseCloudFront(e *Error) Answer {
	known := cloudFrontErrors[e.Status]
	document := struct {
		Type    string `xml:"Error>Type"`
		Code    string `xml:"Error>Code"`
		Message string `xml:"Error>Message"`
		// Status is for a script that looks for nothing else.
		Status string `xml:",omitempty"`
	}{"Sender", cmp.Or(e.Code, known.Code, "ServiceUnavailable"), e.Detail, map[string]string{failed: "Failed", unconfirmed: "Processed"}[e.Code]}
	if e.Status >= http.StatusInternalServerError {
		document.Type = "Receiver"
	}
	if document.Code == cloudFrontErrors[http.StatusUnprocessableEntity].Code {
		document.Message = "this CallerReference was used for other paths"
	}
	return inXML(cmp.Or(known.Status, e.Status), "ErrorResponse", document)
}

// InvalidationBatch is the body of a new invalidation.
type InvalidationBatch struct {
	Quantity        int      `xml:"Paths>Quantity"`
	Paths           []string `xml:"Paths>Items>Path"`
	CallerReference string
}

// maxReference is in bytes. A reference is a key in an index.
const maxReference = 512

// ReadInvalidationBatch refuses what has no meaning there.
func ReadInvalidationBatch(body []byte) (InvalidationBatch, error) {
	var b struct {
		XMLName xml.Name `xml:"InvalidationBatch"`
		InvalidationBatch
	}
	refusal := &Error{Status: http.StatusBadRequest, Code: "MalformedInput"}
	switch err := xml.Unmarshal(body, &b); {
	case err != nil:
		refusal.Detail = "the body is not an InvalidationBatch: " + err.Error()
	case b.CallerReference == "" || len(b.CallerReference) > maxReference:
		refusal.Detail = fmt.Sprintf("CallerReference must have 1 to %d bytes", maxReference)
	case b.Quantity != len(b.Paths):
		refusal.Code, refusal.Detail = "InconsistentQuantities", fmt.Sprintf("Quantity is %d, and there are %d paths", b.Quantity, len(b.Paths))
	default:
		return b.InvalidationBatch, nil
	}
	return InvalidationBatch{}, refusal
}

func readCloudFront(r *Request) (*Call, error) {
	root := cloudFrontRoot().FindString(r.Target)
	switch at, _ := r.route(root); {
	case r.is(http.MethodPost, at, "distribution", "*", "invalidation"):
		return invalidate(r, root, r.Tenant.in(at[1]))
	case r.is(http.MethodGet, at, "distribution", "*", "invalidation", "*"):
		z, err := r.Tenant.zone(at[1])
		if err != nil {
			return nil, err
		}
		id, err := uuid.Parse(at[3])
		if err != nil || id == uuid.Nil {
			return nil, errNoInvalidation
		}
		return &Call{Follow: id, Answer: func(o Outcome) (Answer, error) { return followed(o, z, r.Tenant) }}, nil
	default:
		return lookUpCloudFront(r, at)
	}
}

var errNoInvalidation = &Error{Status: http.StatusNotFound, Detail: "this distribution has no such invalidation"}

// keyStart is that of the Key of a distribution's invalidations. The caller's reference follows it. No Idempotency-Key has such a character.
func keyStart(z zone) string { return fmt.Sprintf("\x01cloudfront\x01%.64s\x01", z.id) }

func invalidate(r *Request, root string, s *selection) (*Call, error) {
	b, err := ReadInvalidationBatch(r.Body)
	size := 0
	for _, host := range s.zone.hosts {
		size += len(r.Body) + len(b.Paths)*len(host)
	}
	if err := cmp.Or(s.err, err, r.Reserve(size)); err != nil {
		return nil, err
	}
	for _, path := range b.Paths {
		s.path(path)
	}
	t, err := s.trigger(false) // An invalidation there removes the object.
	if err != nil {
		return nil, err
	}
	return &Call{Trigger: t, Key: keyStart(s.zone) + b.CallerReference, Answer: func(o Outcome) (Answer, error) {
		if e := o.failure(); e != nil && o.Refused {
			return Answer{}, e
		} else if e != nil { // It repeats an earlier call.
			return followed(o, s.zone, r.Tenant)
		}
		a := inXML(http.StatusCreated, "Invalidation", invalidationOf(o, b, r.Tenant))
		a.Location = root + "distribution/" + s.zone.id + "/invalidation/" + o.ID.String()
		return a, nil
	}}, nil
}

// path selects one of CloudFront's, on each host of the distribution.
func (s *selection) path(path string) {
	if tag, isTag := strings.CutPrefix(path, "#"); isTag {
		s.tag(tag)
		return
	}
	if !strings.HasPrefix(path, "/") || strings.ContainsAny(path, " #") {
		s.refuse(path, `is not a path, which starts with "/" and has any blank or "#" percent-encoded`)
	}
	if name, _, _ := strings.Cut(path, "?"); strings.Contains(name, ",/") || strings.HasPrefix(name, "//") {
		s.refuse(path, "looks like several paths joined; give each by itself, with one slash at its start")
	}
	start, wild := strings.CutSuffix(path, "*")
	if urllist.LooksWild(start) { // In a query too, since the user knows it for a wildcard.
		s.refuse(path, `has a "*" that is not its last character, and so would match nothing`)
	}
	for _, host := range s.zone.hosts {
		if wild {
			s.prefix("https://" + host + start)
		} else {
			s.url("https://" + host + path)
		}
	}
}

// pathsOf is the inverse of path.
func pathsOf(t *cdni.Trigger) (paths []string) {
	for _, s := range t.Specs {
		for _, item := range s.Items() {
			if s.Type == cdni.Pattern {
				item = patternUnescaper.Replace(item)
			}
			if s.Type == cdni.CCIDs {
				paths = append(paths, "#"+item)
			} else if parts := strings.SplitN(item, "/", 4); len(parts) == 4 {
				paths = append(paths, "/"+parts[3])
			}
		}
	}
	return slices.Compact(paths)
}

var patternUnescaper = strings.NewReplacer("$$", "$", "$*", "*", "$?", "?")

type invalidation struct {
	ID                string `xml:"Id"`
	Status            string
	CreateTime        string
	InvalidationBatch InvalidationBatch
}

// invalidationOf is for a trigger that has no error.
func invalidationOf(o Outcome, b InvalidationBatch, t Tenant) invalidation {
	status := "InProgress"
	switch processed := o.Status.State == cdni.Processed; {
	case o.Status.State == cdni.Complete, processed && t.AcceptProcessed && !o.Now.Before(o.Status.Expected):
		status = "Completed"
	case processed && !t.AcceptProcessed:
		status = "Processed"
	}
	return invalidation{o.ID.String(), status, o.Status.Created.UTC().Format("2006-01-02T15:04:05.000Z"), b}
}

// followed answers the question of how far an invalidation has come.
func followed(o Outcome, z zone, t Tenant) (Answer, error) {
	reference, own := strings.CutPrefix(o.Key, keyStart(z))
	if !own {
		return Answer{}, errNoInvalidation
	}
	if e := o.failure(); e != nil {
		return Answer{}, &Error{http.StatusConflict, failed, e.Detail}
	}
	if o.Status.State == cdni.Processed && !t.AcceptProcessed {
		return Answer{}, &Error{http.StatusConflict, unconfirmed, fmt.Sprintf(
			"every CDN has taken it, and not all confirm that it has taken effect (%s); tcdn's operator can let that count as Completed, with accept-processed on the upstream %s",
			cmp.Or(o.Status.Reason, "trigger "+o.ID.String()), t.Name)}
	}
	paths := pathsOf(o.Trigger)
	return inXML(http.StatusOK, "Invalidation", invalidationOf(o, InvalidationBatch{len(paths), paths, reference}, t)), nil
}

// aliases are the hosts of a distribution.
type aliases struct {
	Quantity int      `xml:"Aliases>Quantity"`
	Hosts    []string `xml:"Aliases>Items>CNAME"`
	Enabled  bool
}

type distribution struct {
	ID         string `xml:"Id"`
	Status     string
	DomainName string
}

// lookUpCloudFront answers the reads with which a script finds its distribution.
func lookUpCloudFront(r *Request, at []string) (*Call, error) {
	type summary struct {
		distribution
		aliases
	}
	summaryOf := func(z zone) summary {
		return summary{distribution{z.id, "Deployed", z.hosts[0]}, aliases{len(z.hosts), z.hosts, true}}
	}
	switch {
	case r.is(http.MethodGet, at, "distribution"):
		var list struct {
			IsTruncated bool
			Quantity    int
			Items       []summary `xml:"Items>DistributionSummary"`
		}
		for _, z := range r.Tenant.zones() {
			list.Quantity, list.Items = list.Quantity+1, append(list.Items, summaryOf(z))
		}
		return reading(inXML(http.StatusOK, "DistributionList", list))
	case r.is(http.MethodGet, at, "distribution", "*"):
		z, err := r.Tenant.zone(at[1])
		if err != nil {
			return nil, err
		}
		return reading(inXML(http.StatusOK, "Distribution", struct {
			distribution
			Config aliases `xml:"DistributionConfig"`
		}{summaryOf(z).distribution, summaryOf(z).aliases}))
	}
	e := unknownCall("CreateInvalidation, GetInvalidation, GetDistribution and ListDistributions")
	e.Code = "UnsupportedOperation"
	return nil, e
}
