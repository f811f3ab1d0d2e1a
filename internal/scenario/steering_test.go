package scenario

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/tcdn/tcdn/cdni"
)

func TestAnAdvertisementThatWasNeverReadCoversNothing(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.router("east")
		docs := w.shelf("east-secret", map[string]string{})
		p := w.tcdn(`downstreams: [{@east, fci: "http://127.0.0.1:7000/fci"}]`)
		w.contains("the reason", p.expect(p.create(purgeV2(page)), "processed").Reason, "has never been read")
		same(w, "before", append(p.offered("redirection"), append(p.offered("delivery"), p.where(byHTTP(viewer, page)))...), []string{"500 error 500"})
		docs.put("/fci", advert())
		w.pass(2 * time.Second)
		same(w, "after", p.where(byHTTP(viewer, page)), atEast)
	})
}

// Package redirection tests which target is chosen. This tests what a node does with a downstream's targets.
func TestADownstreamsTargetsAreUsedAndNotRelayed(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2)
		w.shelf("east-secret", map[string]string{"/fci": advert(delivers("https/1.1"),
			able("RedirectTarget", `{"http-target":{"host":"all.test"}}`), able("RedirectTarget", `{"http-target":{"host":"evil.test/a?"}}`))})
		p := w.tcdn(`downstreams: [{@east, redirection: {direct: true}, fci: "http://127.0.0.1:7000/fci"}]`)
		same(w, "a viewer", p.where(byHTTP(viewer, page)), "https://all.test/a")
		same(w, "the bad one is logged", p.logged().FilterMessage("a part of its advertisement is ignored").Len(), 1)
		same(w, "none is relayed", strings.Contains(p.get("/fci").body, "RedirectTarget"), false)
	})
}

func TestTcdnAdvertisesItsOwnTargetAndTakesViewersThere(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.router("east")
		p := w.tcdn("advertise: true\nredirect: {host: router.test}\n" + toEast)
		w.contains("the advertisement", p.get("/fci").body, `{"dns-target":{"host":"router.test"},"http-target":{"host":"router.test","include-redirecting-host":true}}`)
		same(w, "a viewer", p.watch("https://router.test/w.test/a").header.Get("Location"), atEast)
		same(w, "a host that is nobody's", p.watch("https://router.test/other.test/a").code, 404)
	})
}

func limited(limits string, footprints ...string) string {
	return able("CapacityLimits", `{"limits":[`+limits+`]}`, footprints...)
}

func egress(current int) string {
	return fmt.Sprintf(`{"id":"e","limit-type":"egress","maximum-hard":100,"maximum-soft":80,"current":%d,"telemetry-source":{"id":"meter","metric":"m"}}`, current)
}

// RFC 9808.
func TestCapacityLimitsSteerViewersAndAreAddedUp(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.router("east")
		w.router("west")
		docs := w.shelf("east-secret", map[string]string{})
		file := filepath.Join(w.TempDir(), "west.json")
		use := func(east, west int) {
			docs.put("/fci", advert(limited(egress(east), "ipv4cidr", "192.0.2.0/24"), limited(`{"limit-type":"egress"}`)))
			w.must(os.WriteFile(file, []byte(advert(limited(egress(west), "ipv4cidr", "192.0.2.0/24"))), 0o600))
			w.pass(11 * time.Second)
		}
		use(0, 0)
		p := w.tcdn(`downstreams: [{@east, fci: "http://127.0.0.1:7000/fci"}, {@west, fci: ` + file + `}]`)
		same(w, "below the limits", p.where(byHTTP(viewer, page)), atEast)
		use(100, 100)
		same(w, "at the limits", p.where(byHTTP(viewer, page)), "500 error 504")
		w.contains("the offer", p.get("/fci").body, `{"limits":[{"limit-type":"egress","maximum-hard":200,"maximum-soft":160,"current":200}]}`)
		p.expect(p.create(purgeV2(page)), "complete")
	})
}
