package scenario

import (
	"cmp"
	"fmt"
	"io"
	"net/http"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
)

// router is an edge's redirection interface. It sends user agents to NAME.cdn.test/HOST/PATH.
type router struct {
	*edge
	// Its log has the body of each request.
	recorder
	// reply, if it is set, is its status, a space and its body. "hang" is none.
	reply, scope, cacheControl string
}

// router makes "@name" an edge that takes redirections.
func (w *world) router(name string) *router {
	r := &router{edge: w.edge(name, cdni.V2), cacheControl: "no-store"}
	w.entries[len(w.entries)-1] += `, redirection: "http://` + r.address + `/ri"`
	r.intercept(func(out http.ResponseWriter, in *http.Request) bool {
		if in.URL.Path != "/ri" {
			return false
		}
		body, _ := io.ReadAll(in.Body) // A part fails to decode.
		asked := decode[redirection](w, string(body))
		usual := fmt.Sprintf(`"http":{"sc-status":302,"sc-(location)":%q}`, strings.Replace(asked.HTTP["cs-uri"], "://", "://"+name+".cdn.test/", 1))
		if asked.HTTP == nil {
			usual = fmt.Sprintf(`"dns":{"rcode":0,"name":%q,"cname":["%s.cdn.test"],"ttl":20}`, asked.DNS.Qname, name)
		}
		same(w, "its headers", []string{in.Header.Get("Authorization"), in.Header.Get("Content-Type")}, []string{"Bearer " + r.Token, "application/cdni; ptype=redirection-request"})
		var reply string
		r.change(func() {
			r.log = append(r.log, string(body))
			out.Header().Set("Cache-Control", r.cacheControl)
			reply = cmp.Or(r.reply, `200 {`+usual+`,"scope":{"iprange":`+quoted(strings.Fields(r.scope)...)+`},"cdn-path":`+quoted(append(asked.Path, string(r.PID))...)+"}")
		})
		if reply == "hang" {
			<-in.Context().Done()
			return true
		}
		out.WriteHeader(decode[int](w, reply[:3]))
		_, _ = io.WriteString(out, reply[3:])
		return true
	})
	return r
}

func (r *router) says(reply string) { r.change(func() { r.reply = reply }) }

// redirection has the members of a request that tests look at.
type redirection struct {
	HTTP map[string]string      `json:"http"`
	DNS  struct{ Qname string } `json:"dns"`
	Path []string               `json:"cdn-path"`
}

type redirected struct {
	HTTP struct {
		Location string `json:"sc-(location)"`
	}
	DNS   struct{ Cname []string }
	Scope struct{ IPRange []string }
	Error struct {
		Code int `json:"error-code"`
	}
}

const viewer = "192.0.2.7"

// byHTTP returns a request from studio. Each of more is a further member.
func byHTTP(client, uri string, more ...string) string {
	return strings.Join(append([]string{fmt.Sprintf(`{"http":{"c-ip":%q,"cs-uri":%q,"cs-method":"GET","cs-version":"HTTP/1.1"},"cdn-path":[%q]`, client, uri, studio)}, more...), ",") + "}"
}

func byDNS(name, subnet string) string {
	return fmt.Sprintf(`{"dns":{"resolver-ip":"198.51.100.53","c-subnet":%q,"qtype":"A","qclass":"IN","qname":%q},"cdn-path":[%q]}`, subnet, name, studio)
}

// where returns the location or the CNAME, or else the HTTP status and the error code.
func (c caller) where(request string) string {
	c.w.Helper()
	a := c.post("/ri", request)
	r := decode[redirected](c.w, a.body)
	if a.code != http.StatusOK {
		return fmt.Sprint(a.code, " error ", r.Error.Code)
	}
	return r.HTTP.Location + strings.Join(r.DNS.Cname, " ")
}

// watch is a user agent's GET, which goes no further. HTTPS has ended at a proxy.
func (c caller) watch(uri string, headers ...string) answer {
	c.w.Helper()
	scheme, rest, _ := strings.Cut(uri, "://")
	host, target, _ := strings.Cut(rest, "/")
	return c.get("/"+target, append(headers, "Host: "+host, "X-Forwarded-Proto: "+scheme)...)
}

const (
	atEast = "https://east.cdn.test/w.test/a"
	atWest = "https://west.cdn.test/w.test/a"
)

