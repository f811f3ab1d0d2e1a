package scenario

import (
	"bufio"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
)

const withPurge = "\npurge: {listen: \"127.0.0.1:8700\"}"

// plain sends a request's line and headers as they are, with "|" between them.
func (w *world) plain(request string) answer {
	w.Helper()
	conn, err := w.net.Dial(w.Context(), "", "127.0.0.1:8700")
	w.must(err)
	defer func() { _ = conn.Close() }()
	line, headers, _ := strings.Cut(request, " | ")
	_, err = fmt.Fprintf(conn, "%s HTTP/1.1\r\n%s\r\n\r\n", line, strings.ReplaceAll(headers, " | ", "\r\n"))
	w.must(err)
	resp, err := http.ReadResponse(bufio.NewReader(conn), nil)
	w.must(err)
	body, err := io.ReadAll(resp.Body)
	w.must(err)
	w.must(resp.Body.Close())
	return answer{resp.StatusCode, resp.Header, string(body)}
}

const asStudio = " | Host: w.test | Authorization: Bearer studio-token"

func TestAPlainPURGEBecomesATrigger(t *testing.T) {
	t.Parallel()
	for request, want := range map[string]string{
		"PURGE /a/%7e//b+?y&x=1" + asStudio:                                  "purge https://w.test/a/%7e//b+?y&x=1",
		"PURGE http://w.test:80/a?b" + asStudio:                              "purge https://w.test/a?b",
		"PURGE /healthz" + asStudio + " | X-Purge-Method: default":           "purge https://w.test/healthz",
		"PURGE /a" + asStudio + " | Fastly-Soft-Purge: 1":                    "invalidate https://w.test/a",
		"PURGE /blog/.*" + asStudio + " | X-Purge-Method: regex":             "purge https://w.test/blog/*",
		"PURGE /p/[0-9]+$" + asStudio + " | X-Purge-Method: regex":           `purge ^https://w\.test/p/[0-9]+$`,
		"PURGE /" + asStudio + " | Surrogate-Key: s-b s-a | Xkey: s-a, s-c ": "purge s-a s-b s-c",
	} {
		run(t, func(w *world) {
			east := w.edge("east", cdni.V2)
			p := w.tcdn(strings.Replace(twoUpstreams, "token: studio", "ccids: [s-], token: studio", 1) + "\ndownstreams: [{@east, regex-on: url}]" + withPurge)
			a := w.plain(request)
			if a.code != http.StatusOK {
				w.Fatalf("%s: %d %s", request, a.code, a.body)
			}
			p.as("studio-token").expect(a.header.Get("Location"), "complete")
			sent := east.Jobs()[0].Trigger
			same(w, request, string(sent.Action)+" "+east.got()[0], want)
			same(w, "cdn-path", sent.Path, []cdni.PID{studio, transit})
		})
	}
}

func TestAPURGEThatIsNotUnderstoodOrNotAllowedPurgesNothing(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		w.tcdn(twoUpstreams + "\ndownstreams: [{@east, regex-on: url}]" + withPurge)
		for request, want := range map[string]int{
			"GET /a" + asStudio: http.StatusMethodNotAllowed,
			"BAN /a" + asStudio: http.StatusBadRequest,
			"GET /purge/a | Host: w.test | User-Agent: Mozilla/5.0":      http.StatusUnauthorized,
			"PURGE /a | Host: w.test":                                    http.StatusUnauthorized,
			"PURGE /a | Host: w.test | Authorization: Bearer wrong":      http.StatusUnauthorized,
			"PURGE /a | Host: w.test | Authorization: Bearer news-token": http.StatusForbidden,
			"PURGE /a/../b" + asStudio:                                   http.StatusForbidden,
			"PURGE /" + asStudio + " | X-Magento-Tags-Pattern: cat_.*":   http.StatusBadRequest,
			"PURGE /" + asStudio + " | X-Ban-Url: /a":                    http.StatusBadRequest,
			"PURGE /" + asStudio + " | Surrogate-Key: ":                  http.StatusBadRequest,
			"PURGE /" + asStudio + " | X-Purge-Method: all":              http.StatusBadRequest,
			"PURGE /a(" + asStudio + " | X-Purge-Method: regex":          http.StatusUnprocessableEntity,
		} {
			same(w, request, w.plain(request).code, want)
		}
		w.pass(time.Second)
		same(w, "sent on", east.got(), nil)
	})
}

func TestAPURGECanWaitForItsResult(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2).Misbehave(endcdn.Faults{Refuse: "bad"})
		w.tcdn(twoUpstreams + "\n" + toEast + withPurge)
		for target, want := range map[string]string{"/good": "200 complete", "/bad": "502 failed ecdn@" + first} {
			a := w.plain("PURGE " + target + asStudio + " | Prefer: wait=30")
			same(w, target, fmt.Sprint(a.code, " ", decode[resource](w, a.body)), want)
		}
	})
}

func TestASenderThatNamesItsCacheInHostMeansItsOwnSite(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ hosts, host, want string }{
		{"hosts: [w.test]", "127.0.0.1:8700", "https://w.test/a"},
		{"hosts: [w.test]", "tcdn", "https://w.test/a"},
		{"hosts: [w.test, x.test]", "x.test:8700", "https://x.test/a"},
		{"hosts: [w.test, x.test], purge-host: x.test", "cache.internal", "https://x.test/a"},
		{"hosts: [w.test, x.test], purge-host: x.test", "w.test", "https://w.test/a"},
		{"hosts: [w.test, x.test]", "127.0.0.1:8700", ""},
		{"hosts: [w.test]", "typo.test", ""},
		{"hosts: [w.test], purge-host: w.test", "other.test", ""},
	} {
		run(t, func(w *world) {
			east := w.edge("east", cdni.V2)
			w.tcdn(`upstreams: [{name: studio, pid: "` + studio + `", token: studio-token, ` + c.hosts + `},
  {name: other, pid: "AS64497:1", token: other-token, hosts: [other.test]}]` + "\n" + toEast + withPurge)
			a := w.plain("PURGE /a | Host: " + c.host + " | Authorization: Bearer studio-token")
			w.pass(time.Second)
			same(w, c.hosts+" "+c.host, strings.Join(east.got(), " "), c.want)
			same(w, "refused", a.code == http.StatusForbidden, c.want == "")
		})
	}
}
