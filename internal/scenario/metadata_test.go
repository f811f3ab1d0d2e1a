package scenario

import (
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/exchange"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
	"github.com/tcdn/tcdn/internal/testsize"
	"github.com/tcdn/tcdn/internal/transit/metadata"
	"github.com/tcdn/tcdn/rewrite"
)

// shelf serves documents by path, with ETags.
type shelf struct {
	url string

	// Its log has the path and status of each request.
	recorder
	docs         map[string]string
	cacheControl string
	status       int
}

func (w *world) shelf(token string, docs map[string]string) *shelf {
	const address = "127.0.0.1:7000"
	l := &shelf{url: "http://" + address, docs: docs, cacheControl: "max-age=3600"}
	w.serve(address, func(answer http.ResponseWriter, r *http.Request) {
		l.mu.Lock()
		defer l.mu.Unlock()
		body, status := l.docs[r.URL.Path], http.StatusOK
		etag := fmt.Sprintf(`"%x"`, sha256.Sum256([]byte(body)))
		switch {
		case strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer ") != token:
			status = http.StatusUnauthorized
		case l.status != 0:
			status = l.status
		case body == "":
			status = http.StatusNotFound
		case r.Header.Get("If-None-Match") == etag:
			status = http.StatusNotModified
		}
		l.log = append(l.log, fmt.Sprint(r.URL.Path, " ", status))
		answer.Header().Set("ETag", etag)
		answer.Header().Set("Cache-Control", l.cacheControl)
		answer.WriteHeader(status)
		_, _ = answer.Write([]byte(body))
	})
	return l
}

func (l *shelf) put(path, body string) { l.change(func() { l.docs[path] = body }) }

func genericOf(kind, value string, flags ...string) string {
	return strings.Join(append([]string{`{"generic-metadata-type":"` + kind + `","generic-metadata-value":` + value}, flags...), ",") + "}"
}

func grouped(ccid string) string { return genericOf("MI.Grouping", `{"ccid":"`+ccid+`"}`) }

func level(metadata string, paths ...string) string {
	return `{"metadata":[` + metadata + `],"paths":[` + strings.Join(paths, ",") + `]}`
}

func under(pattern, metadata string) string {
	return `{"path-pattern":{"pattern":"` + pattern + `"},"path-metadata":` + metadata + `}`
}

func linkTo(path string) string { return `{"href":"` + path + `"}` }

func indexOf(hostsAndMetadata ...string) string {
	var hosts []string
	for pair := range slices.Chunk(hostsAndMetadata, 2) {
		hosts = append(hosts, `{"host":"`+pair[0]+`","host-metadata":`+pair[1]+`}`)
	}
	return `{"hosts":[` + strings.Join(hosts, ",") + `]}`
}

const (
	withMetadata = `
upstreams: [{name: studio, pid: "AS64496:1", token: s, hosts: [w.test, x.test], metadata: {url: "http://127.0.0.1:7000/index", token: m}}]
`
	toReader = withMetadata + "downstreams: [{@east, inbound-token: e}]"
)

var hrefs = regexp.MustCompile(`"href":"([^"]*)"`)

// follow returns the URL of the first link of each document in turn.
func (c caller) follow(url string, links int) string {
	c.w.Helper()
	for range links {
		a := c.get(url)
		found := hrefs.FindStringSubmatch(a.body)
		if found == nil {
			c.w.Fatalf("%s has no link: %d %s", url, a.code, a.body)
		}
		url = found[1]
	}
	return url
}

// endCDN reads a tree afresh, and returns what holds for an object.
func (w *world) endCDN(index, token string) func(url string) string {
	from := metadata.Upstream{Copy: metadata.NewCopy(), Link: &exchange.Link{Origins: []string{index}, Token: token, Home: w.client.Transport, Timeout: time.Minute}}
	from.Metadata.URL = index
	from.Metadata.Scope, _ = rewrite.ParseScope(exchange.Origin(index))
	return func(url string) string {
		w.Helper()
		u, err := rewrite.ParseURL(url)
		w.must(err)
		found, err := metadata.Resolve(w.Context(), from, u)
		w.must(err)
		return fmt.Sprintf("%s", found)
	}
}

