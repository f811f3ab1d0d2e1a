package exchange

import (
	"bytes"
	"context"
	"net/http"
	"strings"
)

// Request returns one whose target, a path and query, goes byte for byte.
func Request(ctx context.Context, method, base, target string, body []byte) *http.Request {
	req, err := http.NewRequestWithContext(ctx, method, base, bytes.NewReader(body))
	if err != nil {
		panic(err) // The config has checked base.
	}
	if req.Header["User-Agent"] = userAgent; target == "" {
		return req
	}
	path, query, hasQuery := strings.Cut(req.URL.Path+target, "?")
	if req.URL.Path, req.URL.RawQuery, req.URL.ForceQuery = path, query, hasQuery; req.URL.EscapedPath() != path {
		req.URL.Opaque = path
	}
	return req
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
