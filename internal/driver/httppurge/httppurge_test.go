package httppurge

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/tcdn/tcdn/internal/lab/drivertest"
)

func TestAPlainPurgeIsNeverCompleteAndFailsOnlyForItsOwnURL(t *testing.T) {
	for _, c := range []struct {
		// The cache gives the status to a target that has some text in it, and otherwise 200.
		text   string
		status int
		want   string
	}{
		{"/a", http.StatusOK, "processed"},
		{"/a", http.StatusNotFound, "processed"},
		{"/a", http.StatusMethodNotAllowed, "pending"},
		{"|", http.StatusBadRequest, "processed"}, // No viewer can have had a spelling that the cache refuses.
		{"%7C", http.StatusBadRequest, "failed"},
	} {
		cache := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if strings.Contains(r.RequestURI, c.text) {
				w.WriteHeader(c.status)
			}
		})
		drivertest.Run(t, Kind, cache, func(r *drivertest.Rig) {
			r.Configure(`kind: http-purge, nodes: ["` + drivertest.Origin + `"]`)
			leg := r.Begin(drivertest.Purge("https://w.test/a%7Cb")).Run(time.Minute)
			if got := string(leg.State); !strings.HasPrefix(got, c.want) {
				r.Errorf("%+v: it is %s", c, got)
			}
		})
	}
}
