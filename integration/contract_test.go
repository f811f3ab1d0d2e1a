package integration

import (
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/driver/kinds"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
	"github.com/tcdn/tcdn/internal/lab/fake"
)

// abilities is what docs/reference/drivers.md says of each kind: how a trigger ends if all
// goes well, and which clauses of the contract it refuses.
var abilities = map[string]struct{ done, refuses string }{
	"cit-v1":        {"complete", "regex"},
	"cit-v2":        {"complete", ""},
	"cit-ext":       {"complete", ""},
	"cit-svta":      {"complete", ""},
	"cit-draft-14":  {"complete", ""},
	"webhook":       {"complete", ""},
	"varnish":       {"complete", ""},
	"nginx":         {"complete", ""},
	"http-purge":    {"processed", "star ccid folder prefix wildcard regex host"},
	"trafficserver": {"complete", "ccid folder prefix wildcard regex host"},
	"fastly":        {"processed", "folder prefix wildcard regex preposition"},
	"cloudflare":    {"processed", "prefix wildcard regex preposition"},
	"cloudfront":    {"complete", "star tilde wildcard regex preposition"},
	"akamai":        {"processed", "folder prefix wildcard regex host preposition"},

	"google-cloud-cdn": {"processed", "query star prefix wildcard regex preposition"},
	"google-media-cdn": {"processed", "query star prefix wildcard regex preposition"},
	"azure-front-door": {"processed", "query star ccid prefix wildcard regex preposition"},
	"bunny":            {"processed", "star wildcard regex preposition"},
	"gcore":            {"processed", "star ccid wildcard regex"},
}

// oneObject has the pairs of stock that a kind does not keep apart.
var oneObject = map[string]struct{ alias, name string }{"trafficserver": {"//a", "/a"}, "cloudfront": {"/%41", "/A"}}

// namedAs returns the least that a kind's API can be told of an object.
func namedAs(kind, rest string) string {
	path, _, _ := strings.Cut(rest, "?")
	switch same := oneObject[kind]; {
	case kind == "google-cloud-cdn":
		return path
	case kind == "azure-front-door":
		return strings.ToLower(path)
	case rest == same.alias:
		return same.name
	}
	return rest
}

// subject is a CDN under test.
type subject struct {
	keys string
	// verify is the value of that key, which has it read back.
	verify string
	up     func()
	// get returns HIT if it serves an object without asking the origin. Then it has the object.
	get func(url string) string
	// held has the objects that it served from its cache after the last clause.
	held map[string]bool
}

func newSubject(t *testing.T, kind string) *subject {
	address := freeAddress(t)
	serve := func(h http.Handler) func() {
		return func() {
			l, err := net.Listen("tcp", address)
			must(t, err)
			t.Cleanup(endcdn.Serve(l, h))
		}
	}
	if dialect, ok := strings.CutPrefix(kind, "cit-"); ok {
		e := &endcdn.Edge{PID: "AS64501:0", Dialect: cdni.Dialect(dialect), Token: fake.Secret, Origin: http.HandlerFunc(endcdn.Origin)}
		keys := fmt.Sprintf(`kind: %s, url: "http://%s/triggers", regex-on: url, token: %s`, kind, address, e.Token)
		return &subject{keys: keys, verify: `{edges: ["http://` + address + `"]}`, up: serve(e), get: func(url string) string {
			answer := httptest.NewRecorder()
			e.ServeHTTP(answer, httptest.NewRequest(http.MethodGet, url, nil))
			return answer.Header().Get("X-Cache")
		}}
	}
	if kind == "http-purge" {
		c := newCache(t, "varnish", newOrigin(t))
		c.bare, c.own.after = true, `sub vcl_recv { if (req.method == "PURGE") { if (req.http.Authorization != "Bearer `+fake.Secret+`") { return (synth(403)); } return (purge); } }`
		keys := fmt.Sprintf(`kind: %s, nodes: ["http://%s"], token: %s`, kind, c.address, fake.Secret)
		return &subject{keys: keys, verify: "true", up: func() { c.up() }, get: func(url string) string { return c.get(url) }}
	}
	if slices.Contains(cacheKinds, kind) {
		c := newCache(t, kind, newOrigin(t))
		c.token = fake.Secret
		return &subject{keys: keysOf(c), verify: "true", up: func() { c.up() }, get: func(url string) string { return c.get(url) }}
	}
	c := fake.New(kind)
	c.Behave(fake.Quirks{Unlimited: true})
	keys := c.Keys("http://" + address)
	if kind != "webhook" { // The scenarios keep to the real rates and delays, on a fake clock.
		keys += ", hosts: [w.test], settle: 1ms, limits: {requests: &many {count: 1000}, exact: *many, broad: *many, prefetch: *many}"
	}
	if kind == "cloudflare" {
		keys += ", variants: []"
	}
	edge := httptest.NewServer(http.HandlerFunc(c.Edge))
	t.Cleanup(edge.Close)
	return &subject{keys: keys, verify: `{edges: ["` + edge.URL + `"]}`, up: serve(c), get: func(url string) string { return c.Get(url) }}
}

