package cdni_test

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/tcdn/tcdn/cdni"
)

func TestAStateIsAskedForAgainWithTheTriggerOnlyIfItIsRefusedAlone(t *testing.T) {
	const (
		trigger = `"action":"purge","specs":[{"x":1}],"extensions":[{"y":2}],"labels":["a=b"],"cdn-path":["A"]`
		open    = `{"state":"pending","ctime":1,"errors":[],` + trigger + `}`
		bare    = `POST {"state":"STATE"}`
		whole   = `POST {` + trigger + `,"state":"STATE"}`
	)
	for name, c := range map[string]struct {
		dialect cdni.Dialect
		// alone is the status for a state alone, and reading that for a GET, which has the resource.
		alone, reading int
		resource       string
		want           []string
		wantError      string
	}{
		"it takes a state alone":        {cdni.V2, 200, 200, open, []string{bare}, ""},
		"it validates":                  {cdni.V2, 400, 200, open, []string{bare, "GET ", whole}, ""},
		"it validates, and answers 422": {cdni.SVTA, 422, 200, open, []string{bare, "GET ", whole}, ""},
		"the state is in conflict":      {cdni.V2, 409, 200, open, []string{bare}, "409"},
		"it cannot change a state":      {cdni.V2, 501, 200, open, []string{bare}, "501"},
		"it does not quote the trigger": {cdni.V2, 400, 200, `{"state":"active"}`, []string{bare, "GET "}, "400"},
		"its resource is too large":     {cdni.V2, 400, 200, open + strings.Repeat(" ", 1000), []string{bare, "GET "}, "400"},
		"it is down for the reading":    {cdni.V2, 400, 503, "", []string{bare, "GET "}, "503"},
		"draft -14 needs no trigger":    {cdni.Draft14, 400, 200, open, []string{`POST {"desired-status":"STATE"}`}, "400"},
	} {
		for _, state := range []cdni.State{cdni.Cancelled, cdni.Active} {
			t.Run(name+" "+string(state), func(t *testing.T) {
				var got []string
				server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
					body, _ := io.ReadAll(r.Body)
					got = append(got, r.Method+" "+strings.ReplaceAll(string(body), string(state), "STATE"))
					if r.Method == http.MethodGet {
						w.WriteHeader(c.reading)
					} else if !strings.Contains(string(body), "specs") {
						w.WriteHeader(c.alone)
					}
					_, _ = io.WriteString(w, c.resource)
				}))
				client := &cdni.Client{Root: server.URL, Dialect: c.dialect, MaxAnswer: 1000}
				var err error
				if state == cdni.Cancelled {
					_, err = client.Cancel(t.Context(), server.URL+"/1", nil)
				} else {
					_, err = client.Start(t.Context(), server.URL+"/1")
				}
				server.Close()
				if diff := cmp.Diff(c.want, got); diff != "" {
					t.Errorf("requests (-want +got):\n%s", diff)
				}
				if (err == nil) != (c.wantError == "") || err != nil && !strings.Contains(err.Error(), c.wantError) {
					t.Errorf("the error is %v, want %q", err, c.wantError)
				}
			})
		}
	}
}