// RFC 8006, section 3.3: the same metadata holds for an object under its new name.
func TestRandomMetadataMeansTheSameDownstream(t *testing.T) {
	t.Parallel()
	random := rand.New(rand.NewPCG(8006, 1))
	pick := func(all ...string) string { return all[random.IntN(len(all))] }
	for range testsize.Of(12, 40) {
		docs := map[string]string{}
		maybeLinked := func(body string) string {
			if path := fmt.Sprint("/", len(docs)); random.IntN(3) == 0 {
				docs[path] = body
				return linkTo(path)
			}
			return body
		}
		var tree func(depth int) string
		tree = func(depth int) string {
			var paths []string
			for range random.IntN(2 * depth) {
				pattern := fmt.Sprintf(`{"pattern":%q,"case-sensitive":%v}`, pick("/", "/", "*")+pick("", "a/", "A/", "b/", "*/", "?/")+pick("*", "*", "x", "a/*", "*x"), random.IntN(2) == 0)
				paths = append(paths, maybeLinked(`{"path-pattern":`+maybeLinked(pattern)+`,"path-metadata":`+maybeLinked(tree(max(depth-1, 1)))+"}"))
			}
			return level(maybeLinked(genericOf(pick("MI.Grouping", "Other"), fmt.Sprintf(`{"ccid":"%d"}`, random.Int()))), paths...)
		}
		docs["/index"] = `{"hosts":[` + maybeLinked(`{"host":"W.test","host-metadata":`+maybeLinked(tree(3))+"}") + `,{"host":"x.test","host-metadata":` + tree(2) + "}]}"
		rules := pick("w.test e.test", "w.test e.test/s", "w.test/a e.test", "w.test/a e.test/b/ w.test e.test/w/", "w.test/a/a x.test/z", "w.test e.test/w x.test e.test/x")
		run(t, func(w *world) {
			w.edge("east", cdni.V2)
			origin := w.shelf("m", docs)
			var written []string
			var parsed []rewrite.Rule
			for pair := range slices.Chunk(strings.Fields(rules), 2) {
				rule, err := rewrite.ParseRule(pair[0], pair[1])
				w.must(err)
				written, parsed = append(written, "{from: "+pair[0]+", to: "+pair[1]+"}"), append(parsed, rule)
			}
			p := w.tcdn(withMetadata + "downstreams: [{@east, inbound-token: e, rewrite: [" + strings.Join(written, ", ") + "]}]")
			owns, _ := rewrite.ParseScope("w.test", "x.test")
			above, below, names := w.endCDN(origin.url+"/index", "m"), w.endCDN(p.base+"/mi", "e"), rewrite.New(owns, nil, parsed)
			for range 60 {
				u, _ := rewrite.ParseURL("https://" + pick("w.test/", "w.test/", "x.test/") + pick("", "a/", "A/", "b/") + pick("", "a/", "b/") + pick("", "x", "y"))
				there, _ := names.URL(u)
				same(w, fmt.Sprint(u, " by ", rules), below(there), above(u.String()))
			}
		})
	}
}

func TestADownstreamSeesOnlyItsOwnHostsAndOnlyLinksToTcdn(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2)
		w.edge("west", cdni.V2)
		w.shelf("m", map[string]string{
			"/index": indexOf("w.test", linkTo("/w"), "x.test", linkTo("/x/"), "not-its-own.test", level("")),
			"/w":     level(grouped("w")), "/x/": level(grouped("x")),
		})
		file := withMetadata + "downstreams: [{@east, inbound-token: e, hosts: [w.test], rewrite: [{from: w.test, to: e.test}]}, {@west, inbound-token: v, hosts: [x.test]}]"
		p := w.tcdn(file)
		own, theirs := p.base+"/mi/studio/-/127.0.0.1:7000/w", p.as("v").follow("/mi", 1)
		a := p.as("e").get("/mi")
		same(w, "the index", a.body, `{"hosts":[{"host":"e.test","host-metadata":{"href":"`+own+`","type":"MI.HostMetadata"}}]}`)
		same(w, "its headers", []string{a.header.Get("Content-Type"), a.header.Get("Cache-Control")}, []string{"application/cdni; ptype=MI.HostIndex", "private, max-age=3600"})
		same(w, "asked again", p.as("e").get("/mi", "If-None-Match: "+a.header.Get("ETag")).code, http.StatusNotModified)
		p.restart(file) // A link is good without the index having been asked for.
		for _, c := range []struct {
			token, url string
			want       int
		}{{"e", own, 200}, {"v", theirs, 200}, {"e", theirs, 404}, {"v", own, 404}, {"e", own + "/../index", 404}, {"", "/mi", 401}, {"s", "/mi", 401}, {"e", "/v2/triggers", 401}} {
			same(w, c.token+" asking for "+c.url, p.as(c.token).get(c.url).code, c.want)
		}
		same(w, "HEAD and POST", []int{p.as("e").do("HEAD", own, "").code, p.as("e").post("/mi", "").code}, []int{200, 405})
	})
}

