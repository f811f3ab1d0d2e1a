package trafficserver

import (
	"net/http"
	"sync"
	"testing"
	"time"

	"github.com/tcdn/tcdn/internal/lab/drivertest"
	"github.com/tcdn/tcdn/internal/testassert"
)

const nodeKeys = `kind: trafficserver, token: t, nodes: ["` + drivertest.Origin + `"]`

// plugin answers every request alike, with a status and some headers that are set to "1".
func plugin(status int, version string, headers ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Tcdn-Config", version)
		for _, name := range headers {
			w.Header().Set(name, "1")
		}
		w.WriteHeader(status)
	}
}

func TestNotCachedIsSuccess(t *testing.T) {
	for status, want := range map[int]string{200: "complete", 404: "complete", 403: "pending", 503: "pending", 414: "failed ereject"} {
		drivertest.Run(t, Kind, plugin(status, "3", "Tcdn-Done"), func(r *drivertest.Rig) {
			r.Configure(nodeKeys)
			r.Begin(drivertest.ByURL).Run(5 * time.Second).Expect(want)
		})
	}
}

func TestAPurgeIsCompleteOnlyOnThePluginsWord(t *testing.T) {
	for name, c := range map[string]struct {
		node         http.Handler
		want, reason string
	}{
		"an older plugin":          {plugin(200, "2", "Tcdn-Done"), "pending", "install today's files"},
		"a 404 before the cache":   {plugin(404, "3"), "pending", "not from the config that tcdn ships"},
		"no map rule":              {plugin(404, "3", "Tcdn-Unmapped"), "failed emeta", ""},
		"a rule that refuses tcdn": {plugin(403, "3", "Tcdn-Unmapped"), "pending", "ip_allow.yaml"},
		"a cache that is off":      {plugin(502, "3", "Tcdn-Uncached"), "complete", ""},
		"a key with a cookie":      {plugin(200, "3", "Tcdn-Done", "Tcdn-Doubt"), "processed", "copies that no PURGE can name"},
		"ranges of no one size":    {plugin(200, "3", "Tcdn-Ranged"), "processed", "can set slices"},
	} {
		drivertest.Run(t, Kind, c.node, func(r *drivertest.Rig) {
			r.Configure(nodeKeys)
			testassert.Says(r, name+": the reason", r.Begin(drivertest.ByURL).Run(5*time.Second).Expect(c.want).Reason, c.reason)
		})
	}
}

func TestAKeyWithTheHostInItIsPurgedUnderEachSchemeAndItsPort(t *testing.T) {
	var mu sync.Mutex
	var purged []string
	node := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		mu.Lock()
		defer mu.Unlock()
		purged = append(purged, r.Header.Get("X-Forwarded-Proto")+"://"+r.Host+r.RequestURI)
		plugin(200, "3", "Tcdn-Done", "Tcdn-Hosted")(w, r)
	})
	drivertest.Run(t, Kind, node, func(r *drivertest.Rig) {
		r.Configure(nodeKeys)
		r.Finish(drivertest.Purge("https://w.test/a"), "complete")
	})
	testassert.Equal(t, "purged", purged, []string{"https://w.test/a", "https://w.test:443/a", "http://w.test/a", "http://w.test:80/a"})
}
