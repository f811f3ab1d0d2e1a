package server

import (
	"net/http"
	"net/http/httptest"
	"testing"
)

func TestABareProxyIsKnownByItsProtocol(t *testing.T) {
	for _, check := range []func(*http.Request) error{refuseForwarded, refuseIndirect} {
		r := httptest.NewRequestWithContext(t.Context(), "PURGE", "http://127.0.0.1/a", nil)
		if err := check(r); err != nil {
			t.Errorf("a request from its sender: %v", err)
		}
		if r.ProtoMinor = 0; check(r) == nil {
			t.Error("a request in HTTP/1.0 needs no token")
		}
	}
}
