package mock

import (
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/tcdn/tcdn/internal/driver/kinds"
	"github.com/tcdn/tcdn/internal/lab/capture"
)

func TestAVendorsAnswerSaysWhatItIs(t *testing.T) {
	for _, k := range kinds.All {
		if !k.Vendor {
			continue
		}
		m, err := New(Options{Kind: k.Name, Seen: func(*capture.Exchange) {}})
		if err != nil {
			t.Fatal(err)
		}
		answer, want := httptest.NewRecorder(), map[bool]string{false: "application/json", true: "text/xml"}[k.Name == "cloudfront"]
		m.ServeHTTP(answer, httptest.NewRequest(http.MethodPost, "/purge", nil))
		if got := answer.Header().Get("Content-Type"); got != want {
			t.Errorf("%s: %s is labelled %q", k.Name, answer.Body, got)
		}
	}
}
