// Package transittest has what the tests of code that talks to a peer share: peers in memory, the documents
// that they serve, and comparisons. It opens no socket, so it works under testing/synctest.
package transittest

import (
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"sync"
	"syscall"
	"time"

	"github.com/tcdn/tcdn/internal/exchange"
)

// Network has a handler for each host and port. Any other address refuses the connection.
type Network map[string]http.Handler

// RoundTrip calls the handler on the caller's goroutine.
func (n Network) RoundTrip(r *http.Request) (*http.Response, error) {
	handler := n[r.URL.Host]
	if handler == nil {
		return nil, syscall.ECONNREFUSED
	}
	recorder := httptest.NewRecorder()
	handler.ServeHTTP(recorder, r)
	if r.Context().Err() != nil {
		return nil, context.Cause(r.Context())
	}
	response := recorder.Result()
	response.Request = r
	return response, nil
}

// Link returns a link over the network to the origin of a URL.
func (n Network) Link(url string) *exchange.Link {
	return &exchange.Link{Origins: []string{url}, Home: n, Timeout: time.Minute}
}

// Origin serves documents by path, with ETags. Its fields may be changed only between requests.
type Origin struct {
	Docs         map[string]string
	CacheControl string
	// Status, unless it is zero, is the answer to every request.
	Status int

	mu       sync.Mutex
	requests []string
}

// NewOrigin returns an origin whose documents are fresh for an hour.
func NewOrigin(docs map[string]string) *Origin {
	return &Origin{Docs: docs, CacheControl: "max-age=3600"}
}

func (o *Origin) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, status := o.Docs[r.URL.Path], http.StatusOK
	etag := fmt.Sprintf(`"%x"`, sha256.Sum256([]byte(body)))
	switch {
	case o.Status != 0:
		status = o.Status
	case body == "":
		status = http.StatusNotFound
	case r.Header.Get("If-None-Match") == etag:
		status = http.StatusNotModified
	}
	o.mu.Lock()
	o.requests = append(o.requests, fmt.Sprint(r.URL.Path, " ", status))
	o.mu.Unlock()
	w.Header().Set("ETag", etag)
	w.Header().Set("Cache-Control", o.CacheControl)
	w.WriteHeader(status)
	_, _ = io.WriteString(w, body)
}

// Requests returns the path and status of each request since its last call.
func (o *Origin) Requests() []string {
	o.mu.Lock()
	defer o.mu.Unlock()
	requests := o.requests
	o.requests = nil
	return requests
}
