package cdni_test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/tcdn/tcdn/cdni"
)

func TestAStatusThatIsTooLargeKeepsItsStateAndItsErrors(t *testing.T) {
	echo := `[{"cit-spec-value": {"urls": [` + strings.Repeat(`"https://w.test/a", `, 1000) + `"https://w.test/b"]}}]`
	for body, want := range map[string]string{
		`{"specs": ` + echo + `, "state": "complete"}`:                                                                      "complete 0",
		"\ufeff" + `{"state": "active", "x": ` + echo + `}`:                                                                 "active 0",
		`{"state": "complete", "errors": [{"specs": ` + echo + `, "error": "ecdn"}, ` + strings.Repeat("[1], ", 50) + `7]}`: "complete 16",
		`{"state": "complete", "specs": ` + echo:                                                                            "larger than 2000 bytes",
		`{"state": "complete", "x": "` + strings.Repeat("x", 20000) + `"}`:                                                  "larger than 2000 bytes",
		`{"state": "complete"` + strings.Repeat(`, "x": 1`, 5000) + `}`:                                                     "larger than 2000 bytes",
	} {
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, body) }))
		c := &cdni.Client{Root: server.URL, Dialect: cdni.V2, MaxAnswer: 2000}
		a, err := c.Get(t.Context(), server.URL+"/1", cdni.Options{})
		got := fmt.Sprint(err)
		if err == nil {
			got = fmt.Sprint(a.Status.State, " ", len(a.Status.Errors))
		}
		if !strings.HasSuffix(got, want) {
			t.Errorf("%.60s: got %s, want %s", body, got, want)
		}
		// It has no Location, so nothing more can be learnt, but it has been taken.
		if a, err := c.CreateEncoded(t.Context(), []byte("{}"), cdni.Options{}); err != nil || a.Status != nil {
			t.Errorf("%.60s: a POST has %+v, %v", body, a.Status, err)
		}
		server.Close()
	}
}
