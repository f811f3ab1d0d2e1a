package scenario

import (
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
)

func TestOneUpstreamsFailuresOpenNoBreakerForAnother(t *testing.T) {
	t.Parallel()
	for _, status := range []int{http.StatusInternalServerError, http.StatusServiceUnavailable} {
		run(t, func(w *world) {
			east := w.edge("east", cdni.V2)
			var refused atomic.Int64
			east.intercept(func(w http.ResponseWriter, r *http.Request) bool {
				failing := strings.Contains(peek(r), "w.test")
				if failing {
					refused.Add(1)
					w.WriteHeader(status)
				}
				return failing
			})
			east.Misbehave(endcdn.Faults{Takes: time.Second})
			p := w.tcdn(twoTenants + "downstreams: [{@east, breaker: {failures: 3, open-for: 1m}}]" + withAdmin)
			shutOut := p.as("s").create(purgeV2(page))
			w.pass(5 * time.Second)
			p.as("n").expect(p.as("n").create(purgeV2("https://n.test/a")), "complete")
			p.as("s").create(purgeV2(page + "2"))
			w.pass(30 * time.Second)
			same(w, "tries of the failing upstream", refused.Load(), 3)
			w.contains("its leg", w.operator().inspect(shutOut).Legs[0].Waiting, "its breaker is open for this upstream")
			east.intercept(nil)
			w.pass(time.Minute)
			p.as("s").expect(shutOut, "complete")
		})
	}
}

func TestOneUpstreamsSlowListsHoldUpNoOthers(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		var reading atomic.Int64
		w.serve("w.test:80", func(_ http.ResponseWriter, r *http.Request) {
			reading.Add(1)
			<-r.Context().Done()
		})
		w.serve("n.test:80", func(w http.ResponseWriter, _ *http.Request) { _, _ = fmt.Fprintln(w, "http://n.test/a") })
		w.edge("east", cdni.V1)
		p := w.tcdn(twoTenants + toEast)
		for n := range 40 {
			p.as("s").create(v2("purge", objectsSpec("text", fmt.Sprint("http://w.test/", n))))
		}
		p.as("n").expect(p.as("n").create(v2("purge", objectsSpec("text", "http://n.test/list"))), "complete")
		same(w, "slow lists being read", reading.Load(), 8)
	})
}
