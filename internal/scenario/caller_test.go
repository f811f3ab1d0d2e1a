package scenario

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strings"
	"time"
)

// caller makes requests as one upstream. It reads answers with encoding/json,
// so that package cdni is not the judge of its own output.
type caller struct {
	w           *world
	base, token string
}

func (c caller) as(token string) caller {
	c.token = token
	return c
}

type answer struct {
	code   int
	header http.Header
	body   string
}

// do takes headers as "Name: value". The Content-Type is JSON unless one is given.
func (c caller) do(method, url, body string, headers ...string) answer {
	c.w.Helper()
	if strings.HasPrefix(url, "/") {
		url = c.base + url
	}
	req, err := http.NewRequest(method, url, strings.NewReader(body))
	c.w.must(err)
	req.Header.Set("Content-Type", "application/json")
	if c.token != "" {
		req.Header.Set("Authorization", "Bearer "+c.token)
	}
	for _, h := range headers {
		name, value, _ := strings.Cut(h, ": ")
		req.Header.Set(name, value)
	}
	do := c.w.client.Do
	if req.Host = req.Header.Get("Host"); req.Host != "" { // It is a user agent's, and where it is sent is no server.
		do = c.w.client.Transport.RoundTrip
	}
	resp, err := do(req)
	c.w.must(err)
	text, err := io.ReadAll(resp.Body)
	c.w.must(err)
	c.w.must(resp.Body.Close())
	return answer{resp.StatusCode, resp.Header, string(text)}
}

func (c caller) get(url string, headers ...string) answer {
	c.w.Helper()
	return c.do(http.MethodGet, url, "", headers...)
}

func (c caller) post(url, body string, headers ...string) answer {
	c.w.Helper()
	return c.do(http.MethodPost, url, body, headers...)
}

// create posts a trigger to the root of its edition, and returns its URL.
func (c caller) create(body string, headers ...string) string {
	c.w.Helper()
	root := "/v2/triggers"
	if strings.HasPrefix(body, `{"trigger`) {
		root = "/v1/triggers"
	}
	a := c.post(root, body, headers...)
	if a.code != http.StatusCreated {
		c.w.Fatalf("POST %s: %d %s", root, a.code, a.body)
	}
	return a.header.Get("Location")
}

// cancel asks in the trigger's own edition.
func (c caller) cancel(url string) answer {
	c.w.Helper()
	if strings.Contains(url, "/v1/") {
		return c.post("/v1/triggers", fmt.Sprintf(`{"cancel":[%q],"cdn-path":[%q]}`, url, studio))
	}
	return c.post(url, `{"state":"cancelled"}`)
}

type href struct {
	Href string `json:"href"`
}

type fault struct {
	Error       string            `json:"error"`
	Description string            `json:"description"`
	CDNID       string            `json:"cdn-id"`
	CDN         string            `json:"cdn"`
	URLs        []string          `json:"content.urls"`
	Patterns    []json.RawMessage `json:"content.patterns"`
	Specs       []json.RawMessage `json:"specs"`
	Extensions  []json.RawMessage `json:"extensions"`
	Objects     []href            `json:"objects"`
}

// resource has the members of a status in every dialect.
type resource struct {
	State     string            `json:"state"`
	Status    string            `json:"status"`
	Reason    string            `json:"state-reason"`
	Ctime     int64             `json:"ctime"`
	Mtime     int64             `json:"mtime"`
	Etime     int64             `json:"etime"`
	Trigger   json.RawMessage   `json:"trigger"`
	Specs     []json.RawMessage `json:"specs"`
	Labels    []string          `json:"labels"`
	Errors    []fault           `json:"errors"`
	ExtErrors []fault           `json:"errors.v2"`
	Count     *int              `json:"total-objects-count"`
	Nodes     *int              `json:"total-nodes-count"`
	Objects   []href            `json:"objects"`
	Widened   []fault           `json:"tcdn-widened"`
	Verified  map[string]int    `json:"tcdn-verified"`
}

// String is the state, and then each error as code@PID. For a code that edition 1 lacks, it has the one that starts the description.
func (r resource) String() string {
	s := r.State + r.Status
	for _, e := range append(r.Errors, r.ExtErrors...) {
		if meant := regexp.MustCompile(`^(e[a-z]+)(: |$)`).FindStringSubmatch(e.Description); meant != nil && r.Status != "" && strings.EqualFold(e.Error, "ereject") {
			e.Error = meant[1]
		}
		s += " " + e.Error + "@" + e.CDNID + e.CDN
	}
	return s
}

func decode[T any](w *world, text string) (v T) {
	w.Helper()
	if err := json.Unmarshal([]byte(text), &v); err != nil {
		w.Fatalf("%v in %q", err, text)
	}
	return v
}

func (c caller) read(url string) resource {
	c.w.Helper()
	a := c.get(url)
	if a.code != http.StatusOK {
		c.w.Fatalf("GET %s: %d %s", url, a.code, a.body)
	}
	return decode[resource](c.w, a.body)
}

// expect lets two polls go by, and checks a trigger's state and errors.
func (c caller) expect(url, want string) resource {
	c.w.Helper()
	c.w.pass(2500 * time.Millisecond)
	r := c.read(url)
	if r.String() != want {
		c.w.Fatalf("the trigger is %q, want %q\n%s", r, want, c.get(url).body)
	}
	return r
}

func (c caller) listed(url string) []string {
	c.w.Helper()
	list := decode[struct {
		V1 []string `json:"triggers"`
		V2 []string `json:"trigger-urls"`
	}](c.w, c.get(url).body)
	if (list.V1 == nil) == (list.V2 == nil) {
		c.w.Fatalf("%s has not exactly one list", url)
	}
	return append(list.V1, list.V2...)
}

func quoted(values ...string) string {
	text, _ := json.Marshal(values) // Strings always encode.
	return string(text)
}

func spec(kind, value string) string {
	return `{"trigger-subject":"content","cit-spec-type":"` + kind + `","cit-spec-value":` + value + `}`
}

func urlsSpec(urls ...string) string { return spec("urls", `{"urls":`+quoted(urls...)+`}`) }

// v2 returns a trigger. Each of more is a further member.
func v2(action, specs string, more ...string) string {
	return strings.Join(append([]string{`{"action":"` + action + `","specs":[` + specs + `]`}, more...), ",") + "}"
}

func v1(action, members string, path ...string) string {
	if path == nil {
		path = []string{studio}
	}
	return `{"trigger":{"type":"` + action + `",` + members + `},"cdn-path":` + quoted(path...) + `}`
}

func purgeV2(urls ...string) string { return v2("purge", urlsSpec(urls...)) }

func purgeV1(urls ...string) string { return v1("purge", `"content.urls":`+quoted(urls...)) }

// editions has a maker of purges for each edition.
var editions = map[string]func(urls ...string) string{"v1": purgeV1, "v2": purgeV2}

const page = "https://w.test/a"
