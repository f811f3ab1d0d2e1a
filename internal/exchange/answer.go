package exchange

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"net/http/httptrace"
	"net/textproto"
	"net/url"
	"slices"
	"strings"
	"time"
)

// Answer is one that has been read.
type Answer struct {
	// URL is where it came from in the end.
	URL    *url.URL
	Status int
	// Reason is the phrase after the status.
	Reason string
	Header http.Header
	// At is when the headers came.
	At   time.Time
	Body []byte
	// Cut is set if the body was larger than was allowed, so that this is only its start.
	Cut bool
	// Size and Digest are of an object that was read whole, and not kept.
	Size   int64
	Digest [sha256.Size]byte
}

// maxAnswer leaves room for one that repeats the largest batch.
const maxAnswer = 8 << 20

// ErrCutShort marks an error that came after the headers.
var ErrCutShort = errors.New("the answer was cut short")

func answerOf(resp *http.Response, from *url.URL) *Answer {
	_, reason, _ := strings.Cut(resp.Status, " ")
	return &Answer{URL: from, Status: resp.StatusCode, Reason: reason, Header: resp.Header, At: time.Now()}
}

// anyInterim has net/http wait out any number of interim answers. Unless they are
// looked at, it counts all their headers towards the limit of the final answer's.
func anyInterim() *httptrace.ClientTrace {
	return &httptrace.ClientTrace{Got1xxResponse: func(int, textproto.MIMEHeader) error { return nil }}
}

// Do makes a request and reads its answer, whatever the status, all within the timeout.
func (l *Link) Do(req *http.Request) (*Answer, error) { return l.DoUpTo(req, maxAnswer) }

// DoUpTo is Do for a body of up to so many bytes. With ErrCutShort, it returns the answer without its body.
func (l *Link) DoUpTo(req *http.Request, most int64) (*Answer, error) {
	ctx := httptrace.WithClientTrace(req.Context(), anyInterim())
	if l.Timeout > 0 {
		var cancel func()
		ctx, cancel = context.WithTimeout(ctx, l.Timeout)
		defer cancel()
	}
	req = req.WithContext(ctx)
	resp, from, err := l.follow(req)
	if err != nil {
		return nil, cmp.Or(req.Context().Err(), err)
	}
	defer func() { _ = resp.Body.Close() }()
	a := answerOf(resp, from)
	if resp.Body == http.NoBody {
		return a, nil
	}
	if a.Body, err = readUpTo(resp, most+1); err != nil {
		return answerOf(resp, from), fmt.Errorf("%w: %w", ErrCutShort, cmp.Or(req.Context().Err(), err))
	}
	a.Cut = int64(len(a.Body)) > most
	return a, nil
}

// readUpTo trusts a stated length only as far as the bytes that have come, so that a false one costs little.
func readUpTo(resp *http.Response, most int64) (body []byte, err error) {
	from := io.LimitedReader{R: resp.Body, N: most}
	for err == nil {
		if len(body) == cap(body) {
			room := int64(max(len(body), bytes.MinRead))
			if left := resp.ContentLength - int64(len(body)); left > 0 {
				room = min(left+1, max(16*int64(len(body)), 1<<20))
			}
			body = slices.Grow(body, int(min(room, from.N+1)))
		}
		var n int
		n, err = from.Read(body[len(body):cap(body)])
		body = body[:len(body)+n]
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return body, err
}

// Open makes a request for a body of any size. Any answer but a 2xx or 304 is an
// *HTTPError. The body must come within the timeout, or go on coming.
func (l *Link) Open(req *http.Request) (*http.Response, error) {
	resp, _, err := l.stream(req)
	if err == nil && resp.StatusCode/100 != 2 && resp.StatusCode != http.StatusNotModified {
		_ = resp.Body.Close() // The status says more.
		return nil, &HTTPError{Status: resp.StatusCode}
	}
	return resp, err
}

// View is Do for an object of any size, and keeps none of it. If the whole is
// wanted, it gives up only when nothing comes for the length of the timeout.
func (l *Link) View(req *http.Request, whole bool) (*Answer, error) {
	resp, body, err := l.stream(req)
	if err != nil {
		return nil, err
	}
	defer func() { _ = resp.Body.Close() }()
	a := answerOf(resp, req.URL)
	if !whole { // A small object is read to its end, so that the connection can be used again.
		body.limit.Reset(min(l.Timeout, time.Second))
		_, _ = io.CopyN(io.Discard, body.ReadCloser, 64<<10) // The headers are all that is wanted.
		return a, nil
	}
	hash := sha256.New()
	if a.Size, err = io.Copy(hash, body); err != nil {
		return nil, err
	}
	a.Digest = [sha256.Size]byte(hash.Sum(nil))
	return a, nil
}

func (l *Link) stream(req *http.Request) (*http.Response, *watched, error) {
	ctx, cancel := context.WithCancelCause(httptrace.WithClientTrace(req.Context(), anyInterim()))
	body := &watched{ctx: ctx, cancel: cancel, timeout: cmp.Or(l.Timeout, math.MaxInt64)}
	body.limit = time.AfterFunc(body.timeout, func() { cancel(context.DeadlineExceeded) })
	resp, _, err := l.follow(req.WithContext(ctx))
	if err != nil {
		defer body.end()
		return nil, nil, body.explain(err)
	}
	body.ReadCloser, resp.Body = resp.Body, body
	return resp, body, nil
}

// watched is a body that fails once a read has taken too long.
type watched struct {
	io.ReadCloser
	ctx     context.Context
	cancel  context.CancelCauseFunc
	limit   *time.Timer
	timeout time.Duration
}

func (w *watched) Read(p []byte) (int, error) {
	w.limit.Reset(w.timeout)
	n, err := w.ReadCloser.Read(p)
	w.limit.Stop()
	if err != nil && !errors.Is(err, io.EOF) {
		err = w.explain(err)
	}
	return n, err
}

func (w *watched) explain(err error) error {
	if w.ctx.Err() != nil {
		return context.Cause(w.ctx)
	}
	return err
}

func (w *watched) end() {
	w.limit.Stop()
	w.cancel(nil)
}

func (w *watched) Close() error {
	defer w.end()
	return w.ReadCloser.Close()
}

// ReadAll reads a body of up to so many bytes.
func ReadAll(body io.Reader, most int64) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(body, most+1))
	if err == nil && int64(len(data)) > most {
		return nil, Fault(fmt.Sprintf("it is larger than %d bytes", most))
	}
	return data, err
}
