package cdni

import (
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// lenient reads a member whose loss is no reason to disbelieve a status.
func lenient[T any](text jsontext.Value) (v T) {
	if len(text) > 0 && json.Unmarshal(text, &v) != nil {
		var zero T
		return zero
	}
	return v
}

// anyStatus has the members of a status in every dialect.
type anyStatus struct {
	State     jsontext.Value `json:"state"`
	Status    jsontext.Value `json:"status"`
	Reason    jsontext.Value `json:"state-reason"`
	Reason14  jsontext.Value `json:"status-reason"`
	Created   number         `json:"ctime"`
	Modified  number         `json:"mtime"`
	Expected  number         `json:"etime"`
	Errors    jsontext.Value `json:"errors"`
	ExtErrors jsontext.Value `json:"errors.v2"`
	Count     number         `json:"total-objects-count"`
	Nodes     number         `json:"total-nodes-count"`
	Bytes     number         `json:"total-objects-size"`
	Objects   jsontext.Value `json:"objects"`
	Widened   jsontext.Value `json:"tcdn-widened"`
	Verified  jsontext.Value `json:"tcdn-verified"`
	Joins     jsontext.Value `json:"tcdn-joins"`
	Reason1   jsontext.Value `json:"tcdn-reason"`
}

// number is absent unless the member holds a number that is not negative.
type number struct {
	value float64
	given bool
}

func (n *number) UnmarshalJSON(text []byte) error {
	v, err := strconv.ParseFloat(string(text), 64)
	*n = number{v, err == nil && v >= 0 && v < 1<<53}
	return nil
}

func (n number) count() *int64 {
	if !n.given {
		return nil
	}
	return new(int64(n.value))
}

func (n number) time() time.Time {
	if !n.given || n.value == 0 || n.value > lastSecond {
		return time.Time{}
	}
	return time.UnixMilli(int64(math.Round(n.value * 1000)))
}

func decodeStatus(d Dialect, body []byte) (*Status, error) {
	if err := checkDocument(body); err != nil {
		return nil, err
	}
	var w anyStatus
	if err := unmarshal(body, &w); err != nil {
		return nil, err
	}
	// The other edition's name is not a fallback: in a v2 resource it may be an
	// unknown member that the upstream wrote.
	member, text := "status", w.Status
	switch {
	case d == Draft14:
		w.Reason = w.Reason14
	case d.Edition() == 2:
		member, text, w.ExtErrors = "state", w.State, nil
	case w.Reason1 != nil:
		w.Reason = w.Reason1
	}
	if text == nil {
		return nil, missing(member)
	}
	state, ok := ParseState(lenient[string](text))
	if !ok {
		return nil, malformed(member, "is "+excerpt(string(text))+", which is not a trigger state")
	}
	s := &Status{
		State: state, Reason: lenient[string](w.Reason),
		Created: w.Created.time(), Modified: w.Modified.time(), Expected: w.Expected.time(),
		Counts:  Counts{w.Count.count(), w.Nodes.count(), w.Bytes.count()},
		Objects: readHrefs(w.Objects), Widened: lenient[[]Widening](w.Widened),
	}
	if v := lenient[Verification](w.Verified); min(v.Fresh, v.Stale, v.Unknown, v.Gone) >= 0 && max(v.Fresh, v.Stale, v.Unknown, v.Gone) < 1<<40 {
		s.Verified = v
	}
	if w.Joins != nil {
		s.Joins = lenient[Joins](w.Joins).Plus(Joins{})
	}
	for _, list := range [...]jsontext.Value{w.Errors, w.ExtErrors} {
		for _, e := range readErrors(list) {
			s.Errors = append(s.Errors, d.restored(e))
		}
	}
	return s, nil
}

// readErrors takes whatever is not plainly empty for an error, so that it cannot pass for a success.
func readErrors(list jsontext.Value) (errs []Error) {
	switch {
	case list.Kind() == '[':
		for _, text := range lenient[[]jsontext.Value](list) {
			errs = append(errs, readError(text))
		}
	case list.Kind() == '{' && without(Raw(list), nil) == nil: // Some encoders write an empty list as {}.
	case !slices.Contains([]string{"", "null", "false", "0", `""`}, string(list)):
		errs = append(errs, readError(list))
	}
	return errs
}

// readHrefs also reads the lists in place that the Open Caching API has.
func readHrefs(text jsontext.Value) []string {
	var urls []string
	for _, o := range lenient[[]struct {
		Href string `json:"href"`
		Data []href `json:"data"`
	}](text) {
		for _, one := range append(o.Data, href{o.Href}) {
			if one.Href != "" {
				urls = append(urls, one.Href)
			}
		}
	}
	return urls
}

// RejectionError is an HTTPError whose body is an Error.v2 Description, as the editors' copy of v2 has a trigger rejected.
type RejectionError struct {
	*HTTPError
	Code Code
	// CDN is empty if the body names none.
	CDN PID
}

// Unwrap returns the HTTPError.
func (e *RejectionError) Unwrap() error { return e.HTTPError }

// firstError returns a body that is an error, or the first in its list.
func firstError(body jsontext.Value) jsontext.Value {
	for name, value := range members(Raw(body)) {
		if name == "errors" {
			body = value
		}
	}
	if list := lenient[[]jsontext.Value](body); len(list) > 0 {
		return list[0]
	}
	return body
}

var rejectionCodes = []Code{EMeta, EContent, EPerm, EReject, ECDN, EUnsupported, ESpec, ESubject, EExtension}

// isDescription reports whether a body has an error code of the standard. Many servers have an "error" of their own.
func isDescription(body jsontext.Value) bool {
	return slices.Contains(rejectionCodes, lenient[struct {
		Code Code `json:"error"`
	}](body).Code)
}

// readError makes the most of an error: one that cannot be read is still an error.
func readError(text jsontext.Value) Error {
	e := Error{Code: ECDN, Description: lenient[string](text), Unknown: keep(without(Raw(text), errorNames))}
	for name, value := range members(text) {
		switch name {
		case "error":
			e.Code = parseCode(lenient[string](value))
		case "description":
			e.Description = lenient[string](value)
		case "cdn-id", "cdn":
			if pid := lenient[PID](value); pid.Check() == nil {
				e.CDN = pid
			}
		case "specs":
			e.Specs, _ = decodeEach(name, lenient[[]jsontext.Value](value), decodeV2Spec)
		case "extensions":
			e.Extensions, _ = decodeEach(name, lenient[[]jsontext.Value](value), decodeExtension)
		case "objects":
			e.Objects = readHrefs(value)
		}
	}
	if e.Specs == nil {
		selection := lenient[v1Selection](text)
		// RFC 8007 calls these strings in its text and objects in its grammar.
		asObjects(selection.MetadataPatterns, "pattern")
		asObjects(selection.ContentPatterns, "pattern")
		asObjects(selection.Regexes, "regex")
		e.Specs, _ = selection.specs(V1)
	}
	return e
}

func asObjects(texts []jsontext.Value, member string) {
	for i, text := range texts {
		if text.Kind() == '"' {
			var o object
			o.add(member, text)
			texts[i] = o.text
		}
	}
}