// transitTo starts a tcdn with one downstream.
func transitTo(t *testing.T, keys string) (*process, *cdni.Client) {
	p := newProcess(t, "AS64500:0")
	p.configure(studio + `downstreams: [{name: edge, pid: "AS64501:0", poll: 10ms, breaker: {open-for: 100ms}, ` + keys + "}]").start()
	return p, p.client(cdni.V2, "")
}

func triggerOf(action cdni.Action, s cdni.Spec) *cdni.Trigger {
	s.Subject = cdni.Content
	return &cdni.Trigger{Action: action, Path: []cdni.PID{"AS64496:1"}, Specs: []cdni.Spec{s}}
}

func matching(kind cdni.SpecType, expr string) *cdni.Trigger {
	return triggerOf(cdni.Purge, cdni.Spec{Type: kind, Match: cdni.Match{Expr: expr, CaseSensitive: new(true)}})
}

// stock is what each clause finds cached, under both schemes.
var stock = strings.Fields(`/ /a /A /ab /a/ /a?x=1&y=2 /a?y=2&x=1 /a* /a.b /aXb /a&&b /a%20b /a+b /a%22b /%C3%BC /%41 /a%2Fb /a/b //a /~a
	/red/1.jpg /red/2.css /red/2.css?v=1 /reddish/1.jpg /blue/red/3.jpg /blue/4.jpg`)

type clause struct {
	name    string
	trigger *cdni.Trigger
	// gone is all of stock that it removes.
	gone string
}

func ofURL(name, rest, gone string) clause { return clause{name, purge("https://w.test" + rest), gone} }

var clauses = []clause{
	ofURL("url", "/a", "/a"),
	{"other scheme, and host in capitals", purge("http://W.TEST/a"), "/a"},
	{"many", purge("https://w.test/ab", "https://w.test/a/", "https://w.test/ab", "https://w.test/A"), "/ab /a/ /A"},
	{"invalidate", triggerOf(cdni.Invalidate, purge(page).Specs[0]), "/a"},
	ofURL("not cached", "/never", ""),
	ofURL("root", "/", "/"),
	ofURL("query", "/a?x=1&y=2", "/a?x=1&y=2"),
	ofURL("star", "/a*", "/a*"),
	ofURL("dot", "/a.b", "/a.b"),
	ofURL("ampersands", "/a&&b", "/a&&b"),
	ofURL("plus", "/a+b", "/a+b"),
	ofURL("tilde", "/~a", "/~a"),
	ofURL("escapes", "/%41", "/%41"),
	ofURL("escaped slash", "/a%2Fb", "/a%2Fb"),
	ofURL("escaped space", "/a%20b", "/a%20b"),
	ofURL("two slashes", "//a", "//a"),
	ofURL("raw space", "/a b", "/a%20b"),
	ofURL("raw quote", `/a"b`, "/a%22b"),
	ofURL("raw letter", "/ü", "/%C3%BC"),
	{"ccid", triggerOf(cdni.Purge, cdni.Spec{Type: cdni.CCIDs, Values: []string{"red"}}), "/red/1.jpg /red/2.css /red/2.css?v=1 /blue/red/3.jpg"},
	{"folder", matching(cdni.Pattern, "https://w.test/red/*"), "/red/1.jpg /red/2.css /red/2.css?v=1"},
	{"prefix", matching(cdni.Pattern, "https://w.test/red*"), "/red/1.jpg /red/2.css /red/2.css?v=1 /reddish/1.jpg"},
	{"wildcard", matching(cdni.Pattern, "https://w.test/*/?.css"), "/red/2.css /red/2.css?v=1"},
	{"regex", matching(cdni.Regex, `^/[a-z]+/[13]\.jpg$`), "/red/1.jpg /reddish/1.jpg"},
	{"host", matching(cdni.Pattern, "https://*"), strings.Join(stock, " ")},
}

// fill returns once a cache serves an object, which some do a moment after their first answer.
func fill(t *testing.T, get func(string) string, url string) {
	t.Helper()
	eventually(t, url+" is cached", func() bool { return get(url) == "HIT" })
}