// RFC 7975, sections 4.4 and 4.5.
func TestARedirectionGoesOnInTheDownstreamsNamesAndComesBackInTheUpstreams(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.router("east")
		p := w.tcdn("downstreams: [{@east, rewrite: [{from: w.test, to: e.test}]}]")
		path, onward := `"cdn-path":`+quoted(studio), `"cdn-path":`+quoted(studio, transit)
		a := p.post("/ri", `{"new":1,"http":{"c-ip":"2001:db8::1","cs-uri":"https://W.test/a%2fb?x=%7e","cs-method":"GET","cs-version":"HTTP/2","cs-(host)":"w.test"},`+path+`,"max-hops":3}`,
			"Content-Type: application/cdni; ptype=redirection-request")
		same(w, "the headers", []string{a.header.Get("Content-Type"), a.header.Get("Cache-Control")}, []string{"application/cdni; ptype=redirection-response", "private, no-cache"})
		back := `"cdn-path":` + quoted(studio, transit, first) + "}\n"
		same(w, "by HTTP", a.body, `{"http":{"sc-status":302,"sc-version":"HTTP/2","sc-reason":"Found","cs-uri":"https://W.test/a%2fb?x=%7e","sc-(location)":"https://east.cdn.test/e.test/a%2fb?x=%7e"},`+back)
		same(w, "by DNS", p.post("/ri", byDNS("w.test.", "192.0.2.0/24")).body, `{"dns":{"rcode":0,"name":"w.test.","cname":["east.cdn.test"],"ttl":20},`+back)
		same(w, "asked", east.asked(), []string{
			`{"http":{"c-ip":"2001:db8::1","cs-uri":"https://e.test/a%2fb?x=%7e","cs-method":"GET","cs-version":"HTTP/2","cs-(host)":"e.test"},` + onward + `,"max-hops":3}`,
			`{"dns":{"resolver-ip":"198.51.100.53","c-subnet":"192.0.2.0/24","qtype":"A","qclass":"IN","qname":"e.test"},` + onward + "}",
		})
	})
}

// RFC 7975, sections 4.7 and 4.8.
func TestARedirectionThatIsRefusedHasTheStandardsCode(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.router("east")
		p := w.tcdn(`upstreams: [{name: studio, pid: "` + studio + `", hosts: [w.test, x.test], token: s}, {name: news, pid: "AS64497:1", hosts: [n.test], token: n}]
downstreams: [{@east, hosts: [w.test, n.test], rewrite: [{from: w.test, to: e.test/s/}]}]`)
		via := func(pids ...string) string {
			return strings.Replace(byHTTP(viewer, page), quoted(studio), quoted(pids...), 1)
		}
		for request, want := range map[string]string{
			"{": "400 error 400", `{"cdn-path":["AS1:1"]}`: "400 error 400", via(): "400 error 400", byHTTP("me", page): "400 error 400",
			byHTTP(viewer, "https://w.test/../a"): "400 error 400", strings.Replace(byDNS("w.test", ""), `"A"`, `"MX"`, 1): "400 error 400",
			strings.Repeat(" ", 300<<10): "413 error 400", byHTTP(viewer, "https://n.test/a"): "403 error 400", byDNS("n.test", ""): "403 error 400",
			byHTTP(viewer, "https://x.test/a"): "500 error 501", via(studio, transit, "AS1:1"): "500 error 502", via(first, studio): "500 error 502",
			byHTTP(viewer, page, `"max-hops":0`): "500 error 503", byHTTP(viewer, page, `"max-hops":1`): "500 error 503",
			byDNS("w.test", ""): "500 error 506", // DNS cannot put a folder in front of a path.
		} {
			same(w, fmt.Sprintf("%.200s", request), p.as("s").where(request), want)
		}
		same(w, "other faults", []int{p.post("/ri", via(studio)).code, p.as("s").get("/ri").code, p.as("s").post("/ri", via(studio), "Content-Type: text/xml").code}, []int{401, 405, 415})
		same(w, "asked", east.asked(), nil)
		same(w, "with a hop to spare", p.as("s").where(byHTTP(viewer, page, `"max-hops":2`)), "https://east.cdn.test/e.test/s/a")
	})
}

func TestARingOfRoutersEndsAtOnce(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		// Each has a wrong PID for the next, so it is the receiver that must see the loop.
		const to = `downstreams: [{name: next, pid: "AS1:1", kind: cit-v2, url: "http://127.0.0.1:%[1]d/v2/triggers", redirection: "http://127.0.0.1:%[1]d/ri"}]`
		p := w.tcdn(fmt.Sprintf(to, 8002))
		w.tcdn("pid: AS64510:0\n" + fmt.Sprintf(to, 8001))
		start := time.Now()
		same(w, "the answer, and the time", fmt.Sprint(p.where(byHTTP(viewer, page)), " ", time.Since(start)), "500 error 502 0s")
	})
}

