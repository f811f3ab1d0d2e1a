package conformance

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"mime"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/capture"
)

// object is a JSON object whose members have not been judged yet.
type object map[string]jsontext.Value

// as returns the zero value for JSON that is absent or of another type.
func as[T any](value jsontext.Value) (v T) {
	if json.Unmarshal(value, &v) != nil {
		var zero T
		return zero
	}
	return v
}

// same reports whether two values differ only in their spacing and their members' order.
func same(a, b jsontext.Value) bool {
	a, b = a.Clone(), b.Clone()
	return a.Canonicalize() == nil && b.Canonicalize() == nil && bytes.Equal(a, b)
}

// covers is same, but lets arrays be in any order, and objects have further members, such as defaults filled in.
func covers(shown, sent jsontext.Value) bool {
	switch sent.Kind() {
	case '[':
		all, wanted := as[[]jsontext.Value](shown), as[[]jsontext.Value](sent)
		lacks := func(item jsontext.Value) bool {
			return !slices.ContainsFunc(all, func(other jsontext.Value) bool { return covers(other, item) })
		}
		return len(all) == len(wanted) && !slices.ContainsFunc(wanted, lacks)
	case '{':
		members := as[object](shown)
		for name, value := range as[object](sent) {
			if !covers(members[name], value) {
				return false
			}
		}
		return true
	}
	return same(shown, sent)
}

// answer is one from the server. Its status is zero if there was none.
type answer struct {
	status int
	header http.Header
	body   []byte
	object object
	url    *url.URL
	err    error
	// exchange is nil if no request was made.
	exchange *capture.Exchange
	ended    time.Time
	// serial is its place among all the answers of the run.
	serial int
}

// precedes reports whether it is another answer, or came before it. It is false for nil.
func (a *answer) precedes(other *answer) bool { return a != nil && a.serial <= other.serial }

// validator returns a header, unless the answer is one in which it need not describe the resource shown.
func (a *answer) validator(name string) string {
	if a.status != http.StatusCreated && (a.status != http.StatusOK || a.exchange.Method != http.MethodGet) {
		return ""
	}
	return a.header.Get(name)
}

// gone reports whether it says that there is no such resource.
func (a *answer) gone() bool { return a.status == http.StatusNotFound || a.status == http.StatusGone }

func (a *answer) String() string {
	if a.err != nil {
		return "no answer (" + a.err.Error() + ")"
	}
	return strings.TrimSpace(fmt.Sprintf("HTTP %d %s", a.status, http.StatusText(a.status)))
}

// is returns an error unless the status is one of those given.
func (a *answer) is(statuses ...int) error {
	return unless(slices.Contains(statuses, a.status), "it answered %s", a)
}

func (a *answer) hasType(ptype string) error {
	given := a.header.Get("Content-Type")
	base, params, _ := mime.ParseMediaType(given)
	return unless(base == "application/cdni" && params["ptype"] == ptype, "Content-Type is %q, not \"application/cdni; ptype=%s\"", given, ptype)
}

// link resolves one that the answer gives. It returns "" for what is none.
func (a *answer) link(reference string) string {
	if reference == "" || a.url == nil {
		return ""
	}
	u, err := a.url.Parse(reference)
	if err != nil {
		return ""
	}
	return u.String()
}

const caller = "tcdn conform"

// request is one to make. Its method is GET by default.
type request struct {
	method, url, body string
	header            http.Header
}

// credentialed keeps credentials to the server's own origin, after a redirect too.
type credentialed struct{ *cdni.Client }

func (c credentialed) RoundTrip(req *http.Request) (*http.Response, error) {
	root, _ := url.Parse(c.Root) // It has been checked.
	if req.URL.Scheme != root.Scheme || !strings.EqualFold(req.URL.Host, root.Host) {
		return c.Elsewhere.RoundTrip(req)
	}
	if c.Token != "" {
		req = req.Clone(req.Context())
		req.Header.Set("Authorization", "Bearer "+c.Token)
	}
	return c.Transport.RoundTrip(req)
}

// do makes a request, and makes it again for as long as patience lasts if the server puts it off.
func (s *session) do(r request) (a *answer) {
	s.eventually(func() bool {
		a = s.attempt(r)
		return !putOff(a.exchange)
	})
	if a.exchange != nil {
		s.trail.made = append(s.trail.made, a.exchange)
	}
	return a
}

// putOff reports whether the server has asked for a request to be made later.
func putOff(x *capture.Exchange) bool {
	return x != nil && (x.Status == http.StatusTooManyRequests || x.Status == http.StatusServiceUnavailable && x.Answer.Header.Get("Retry-After") != "")
}

func (s *session) attempt(r request) *answer {
	ctx, cancel := context.WithTimeout(s.ctx, 30*time.Second)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, cmp.Or(r.method, http.MethodGet), r.url, strings.NewReader(r.body))
	if err != nil || r.url == "" {
		return &answer{err: cmp.Or(err, errors.New("there is no link to it"))}
	}
	for name, values := range r.header {
		req.Header[name] = values
	}
	req.Header.Set("User-Agent", "tcdn-conform")
	// A cache on the way must not answer in the server's place.
	req.Header.Set("Cache-Control", "max-age=0")
	if r.body != "" {
		req.Header.Set("Content-Type", s.Server.Dialect.MediaTypes().Command)
	} else if r.url == s.Server.Root {
		req.Header.Set("Accept", "application/cdni; ptype="+s.rootType+", */*;q=0.1")
	}
	client := http.Client{Transport: credentialed{s.Server}, CheckRedirect: func(next *http.Request, via []*http.Request) error {
		if next.Method != req.Method || len(via) > 5 {
			return http.ErrUseLastResponse
		}
		return nil
	}}
	a := &answer{exchange: capture.Begin(caller, "the server", req, []byte(r.body))}
	resp, err := client.Do(req)
	if err == nil {
		defer func() { _ = resp.Body.Close() }()
		a.body, err = io.ReadAll(io.LimitReader(resp.Body, 1<<30))
	}
	s.Capture.Add(a.exchange.End(resp, a.body, err))
	s.answers++
	a.ended, a.serial, a.err = time.Now(), s.answers, err
	if err != nil {
		return a
	}
	a.status, a.header, a.object, a.url = resp.StatusCode, resp.Header, as[object](a.body), resp.Request.URL
	return a
}

// get reads a trigger or a collection, and remembers what it saw.
func (s *session) get(url string) *answer {
	a := s.do(request{url: url})
	if a.status == http.StatusOK {
		s.remember(url, a)
	}
	return a
}

func (s *session) post(url, body string) *answer {
	return s.do(request{method: http.MethodPost, url: url, body: body})
}
