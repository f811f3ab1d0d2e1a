package scenario

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
)

func TestAReloadTakesEffectAndDropsNothing(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east, west, north := w.edge("east", cdni.V2), w.edge("west", cdni.V2), w.edge("north", cdni.V1)
		west.Misbehave(endcdn.Faults{Hold: cdni.Active})
		stale := strings.Replace(w.entries[1], "east-secret", "stale", 1)
		p := w.tcdn(twoTenants + "downstreams: [{" + stale + "}, {@west}]")
		url := p.as("s").create(purgeV2(page))
		w.contains("reason", p.as("s").expect(url, "active").Reason, "HTTP 401")
		held := make(chan answer)
		go func() { held <- p.as("s").get(url, "Prefer: wait=60") }()
		w.pass(time.Second)

		w.must(p.Reload(p.load(strings.Replace(twoTenants, "token: s,", "token: s2,", 1) + "downstreams: [{@east}, {@north}]")))
		r := decode[resource](w, (<-held).body)
		same(w, "the request that was being held", r.String(), "failed ecdn@"+second)
		w.contains("the description", r.Errors[0].Description, "removed from the configuration")
		same(w, "the old token", p.as("s").get(url).code, http.StatusUnauthorized)
		p.as("s2").expect(p.as("s2").create(purgeV2(page+"2")), "complete")
		same(w, "east, with its token mended", east.got(), []string{page, page + "2"})
		same(w, "north, which is new", north.got(), []string{page + "2"})

		err := p.Reload(p.load("pid: AS64500:9\n" + toEast))
		same(w, "a new PID", err != nil && strings.Contains(err.Error(), "takes a restart"), true)
		same(w, "the config before it", p.as("s2").get(url).code, http.StatusOK)
	})
}