func TestRedirectionFallsBackAndABreakerSparesTheWait(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east, west := w.router("east"), w.router("west")
		p := w.tcdn("downstreams: [{@east, breaker: {failures: 4, open-for: 30s}}, {@west}]" + withAdmin)
		request, full := byHTTP(viewer, page), `500 {"error":{"error-code":504}}`
		same(w, "at first", p.where(request), atEast)
		for _, reply := range []string{
			full, full, full, full, full, `200 {"http":{"sc-status":302,"sc-(location)":"http://east.cdn.test/"}}`, // These are answers.
			"502 down", "200 <html>", `200 {"http":{"sc-status":302,"sc-(location)":"javascript:x"}}`, "hang",
		} {
			east.says(reply)
			same(w, "after "+reply, p.where(request), atWest)
		}
		same(w, "asked", len(east.asked()), 11)
		east.says("")
		same(w, "with its breaker open", []string{p.where(request), fmt.Sprint(east.asked())}, []string{atWest, "[]"})
		p.expect(p.create(purgeV2(page)), "complete")
		w.pass(30 * time.Second)
		same(w, "later", p.where(request), atEast)

		// What is sent to a CDN that takes no trigger could not be purged.
		w.operator().post("/api/downstreams/east/pause", "")
		same(w, "paused", p.where(request), atWest)
		w.operator().post("/api/downstreams/east/resume", "")
		east.says(full)
		west.says(full)
		same(w, "both full", p.where(request), "500 error 504")
		west.says("502 down")
		same(w, "one full", p.where(request), "500 error 500")
		east.says("")
		east.Misbehave(endcdn.Faults{Status: http.StatusBadGateway})
		west.says("")
		p.create(purgeV2(page))
		w.pass(20 * time.Second)
		same(w, "with its triggers' breaker open", p.where(request), atWest)
		w.operator().hasMetrics(`tcdn_redirections_total{downstream="east",outcome="down"} 4`, `tcdn_redirection_errors_total{code="504"} 1`)
	})
}

// Package redirection tests when an answer is used again. This tests how the upstream is told.
func TestAnAnswerSaysItsScopeAndWhatIsLeftOfItsLifetime(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.router("east")
		east.change(func() { east.scope, east.cacheControl = "192.0.2.0/24", "max-age=60" })
		p := w.tcdn(toEast)
		p.where(byHTTP(viewer, page))
		w.pass(20 * time.Second)
		a := p.post("/ri", byHTTP(viewer, page))
		same(w, "the lifetime", a.header.Get("Cache-Control"), "private, max-age=40")
		same(w, "the scope", decode[redirected](w, a.body).Scope.IPRange, []string{"192.0.2.0/24"})
	})
}

func TestAUserAgentIsRedirectedAndOnlyAKnownProxySaysWhereItIs(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.router("east")
		east.says(`200 {"http":{"sc-status":301,"sc-(location)":"` + atEast + `","sc-(set-cookie)":"a=b"}}`)
		const file = "downstreams: [{@east}]" + twoUpstreams
		p := w.tcdn(file)
		client := func(c caller, path string) string {
			w.Helper()
			a := c.watch("https://w.test"+path, "X-Forwarded-For: 203.0.113.9, 192.0.2.7, 10.0.0.1", "Cookie: session=1")
			same(w, "the answer", []string{fmt.Sprint(a.code), a.header.Get("Location"), a.header.Get("Cache-Control"), a.header.Get("Set-Cookie")}, []string{"302", atEast, "no-store", ""})
			asked := decode[redirection](w, east.asked()[0])
			same(w, "the request", append(asked.Path, asked.HTTP["cs-uri"], asked.HTTP["cs-(cookie)"]), []string{studio, transit, "https://w.test" + path, ""})
			return asked.HTTP["c-ip"]
		}
		same(w, "the client", client(p.caller, "/a%2Fb?c"), "127.0.0.1")
		same(w, "another's host, and tcdn's own path", []int{p.watch("https://other.test/a").code, p.watch("https://w.test/v2/triggers").code}, []int{404, 401})

		p.restart(file + "\nredirect: {listen: \"127.0.0.1:8900\", proxies: [127.0.0.1, 10.0.0.0/8]}")
		own := caller{w: w, base: "http://127.0.0.1:8900"}
		same(w, "behind proxies", client(own, "/v2/triggers"), viewer)
		east.says("502 down")
		same(w, "on the main listener, by POST, and with no CDN", []int{p.watch(page).code, own.post("/a", "").code, own.watch(page).code}, []int{404, 405, 503})
	})
}

func TestRedirectionAndLoggingAreOffUntilConfigured(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2)
		p := w.tcdn(toEast)
		w.contains("/ri", p.post("/ri", byHTTP(viewer, page)).body, "redirection on a downstream")
		w.contains("/li", p.get("/li").body, "logging on a downstream")
		same(w, "a user agent", p.watch(page).code, http.StatusNotFound)
		folders, _ := filepath.Glob(p.dir + "/*.logs")
		same(w, "folders", folders, nil)
	})
}