// RFC 8006, section 3.2, table 2.
func TestTheTransitRulesForGenericMetadata(t *testing.T) {
	t.Parallel()
	const unsafe, marked, optional = `"safe-to-redistribute":false`, `"incomprehensible":true`, `"mandatory-to-enforce":false`
	const source = `{"sources":[{"endpoints":["[2001:db8::1]:81"],"protocol":"http/1.1","acquisition-auth":{"auth-type":"X","auth-value":{}}}],"more":1.50}`
	acl := `{"locations":[{"action":"allow","footprints":[{"footprint-type":"asn","footprint-value":["as64496"]}]}]}`
	for given, want := range map[string]string{
		genericOf("Vendor.X", `{"a":[null]}`):                                                                  "",
		genericOf("Vendor.X", `7`, optional):                                                                   "",
		genericOf("Vendor.X", `7`, unsafe):                                                                     genericOf("Vendor.X", `{}`, unsafe, marked),
		genericOf("Vendor.X", `7`, optional, unsafe, `"incomprehensible":false`):                               genericOf("Vendor.X", `{}`, optional, unsafe, marked),
		genericOf("MI.SourceMetadata", source):                                                                 "",
		genericOf("mi.sourcemetadata", source, unsafe):                                                         genericOf("mi.sourcemetadata", `{}`, unsafe, marked),
		genericOf("MI.LocationACL", acl, unsafe):                                                               "",
		genericOf("MI.LocationACL", `"not read"`, unsafe, marked):                                              genericOf("MI.LocationACL", `{}`, unsafe, marked),
		genericOf("MI.TimeWindowACL", `{"times":[{"windows":[{"start":1,"end":2}]}]}`):                         "",
		genericOf("MI.ProtocolACL", `{"protocol-acl":[{"action":"deny","protocols":["http/1.1"]}]}`):           "",
		genericOf("MI.DeliveryAuthorization", `{"delivery-auth-methods":[{"auth-type":"X","auth-value":{}}]}`): "",
		genericOf("MI.Cache", `{"exclude-path-pattern":"/c/*","include-query-strings":[]}`):                    genericOf("MI.Cache", `{"exclude-path-pattern":"/s/c/*","include-query-strings":[]}`),
	} {
		run(t, func(w *world) {
			w.edge("east", cdni.V2)
			w.shelf("m", map[string]string{"/index": indexOf("w.test", level(given))})
			p := w.tcdn(withMetadata + "downstreams: [{@east, inbound-token: e, path-safe-metadata: [MI.SourceMetadata], rewrite: [{from: w.test, to: e.test/s}]}]")
			w.contains("the index", p.as("e").get("/mi").body, `"metadata":[`+map[bool]string{true: given, false: want}[want == ""]+"]")
		})
	}
}

