package scenario

import (
	"crypto/sha256"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/exchange"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
	"github.com/tcdn/tcdn/internal/transit/metadata"
	"github.com/tcdn/tcdn/internal/transit/transittest"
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

var (
	genericOf = transittest.Generic
	grouped   = transittest.Grouping
	level     = transittest.Level
	under     = transittest.PathMatch
	linkTo    = transittest.Href
	indexOf   = transittest.HostIndex
)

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

// Package metadata tests when a document is bad or stale. This tests how a node answers then.
func TestTheCopyOfMetadataOutlivesAReloadAndABadOneIsABadGateway(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2)
		origin := w.shelf("m", map[string]string{"/index": indexOf("w.test", level(""))})
		p := w.tcdn(toReader)
		good := p.as("e").get("/mi").body
		origin.put("/index", "{}")
		w.must(p.Reload(p.load(toReader)))
		same(w, "after the reload", p.as("e").get("/mi").body, good)
		w.pass(time.Hour)
		a := p.as("e").get("/mi")
		same(w, "the status", a.code, http.StatusBadGateway)
		w.contains("the error", decode[struct{ Detail string }](w, a.body).Detail, "/index: hosts is missing")
	})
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

func TestDelegatedCredentialsAreNotOffered(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2)
		w.shelf("east-secret", map[string]string{"/fci": advert(able("Metadata", `{"metadata":["MI.Cache","MI.DelegatedCredentials"]}`))})
		p := w.tcdn(withMetadata + `downstreams: [{@east, inbound-token: e, fci: "http://127.0.0.1:7000/fci"}]`)
		same(w, "offered", p.as("s").offered("metadata M"), []string{"metadata MI.Cache"})
	})
}

func TestARingOfMetadataEndsAtOnce(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.shelf("m", map[string]string{"/index": indexOf("w.test", level(grouped("w")))})
		var ring []*proxy
		for n := range 3 {
			before, next, studio := (n+2)%3, (n+1)%3, ""
			if n == 0 {
				studio = `{name: studio, pid: "AS64496:1", token: s, hosts: [w.test], metadata: {url: "http://127.0.0.1:7000/index", token: m}},`
			}
			ring = append(ring, w.tcdn(fmt.Sprintf(`pid: "AS1:%d"
upstreams: [%s {name: before, pid: "AS1:%d", token: t, hosts: [w.test], metadata: {url: "http://127.0.0.1:%d/mi", token: e}}]
downstreams: [{name: next, pid: "AS1:%d", kind: cit-v2, url: "http://127.0.0.1:%d/v2/triggers", inbound-token: e}]`, n, studio, before, 8001+before, next, 8001+next)))
		}
		start := time.Now()
		var wg sync.WaitGroup
		for _, p := range ring {
			wg.Go(func() { w.contains("the index", p.as("e").get("/mi").body, `"ccid":"w"`) })
		}
		wg.Wait()
		same(w, "the wait", time.Since(start), 0)
	})
}
