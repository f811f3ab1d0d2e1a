package endcdn

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/transit/logging"
	"github.com/tcdn/tcdn/internal/transit/redirection"
	"github.com/tcdn/tcdn/internal/transit/signing"
)

// Delivery is an end CDN's side of redirection, URI signing and logging, in front of its cache.
// It sends user agents to SCHEME://Surrogate/HOST/PATH, and publishes a file for each delivery.
type Delivery struct {
	Next      http.Handler
	Surrogate string
	// Verifier, if it is set, must pass every request.
	Verifier *signing.Verifier

	mu    sync.Mutex
	files [][]byte
	feed  logging.Feed
}

func (d *Delivery) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	switch {
	case r.Host == d.Surrogate:
		d.deliver(w, r)
	case r.URL.Path == "/ri":
		d.route(w, r)
	case r.URL.Path == "/li" || strings.HasPrefix(r.URL.Path, "/li/"):
		d.logs(w, r)
	default:
		d.Next.ServeHTTP(w, r)
	}
}

func (d *Delivery) route(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body) // A part is refused as JSON.
	req, refusal := redirection.Standard.ParseRequest(body)
	answer := redirection.Response{Error: refusal, Scope: redirection.Scope{Ranges: []string{"0.0.0.0/0"}}}
	w.Header().Set("Content-Type", redirection.ResponseType)
	w.Header().Set("Cache-Control", "max-age=60")
	switch {
	case refusal != nil:
		w.WriteHeader(refusal.Status)
	case req.DNS != nil:
		answer.DNS = &redirection.DNSAnswer{Name: req.DNS.Name, CNAME: []string{d.Surrogate}, TTL: 60}
	default:
		location := strings.Replace(req.HTTP.URI, "://", "://"+d.Surrogate+"/", 1)
		answer.HTTP = &redirection.HTTPAnswer{Status: http.StatusFound, Version: req.HTTP.Version, Reason: "Found", URI: req.HTTP.URI, Location: location}
	}
	_, _ = w.Write(text.JSON(answer)) // The caller has gone.
}

var layout = &logging.Layout{Type: logging.RequestV1, Fields: append([]string{"cs-uri", "s-cached"}, logging.Mandatory...)}

// deliver has no TLS, so it takes the scheme from X-Forwarded-Proto.
func (d *Delivery) deliver(w http.ResponseWriter, r *http.Request) {
	scheme := "http://"
	if r.Header.Get("X-Forwarded-Proto") == "https" {
		scheme = "https://"
	}
	asked := scheme + r.Host + r.RequestURI
	bare, token, _ := signing.Cut(asked, signing.Attribute)
	known, answer := strings.Replace(bare, d.Surrogate+"/", "", 1), httptest.NewRecorder()
	inner, err := http.NewRequestWithContext(r.Context(), r.Method, known, http.NoBody)
	if from, _ := netip.ParseAddrPort(r.RemoteAddr); err == nil && d.Verifier != nil {
		_, err = d.Verifier.Verify(r.Context(), token, bare, from.Addr())
	}
	if err != nil {
		http.Error(answer, err.Error(), http.StatusForbidden)
	} else {
		d.Next.ServeHTTP(answer, inner)
	}
	var file bytes.Buffer
	id, now, cached := uuid.New(), time.Now().UTC(), "0"
	if answer.Header().Get("X-Cache") == "HIT" {
		cached = "1"
	}
	log := logging.NewWriter(&file, id, d.Surrogate)
	log.Record(layout, bytes.Split(fmt.Appendf(nil, "%s\t%s\t%s\t0.001\tlab\t%s\t%s\t%s\t%d\t%d",
		asked, cached, now.Format("2006-01-02\t15:04:05"), r.Method, known, r.Proto, answer.Code, answer.Body.Len()), []byte("\t")))
	_ = log.Close() // It writes to memory.
	d.mu.Lock()
	d.feed.Entries, d.files = append(d.feed.Entries, logging.NewEntry(id, fmt.Sprint("/li/", len(d.files)), now)), append(d.files, file.Bytes())
	d.mu.Unlock()
	w.Header().Set("Content-Type", "application/octet-stream")
	w.WriteHeader(answer.Code)
	_, _ = answer.Body.WriteTo(w) // The viewer has gone.
}

func (d *Delivery) logs(w http.ResponseWriter, r *http.Request) {
	d.mu.Lock()
	body, kind := d.feed.XML(), logging.FeedType
	if n, err := strconv.Atoi(strings.TrimPrefix(r.URL.Path, "/li/")); err == nil && n >= 0 && n < len(d.files) {
		body, kind = d.files[n], logging.FileType
	}
	d.mu.Unlock()
	w.Header().Set("Content-Type", kind)
	_, _ = w.Write(body) // The caller has gone.
}
