package driver

import (
	"bytes"
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
)

// Link makes requests, and follows no redirect: credentials go to one origin only.
type Link struct {
	Transport http.RoundTripper
	Timeout   time.Duration
	// Secrets are struck from what an answer says, since some repeat the request.
	Secrets []string
}

// Answer is one that has been read.
type Answer struct {
	Status int
	// Reason is the phrase after the status.
	Reason string
	Header http.Header
	// At is when the headers came.
	At   time.Time
	Body []byte
	// Size and Digest are of an object that was read whole, and not kept.
	Size   int64
	Digest [sha256.Size]byte
}

// maxAnswer leaves room for one that repeats the largest batch.
const maxAnswer = 8 << 20

// Request returns one whose target, a path and query, goes byte for byte.
func Request(ctx context.Context, method, base, target string, body []byte) *http.Request {
	req, err := http.NewRequestWithContext(ctx, method, base, bytes.NewReader(body))
	if err != nil {
		panic(err) // The config has checked base.
	}
	if req.Header.Set("User-Agent", "tcdn"); target == "" {
		return req
	}
	path, query, hasQuery := strings.Cut(req.URL.Path+target, "?")
	if req.URL.Path, req.URL.RawQuery, req.URL.ForceQuery = path, query, hasQuery; req.URL.EscapedPath() != path {
		req.URL.Opaque = path
	}
	return req
}

// Do makes a request and reads its answer, all within the timeout.
func (l Link) Do(req *http.Request) (*Answer, error) {
	var body bytes.Buffer
	a, err := l.exchange(req, func(r io.Reader, _ *time.Timer) error {
		_, err := body.ReadFrom(io.LimitReader(r, maxAnswer))
		return err
	})
	if err == nil {
		a.Body = body.Bytes()
	}
	return a, err
}

// View is Do for an object of any size, and keeps none of it. If the view is
// Whole, it gives up only when nothing comes for the length of the timeout.
func (l Link) View(req *http.Request, whole bool) (*Answer, error) {
	const step = 64 << 10
	hash, size := sha256.New(), int64(0)
	a, err := l.exchange(req, func(r io.Reader, limit *time.Timer) error {
		if !whole { // A small object is read to its end, so that the connection can be used again.
			limit.Reset(min(l.Timeout, time.Second))
			_, _ = io.CopyN(io.Discard, r, step) // The headers are all that is wanted.
			return nil
		}
		for {
			limit.Reset(l.Timeout)
			n, err := io.Copy(hash, io.LimitReader(r, step))
			if size += n; n == 0 || err != nil {
				return err
			}
		}
	})
	if err == nil && whole {
		a.Size, a.Digest = size, [sha256.Size]byte(hash.Sum(nil))
	}
	return a, err
}

// SetHeaders takes names and values by turns. An empty value removes that header.
func SetHeaders(req *http.Request, header []string) {
	for i := 0; i < len(header); i += 2 {
		if header[i+1] == "" {
			req.Header.Del(header[i])
		} else {
			req.Header.Set(header[i], header[i+1])
		}
	}
}

func (l Link) exchange(req *http.Request, read func(io.Reader, *time.Timer) error) (*Answer, error) {
	ctx, cancel := context.WithCancelCause(req.Context())
	defer cancel(nil)
	limit := time.AfterFunc(l.Timeout, func() { cancel(context.DeadlineExceeded) })
	defer limit.Stop()
	req = req.WithContext(ctx)
	if strings.HasPrefix(req.URL.Opaque, "//") { // It would be taken for a host, so it gets one.
		req.URL.Opaque = "//" + req.Host + req.URL.Opaque
	}
	resp, err := l.Transport.RoundTrip(req)
	at := time.Now()
	if err == nil {
		err = read(resp.Body, limit)
		_ = resp.Body.Close() // It has been read.
	}
	if err != nil && ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	if err != nil {
		return nil, err
	}
	_, reason, _ := strings.Cut(resp.Status, " ")
	return &Answer{Status: resp.StatusCode, Reason: reason, Header: resp.Header, At: at}, nil
}

// Refusal returns an answer as an error, with the server's own words.
func (l Link) Refusal(a *Answer, detail string) *cdni.HTTPError {
	for _, secret := range l.Secrets {
		if secret != "" {
			detail = strings.ReplaceAll(detail, secret, "[secret]")
		}
	}
	e := &cdni.HTTPError{Status: a.Status, Detail: fmt.Sprintf("%.200s", strings.Join(strings.Fields(detail), " "))}
	if at, err := http.ParseTime(a.Header.Get("Retry-After")); err == nil {
		e.RetryAfter = max(time.Until(at), 0)
	} else if seconds, err := strconv.ParseUint(a.Header.Get("Retry-After"), 10, 31); err == nil {
		e.RetryAfter = time.Duration(seconds) * time.Second
	}
	return e
}

// Failed is Classify for a Send. It knows what cannot be the fault of the items sent.
func Failed(err error) cascade.Report {
	r := Classify(err)
	r.Outage = !strings.HasPrefix(r.Cause, "HTTP 500")
	return r
}

// Misconfigured is for an answer that every leg would get until an operator acts.
func Misconfigured(err error, cause string) cascade.Report {
	return cascade.Report{Verdict: cascade.Deferred, Pause: defaultPause, Cause: cause, Err: err}
}
