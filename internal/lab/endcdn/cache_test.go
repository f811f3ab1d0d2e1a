package endcdn

import (
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/tcdn/tcdn/internal/testassert"
	"github.com/tcdn/tcdn/rewrite"
)

func TestALetterThatIsNotASCIINamesWhatABrowserAsksFor(t *testing.T) {
	e := &Edge{}
	e.serveContent(httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "https://w.test/caf%C3%A9?q=%C3%A9", nil))
	for text, want := range map[string]string{"https://w.test/café?q=é": "HIT", "https://w.test/caf%C3%A9?q=%C3%A9": "HIT", "https://w.test/cafe?q=e": "MISS"} {
		u, err := rewrite.ParseURL(text)
		testassert.Must(t, err)
		testassert.Equal(t, text, e.Look(u), want)
	}
}
