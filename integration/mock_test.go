package integration

import (
	"io"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/mock"
)

// startMock returns its origin, and the entry for a config that it has printed.
func startMock(t *testing.T, args ...string) (origin, entry string, stop func() string) {
	t.Helper()
	m, stop := background(t, `(?s)- (\{name: mock.*\})\n.*curl .* (http://\S+)/logo.png`, append([]string{"mock", "--listen", "127.0.0.1:0", "--host", "w.test"}, args...)...)
	return m[2], m[1], stop
}

// viewed returns X-Cache and the body of an object of w.test.
func viewed(t *testing.T, origin, path string) string {
	t.Helper()
	req, err := http.NewRequest(http.MethodGet, origin+path, http.NoBody)
	must(t, err)
	req.Host, req.Close = "w.test", true
	resp, err := http.DefaultClient.Do(req)
	must(t, err)
	body, err := io.ReadAll(resp.Body)
	must(t, err)
	must(t, resp.Body.Close())
	return resp.Header.Get("X-Cache") + " " + strings.TrimSpace(string(body))
}

func TestAMockOfEachKindIsPurgedByTheEntryThatItPrints(t *testing.T) {
	t.Parallel()
	for _, kind := range mock.Kinds() {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			origin, entry, stop := startMock(t, kind)
			p := newProcess(t, "AS64500:0").configure(studio + "downstreams: [" + entry + "]").start()
			got := []string{viewed(t, origin, "/a"), viewed(t, origin, "/a"), viewed(t, origin, "/b")}
			create(t, p.client(cdni.V2, ""), purge(page))
			eventually(t, "the object is gone", func() bool { return viewed(t, origin, "/a") == "MISS This is a." })
			if got = append(got, viewed(t, origin, "/b")); !slices.Equal(got, []string{"MISS This is a.", "HIT This is a.", "MISS This is b.", "HIT This is b."}) {
				t.Errorf("got %q", got)
			}
			if out := stop(); !strings.Contains(out, "  POST /") || !strings.Contains(out, "GET http://w.test/b: 200 HIT") {
				t.Errorf("its log is\n%s", out)
			}
		})
	}
}

func TestAMockHasTheFaultsOfItsFlags(t *testing.T) {
	t.Parallel()
	source := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { _, _ = io.WriteString(w, r.Host+r.URL.Path) }))
	defer source.Close()
	har := filepath.Join(t.TempDir(), "mock.har")
	origin, entry, stop := startMock(t, "v1", "--status", "503", "--times", "1", "--loses-answers", "1", "--refuses", "bad", "--origin", source.URL, "--capture", har)
	c := newProcess(t, "AS64500:0").configure(studio+"downstreams: ["+entry+"]").start().client(cdni.V2, "")
	finish(t, c, create(t, c, purge(page, page+"bad")), "failed ecdn@AS64501:0")
	if got := viewed(t, origin, "/a"); got != "MISS w.test/a" {
		t.Errorf("from the origin: %q", got)
	}
	out := stop()
	if want := []string{"to cit-v1: POST 503", "to cit-v1: POST 0", "to cit-v1: POST 201"}; !slices.Equal(exchangesIn(t, har)[:3], want) || !strings.Contains(out, "cdn-path AS64496:1 > AS64500:0") {
		t.Errorf("got %q and\n%s", exchangesIn(t, har), out)
	}
	expectOutput(t, []string{"mock", "varnish"}, 1, "there is no mock of kind", "cit-v2")
	expectOutput(t, []string{"mock", "--flapping", "2s"}, 1, "such as 2s/5s")
}

func TestAMockServesTheUsualRoutesOfItsDialect(t *testing.T) {
	t.Parallel()
	for dialect, route := range map[cdni.Dialect]string{
		cdni.V1: "/OC/CI/triggers", cdni.Ext: "/v1/triggers", cdni.V2: "/v2/triggers", cdni.SVTA: "/OC/CMI/name/default/triggers", cdni.Draft14: "/OC/CI/V2_14/triggers",
	} {
		t.Run(string(dialect), func(t *testing.T) {
			t.Parallel()
			origin, _, stop := startMock(t, string(dialect))
			c := &cdni.Client{Root: origin + route, Dialect: dialect}
			link := create(t, c, purge(page))
			if !strings.HasPrefix(link, c.Root+"/") {
				t.Errorf("the trigger is at %s", link)
			}
			finish(t, c, link, "complete")
			if _, list, err := c.Read(t.Context(), http.MethodGet, c.Root+"/state/complete"); err != nil || !strings.Contains(string(list), `"`+route+`/0"`) {
				t.Errorf("the collection is %s, %v", list, err)
			}

			c.Root = origin + "/api/triggers"
			if _, err := c.Create(t.Context(), purge(page), cdni.Options{}); err == nil || !strings.Contains(err.Error(), "405") || !strings.Contains(err.Error(), route) {
				t.Errorf("a trigger at another path: %v", err)
			}
			if out := stop(); !strings.Contains(out, "tcdn purge --server "+origin+"/triggers --dialect "+string(dialect)+" ") || strings.Contains(out, "note:") {
				t.Errorf("its log is\n%s", out)
			}
		})
	}
}

func TestAMockModifiesAPendingTriggerAndNotesAWrongMediaType(t *testing.T) {
	t.Parallel()
	origin, _, stop := startMock(t)
	post := func(path, body string) string {
		resp, err := http.Post(origin+path, "text/plain", strings.NewReader(body))
		must(t, err)
		answer, err := io.ReadAll(resp.Body)
		must(t, err)
		must(t, resp.Body.Close())
		return resp.Status + " " + string(answer)
	}
	specs := func(url string) string {
		return `"specs":[{"trigger-subject":"content","cit-spec-type":"urls","cit-spec-value":{"urls":["` + url + `"]}}]`
	}
	post("/triggers", `{"action":"purge",`+specs(page)+`,"extensions":[{"cit-extension-type":"time-policy","cit-extension-value":{"utc-window":{"start":"9999-01-01T00:00:00Z"}}}]}`)
	if got := post("/triggers/0", "{"+specs(page+"2")+`,"labels":["a=b"]}`); !strings.HasPrefix(got, "200") || !strings.Contains(got, specs(page+"2")) || !strings.Contains(got, "a=b") {
		t.Errorf("a pending trigger: %s", got)
	}
	post("/triggers", `{"action":"purge",`+specs(page)+"}")
	if got := post("/triggers/1", "{"+specs(page+"2")+"}"); !strings.HasPrefix(got, "409") {
		t.Errorf("a finished trigger: %s", got)
	}
	if out := stop(); strings.Count(out, `note: Content-Type is "text/plain", and should be "application/cdni; ptype=ci-trigger.v2"`) != 4 {
		t.Errorf("its log is\n%s", out)
	}
}