func TestABadDocumentIsNamedWithItsPlace(t *testing.T) {
	t.Parallel()
	for doc, want := range map[string]string{
		"{\n,":                                 "/w: the document is not valid JSON, at line 2",
		`{"paths":[]}`:                         "/w: metadata is missing",
		level("", under("/a$", level(""))):     "paths[0].path-pattern.pattern is",
		level(`{"generic-metadata-type":"X"}`): "metadata[0] needs a generic-metadata-type and",
		level(genericOf("MI.TimeWindowACL", `{"times":[{"windows":[{"start":"noon","end":2}]}]}`)):                                      "metadata[0].generic-metadata-value.times[0].windows[0].start must be a whole number",
		level(genericOf("MI.LocationACL", `{"locations":[{"footprints":[{"footprint-type":"ipv4cidr","footprint-value":["::/0"]}]}]}`)): `footprint-value[0] is "::/0"`,
		level("", under("/*", linkTo("http://127.0.0.1:7001/a"))):                                                                       "not among the upstream's metadata hosts",
		level("", under("/*", `{"href":"/a","type":"MI.HostIndex"}`)):                                                                   "where there must be an MI.PathMetadata",
		level("", under("/*", linkTo("/a"))):                                                                                            "cycle: http://127.0.0.1:7000/a -> http://127.0.0.1:7000/b -> http://127.0.0.1:7000/a",
		level("", linkTo("/match")):                                                                                                     "cycle: http://127.0.0.1:7000/match -> http://127.0.0.1:7000/match",
		level("", under("/*", linkTo("/absent"))):                                                                                       "/absent: HTTP 404",
	} {
		for _, rules := range []string{"", ", rewrite: [{from: w.test, to: e.test/s}]"} {
			run(t, func(w *world) {
				w.edge("east", cdni.V2)
				w.shelf("m", map[string]string{
					"/index": indexOf("w.test", linkTo("/w")), "/w": doc, "/match": under("/*", level("", linkTo("/match"))),
					"/a": level("", under("/*", linkTo("/b"))), "/b": level("", under("/*", linkTo("/a"))),
				})
				east := w.tcdn(withMetadata + "downstreams: [{@east, inbound-token: e" + rules + "}]").as("e")
				a := east.get(east.follow("/mi", 1))
				if a.code == http.StatusOK {
					a = east.get(east.follow("/mi", 2))
				}
				same(w, "the status", a.code, http.StatusBadGateway)
				w.contains("the error", decode[struct{ Detail string }](w, a.body).Detail, want)
			})
		}
	}
}

// RFC 8006, section 6.2: what is stale and cannot be revalidated is not served.
func TestTheLastGoodMetadataIsKeptAsLongAsHTTPAllows(t *testing.T) {
	t.Parallel()
	for cacheControl, lasts := range map[string]time.Duration{
		"max-age=100": 100 * time.Second, "max-age=100, stale-if-error=200": 300 * time.Second, "": time.Minute,
		"max-age=100, stale-if-error=200, must-revalidate": 100 * time.Second,
	} {
		for _, spoil := range []func(*shelf){func(l *shelf) { l.put("/index", "{") }, func(l *shelf) { l.change(func() { l.status = 503 }) }} {
			run(t, func(w *world) {
				w.edge("east", cdni.V2)
				origin := w.shelf("m", map[string]string{"/index": indexOf("w.test", level(""))})
				origin.change(func() { origin.cacheControl = cacheControl })
				p := w.tcdn(toReader)
				good := p.as("e").get("/mi").body
				w.pass(time.Hour)
				p.as("e").get("/mi")
				p.as("e").get("/mi")
				same(w, "asked", origin.asked(), []string{"/index 200", "/index 304"})
				spoil(origin)
				w.pass(lasts - time.Second)
				w.must(p.Reload(p.load(toReader)))
				same(w, "just before the end", p.as("e").get("/mi").body, good)
				w.pass(2 * time.Second)
				same(w, "after it", p.as("e").get("/mi").code, http.StatusBadGateway)
			})
		}
	}
}

