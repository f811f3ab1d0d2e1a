package exchange

import (
	"bytes"
	"context"
	"hash/maphash"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
)

// parsed keeps requests for the URLs that are asked again and again, to be copied.
var parsed [256]atomic.Pointer[template]

type template struct {
	method, to string
	request    *http.Request
}

var seed = maphash.MakeSeed()

// NewRequest is that of net/http, and leaves its Header nil. If the URL is one that is often asked, it is parsed only once.
func NewRequest(ctx context.Context, method, to string, often bool, body []byte) (*http.Request, error) {
	slot := &parsed[maphash.Comparable(seed, [2]string{method, to})%uint64(len(parsed))]
	t := slot.Load()
	if t == nil || t.method != method || t.to != to {
		req, err := http.NewRequestWithContext(context.Background(), method, to, http.NoBody)
		if err != nil {
			return nil, err
		}
		t = (&template{method, to, req})
		if often {
			slot.Store(t)
		}
	}
	req := t.request.WithContext(ctx)
	req.URL, req.Header = new(*req.URL), nil
	if len(body) > 0 {
		req.GetBody = func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(body)), nil }
		req.Body, req.ContentLength = io.NopCloser(bytes.NewReader(body)), int64(len(body))
	}
	return req, nil
}

// Request returns one whose target, a path and query, goes byte for byte.
func Request(ctx context.Context, method, base, target string, body []byte) *http.Request {
	req, err := NewRequest(ctx, method, base, true, body)
	if err != nil {
		panic(err) // The config has checked base.
	}
	req.Header = (http.Header{"User-Agent": userAgent})
	if target == "" {
		return req
	}
	path, query, hasQuery := strings.Cut(req.URL.Path+target, "?")
	req.URL.Path, req.URL.RawQuery, req.URL.ForceQuery = path, query, hasQuery
	if req.URL.EscapedPath() != path {
		req.URL.Opaque = path
	}
	return req
}

// SetHeaders takes names and values by turns, which must not change afterwards. An empty value removes that header.
func SetHeaders(req *http.Request, header []string) {
	for i := 0; i < len(header); i += 2 {
		if name := http.CanonicalHeaderKey(header[i]); header[i+1] == "" {
			delete(req.Header, name)
		} else {
			req.Header[name] = header[i+1 : i+2 : i+2]
		}
	}
}
