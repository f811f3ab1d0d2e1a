package exchange

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"testing"
	"time"
)

func TestAPipelineKeepsItsOrderThroughClosedConnectionsAndEndsAtItsTimeout(t *testing.T) {
	s := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Asked", r.RequestURI)
		if strings.HasSuffix(r.URL.Path, "7") {
			w.Header().Set("Connection", "close")
		} else if r.URL.Path == "/hang" {
			<-r.Context().Done()
		}
	}))
	defer s.Close()
	pipes := NewInline(NewTransport(Options{}))
	defer pipes.CloseIdleConnections()
	var requests []*http.Request
	var targets []string
	for i := range 300 {
		targets = append(targets, "/"+strings.Repeat("a", i*10)+strconv.Itoa(i))
		requests = append(requests, Request(t.Context(), http.MethodHead, s.URL, targets[i], nil))
	}
	answers, err := pipes.Pipeline(t.Context(), time.Minute, requests)
	if err != nil {
		t.Fatal(err)
	}
	for i, target := range targets {
		if got := answers[i].Header.Get("Asked"); got != target {
			t.Fatalf("answer %d is for %.20s", i, got)
		}
	}
	hangs := []*http.Request{Request(t.Context(), http.MethodHead, s.URL, "/hang", nil)}
	if _, err := pipes.Pipeline(t.Context(), time.Millisecond, hangs); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("a server that hangs gives %v", err)
	}
}
