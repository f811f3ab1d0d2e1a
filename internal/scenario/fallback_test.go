package scenario

import (
	"cmp"
	"fmt"
	"net/http"
	"testing"
	"time"
)

func fallsBackTo(value string, flags ...string) string {
	return genericOf("MI.FallbackTarget", value, flags...)
}

// sentTo returns where a viewer is sent, or else the status.
func (c caller) sentTo(uri string) string {
	c.w.Helper()
	a := c.watch(uri)
	return cmp.Or(a.header.Get("Location"), fmt.Sprint(a.code))
}

// RFC 8804, section 3.
func TestAViewerThatNoDownstreamTakesGoesToTheUpstreamsFallback(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.router("east")
		w.shelf("m", map[string]string{
			"/index": indexOf("x.test", level(fallsBackTo(`{"host":"2001:db8::1"}`)), "w.test", level(fallsBackTo(`{"host":"back.test:8443"}`),
				under("/secure/*", level(fallsBackTo(linkTo("/secure")))),
				under("/plain/*", level(fallsBackTo(`{"host":"back.test","scheme":"http"}`))),
				under("/ftp/*", level(fallsBackTo(`{"host":"back.test","scheme":"ftp"}`))),
				under("/itself/*", level(fallsBackTo(`{"host":"W.test:443"}`))),
				under("/router/*", level(fallsBackTo(`{"host":"router.test"}`))),
				under("/marked/*", level(fallsBackTo(`{"host":"back.test"}`, `"incomprehensible":true`))),
				under("/unread/*", linkTo("/missing")))),
			"/secure": `{"host":"secure.test","scheme":"HTTPS"}`,
		})
		p := w.tcdn(withMetadata + "redirect: {host: router.test}\ndownstreams: [{@east, hosts: [w.test]}]")
		same(w, "while east takes viewers", p.sentTo(page), atEast)

		east.says(`500 {"error":{"error-code":504}}`)
		for uri, want := range map[string]string{
			"https://w.test/a%2fb?x=%7e":    "https://back.test:8443/a%2fb?x=%7e",
			"http://w.test/a":               "http://back.test:8443/a",
			"https://router.test/w.test/a":  "https://back.test:8443/a",
			"http://w.test/secure/a":        "https://secure.test/secure/a",
			"http://w.test/plain/a":         "http://back.test/plain/a",
			"https://x.test/nobody-serves":  "https://[2001:db8::1]/nobody-serves",
			"https://w.test/plain/a":        "503",
			"http://w.test/ftp/a":           "503",
			"https://w.test/itself/a":       "503",
			"https://w.test/router/a":       "503",
			"https://w.test/marked/a":       "503",
			"https://w.test/unread/a":       "503",
			"https://other.test/not-anyone": "404",
		} {
			same(w, uri, p.sentTo(uri), want)
		}
		same(w, "it may not be stored", p.watch(page).header.Get("Cache-Control"), "no-store")
		same(w, "an upstream that asks falls back by itself", p.as("s").where(byHTTP(viewer, page)), "500 error 504")
		same(w, "each is logged all the same", p.logged().FilterMessage("not redirected").Len(), 15)
	})
}

func TestAFallbackThatCannotBeReadHoldsNoViewerForLong(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.router("east").says(`500 {"error":{"error-code":504}}`)
		w.serve("127.0.0.1:7000", func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
		p := w.tcdn(withMetadata + toEast)
		start := time.Now()
		same(w, "the answer", p.sentTo(page), "503")
		same(w, "the wait", time.Since(start), 2*time.Second)
	})
}