// A trigger removes exactly what it names, or fails and removes nothing.
func (s *subject) meets(t *testing.T, kind string, client *cdni.Client, c clause) {
	urls := []string{"https://wxtest/red/1.jpg", "https://wxtest/a"}
	// These know nothing of hosts, and Fastly purges a host only if its service has no other.
	if kind == "cloudfront" || kind == "gcore" || c.name == "ccid" && !slices.Contains(cacheKinds, kind) || kind == "fastly" && c.name == "host" {
		urls = nil
	}
	for _, rest := range stock {
		urls = append(urls, "https://w.test"+rest, "http://w.test"+rest)
	}
	for _, url := range urls {
		if !s.held[url] {
			fill(t, s.get, url)
		}
	}
	s.held = map[string]bool{}
	want, gone := abilities[kind].done, strings.Fields(c.gone)
	if slices.Contains(strings.Fields(abilities[kind].refuses), c.name) {
		want, gone = "failed espec@AS64501:0", nil
	}
	finish(t, client, create(t, client, c.trigger), want)
	twoCopies := slices.Contains([]string{"varnish", "nginx", "trafficserver", "http-purge", "cloudflare", "google-cloud-cdn", "webhook"}, kind)
	for _, url := range urls {
		_, rest, ours := strings.Cut(url, "://w.test")
		if ours && rest == oneObject[kind].alias {
			continue
		}
		named := slices.ContainsFunc(gone, func(other string) bool { return namedAs(kind, other) == namedAs(kind, rest) })
		wantMiss := ours && named && (twoCopies || strings.HasPrefix(url, "https"))
		got := s.get(url)
		s.held[url] = got == "HIT"
		if (got != "HIT") != wantMiss || got == "STALE" && !strings.HasPrefix(kind, "cit-") {
			t.Errorf("%s is a %s", url, got)
		}
	}
}

// waitsFor returns once a trigger is held up for a cause, and fails if it ends.
func waitsFor(t *testing.T, client *cdni.Client, location, cause string) {
	t.Helper()
	eventually(t, "the trigger says "+cause, func() bool {
		a, err := client.Get(t.Context(), location, cdni.Options{})
		if must(t, err); a.Status.State.Finished() {
			t.Fatalf("it has ended: %+v", a.Status)
		}
		return strings.Contains(a.Status.Reason, cause)
	})
}

func TestEveryDriverMeetsTheContract(t *testing.T) {
	t.Parallel()
	for _, k := range kinds.All {
		if _, listed := abilities[k.Name]; !listed {
			t.Errorf("%s has no row in abilities", k.Name)
		}
	}
	for kind, can := range abilities {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			s := newSubject(t, kind)
			p, client := transitTo(t, s.keys)
			probe := []string{"check", "--probe", "--config", p.configPath()}

			early := create(t, client, purge(page))
			waitsFor(t, client, early, "connection refused")
			expectOutput(t, probe, 1, "FAIL", "connection refused")
			s.up()
			finish(t, client, early, can.done)

			for _, c := range clauses {
				passesAsIs := kind == "webhook" || strings.HasPrefix(kind, "cit-")
				if !passesAsIs || !strings.HasPrefix(c.name, "raw") {
					t.Run(c.name, func(t *testing.T) { s.meets(t, kind, client, c) })
				}
			}

			const fresh = "https://w.test/fresh"
			warm := create(t, client, triggerOf(cdni.Preposition, purge(fresh).Specs[0]))
			if strings.Contains(can.refuses, "preposition") {
				finish(t, client, warm, "failed eunsupported@AS64501:0")
			} else if finish(t, client, warm, map[bool]string{false: can.done, true: "complete"}[kind == "http-purge"]); s.get(fresh) != "HIT" {
				t.Error("a prepositioned object is not cached")
			}

			expectOutput(t, probe, 0, "ok  edge  "+kind)
			wrong := strings.Replace(fake.Secret, "a", "b", 1)
			stranger, client := transitTo(t, strings.ReplaceAll(s.keys, fake.Secret, wrong))
			waitsFor(t, client, create(t, client, purge(page)), map[bool]string{false: "HTTP 40", true: "token"}[kind == "cloudflare"])
			if out, exit := tcdn(t, "check", "--probe", "--config", stranger.configPath()); exit != 1 || !strings.Contains(out, "FAIL") || strings.Contains(out+stranger.logged(), wrong) {
				t.Errorf("with a wrong credential, the probe gives %d and\n%s\nand the log has\n%s", exit, out, stranger.logged())
			}
			for _, rest := range stock {
				if s.get("https://w.test"+rest) != "HIT" {
					t.Errorf("a probe or a stranger has purged %s", rest)
				}
			}

			t.Run("read back", func(t *testing.T) {
				_, client := transitTo(t, s.keys+", verify: "+s.verify)
				if status := finish(t, client, create(t, client, purge(page)), can.done); status.Verified != (cdni.Verification{Fresh: 1}) {
					t.Errorf("%+v", status)
				}
			})
		})
	}
}