func TestOneUpstreamsFaultNeitherHidesNorOpensAnothersContent(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2)
		w.shelf("", map[string]string{"/index": indexOf("w.test", level(genericOf("MI.Cache", `{"exclude-path-pattern":"/*"}`)))})
		p := w.tcdn(`
upstreams:
  - {name: studio, pid: "AS64496:1", token: s, hosts: [w.test], metadata: "http://127.0.0.1:7000/index"}
  - {name: news, pid: "AS64497:1", token: n, hosts: [n.test], metadata: "http://127.0.0.1:7001/index"}
downstreams: [{@east, inbound-token: e, rewrite: [{from: w.test, to: e.test/w}, {from: n.test, to: e.test/n}]}]`)
		holds := w.endCDN(p.base+"/mi", "e")
		w.contains("a key that could be the neighbour's too", holds("https://e.test/w/a"), genericOf("MI.Cache", "{}"))
		w.contains("what has no metadata", holds("https://e.test/n/a"), `"protocol-acl":[]`)
		same(w, "its lifetime", p.as("e").get("/mi").header.Get("Cache-Control"), "private, max-age=0")
		p.as("n").expect(p.as("n").create(v1("purge", `"metadata.urls":["http://127.0.0.1:7000/index"]`)), "failed eperm@"+transit)
	})
}

func TestAMetadataTriggerActsOnTheOwnCopyFirstAndGoesOnInTheDownstreamsNames(t *testing.T) {
	t.Parallel()
	const index, linked = "http://127.0.0.1:8001/mi", "http://127.0.0.1:8001/mi/studio/-/127.0.0.1:7000"
	for _, c := range []struct {
		action, members, want string
		asked                 []string
	}{
		{"purge", `"metadata.urls":["https://127.0.0.1:7000/w"]`, linked + "/w", []string{"/w 200"}},
		{"invalidate", `"metadata.urls":["http://127.0.0.1:7000/index"]`, index, []string{"/index 304"}},
		{"invalidate", `"metadata.urls":["http://127.0.0.1:7000/match"]`, index + " " + linked + "/match", []string{"/match 304"}},
		{"purge", `"metadata.patterns":[{"pattern":"http://127.0.0.1:7000/w*"}]`, linked + "/w*", []string{"/w 200"}},
		{"preposition", `"metadata.urls":["http://127.0.0.1:7000/w"]`, linked + "/w", nil},
	} {
		run(t, func(w *world) {
			east := w.edge("east", cdni.V1)
			origin := w.shelf("m", map[string]string{
				"/index": `{"hosts":[` + linkTo("/match") + `]}`, "/match": `{"host":"w.test","host-metadata":` + linkTo("w") + "}", "/w": level(grouped("old")),
			})
			p := w.tcdn(toReader + withAdmin)
			w.endCDN(index, "e")(page)
			origin.put("/w", level(grouped("new")))
			origin.asked()
			var refilled string
			east.intercept(func(_ http.ResponseWriter, r *http.Request) bool {
				if r.Method == http.MethodPost { // It refills the moment that it is told.
					refilled = w.endCDN(index, "e")(page)
				}
				return false
			})
			url := p.as("s").create(v1(c.action, c.members))
			p.as("s").expect(url, "complete")
			w.operator().inspect(url)
			same(w, "sent on", east.got(), []string{c.want})
			same(w, "asked of the origin", origin.asked(), c.asked)
			same(w, "it has the new value", strings.Contains(refilled, "new"), slices.Contains(c.asked, "/w 200"))
		})
	}
}

func TestMetadataErrorsAreInTheUpstreamsNames(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		w.shelf("m", map[string]string{"/index": indexOf("w.test", linkTo("/w")), "/w": level("")})
		studio := w.tcdn(toReader).as("s")
		r := studio.expect(studio.create(v1("preposition", `"metadata.urls":["http://127.0.0.1:7000/absent"]`)), "failed emeta@"+transit)
		w.contains("the cause", r.Errors[0].Description, "HTTP 404")
		east.Misbehave(endcdn.Faults{Refuse: "/bad"})
		url := studio.create(v1("purge", `"metadata.urls":["http://127.0.0.1:7000/w","http://127.0.0.1:7000/bad"]`))
		studio.expect(url, "failed ecdn@"+first)
		w.contains("the status", studio.get(url).body, `"metadata.urls":["http://127.0.0.1:7000/bad"]}`)
		studio.expect(studio.create(purgeV1("http://127.0.0.1:7000/w")), "failed eperm@"+transit) // It has no content there.
	})
}
