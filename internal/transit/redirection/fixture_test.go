package redirection

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver/cit"
	"github.com/tcdn/tcdn/internal/testassert"
	"github.com/tcdn/tcdn/internal/transit/capabilities"
	"github.com/tcdn/tcdn/internal/transit/footprint"
	"github.com/tcdn/tcdn/internal/transit/signing"
	tt "github.com/tcdn/tcdn/internal/transit/transittest"
	"go.uber.org/zap"
)

const (
	studioPID = "AS64496:1"
	ownPID    = "AS64500:0"
	viewer    = "192.0.2.7"
	page      = "https://w.test/a"
	atEast    = "https://east.cdn.test/w.test/a"
	atWest    = "https://west.cdn.test/w.test/a"

	studio = `upstreams: [{name: studio, pid: "` + studioPID + `", token: s, hosts: [w.test, x.test]}]` + "\n"
)

// A config may name @east, @west and @north, which are CDNs whose request routers are in memory. @direct has none.
var entries = strings.NewReplacer(
	"@east", `name: east, pid: "AS64501:0", kind: cit-v2, url: "https://east", redirection: "https://east/ri"`,
	"@west", `name: west, pid: "AS64502:0", kind: cit-v2, url: "https://west", redirection: "https://west/ri"`,
	"@north", `name: north, pid: "AS64503:0", kind: cit-v2, url: "https://north", redirection: "https://north/ri"`,
	"@direct", `name: east, pid: "AS64501:0", kind: cit-v2, url: "https://east"`,
)

func parseConfig(t testing.TB, dir, file string) *config.Config {
	t.Helper()
	c, problems := config.Parse(filepath.Join(dir, "tcdn.yaml"), []byte("pid: "+ownPID+"\n"+entries.Replace(file)), os.LookupEnv, []config.Kind{cit.Kind(cdni.V2).Kind})
	if c == nil {
		t.Fatal(problems)
	}
	return c
}

// keyFolder returns a folder with the key sets studio.jwks and east.jwks.
func keyFolder(t testing.TB) string {
	t.Helper()
	dir := t.TempDir()
	for name, letter := range map[string]string{"studio.jwks": "A", "east.jwks": "E"} {
		testassert.Must(t, os.WriteFile(filepath.Join(dir, name), []byte(`{"kty":"oct","k":"`+strings.Repeat(letter, 43)+`"}`), 0o600))
	}
	return dir
}

// cdn is a downstream. It sends user agents to NAME.cdn.test/HOST/PATH.
type cdn struct {
	name          string
	advertisement *capabilities.Advertisement
	// reply, if it is set, is its answer: the status, a space and the body.
	reply, cacheControl string
	scope               []string
	requests            []string
}

func (c *cdn) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body) // It is in memory.
	c.requests = append(c.requests, string(body))
	w.Header().Set("Cache-Control", c.cacheControl)
	if c.reply != "" {
		status, _ := strconv.Atoi(c.reply[:3]) // WriteHeader panics on a zero.
		w.WriteHeader(status)
		_, _ = io.WriteString(w, c.reply[3:])
		return
	}
	answer := &Response{Scope: Scope{c.scope}, DNS: &DNSAnswer{CNAME: []string{c.name + ".cdn.test"}}}
	if req, refusal := Standard.ParseRequest(body); refusal != nil {
		answer.Error = refusal
	} else if req.HTTP != nil {
		answer.DNS, answer.HTTP = nil, &HTTPAnswer{Status: http.StatusFound, Location: strings.Replace(req.HTTP.URI, "://", "://"+c.name+".cdn.test/", 1)}
	}
	_, _ = w.Write(Standard.WriteResponse(answer))
}

// asked returns the requests since its last call.
func (c *cdn) asked() []string {
	requests := c.requests
	c.requests = nil
	return requests
}

// fixture is a router with its downstreams, as the upstream studio sees it.
type fixture struct {
	*Router
	t    *testing.T
	cdns map[string]*cdn
}

func newFixture(t *testing.T, file string) *fixture {
	t.Helper()
	f, c := &fixture{t: t, cdns: map[string]*cdn{}}, parseConfig(t, keyFolder(t), file)
	parts := Parts{Count: func(string, string) {}, Log: zap.NewNop(), Verifiers: map[string]*signing.Verifier{}}
	for _, u := range c.Upstreams {
		if u.Signing.Set != nil {
			parts.Verifiers[u.Name] = &signing.Verifier{Keys: signing.Fixed(u.Signing.Set)}
		}
	}
	for _, d := range c.Downstreams {
		one := &cdn{name: d.Name}
		f.cdns[d.Name] = one
		target := &Target{
			Downstream: d, Link: tt.Network{d.Name: one}.Link(d.URL),
			State: State{Up: func() bool { return true }, Advertisement: func() *capabilities.Advertisement { return one.advertisement }},
		}
		if s := d.Signing; s.Set != nil {
			target.Signer = &signing.Signer{Keys: signing.Fixed(s.Set), Issuer: s.Issuer, Attribute: s.Attribute}
		}
		parts.Targets = append(parts.Targets, target)
	}
	f.Router = New(c, parts)
	return f
}

func (f *fixture) advertise(downstream string, all ...string) {
	f.t.Helper()
	a, err := capabilities.Read([]byte(tt.Advertisement(all...)), "")
	testassert.Must(f.t, err)
	f.cdns[downstream].advertisement = a
}

func (f *fixture) answer(request string) (*Result, *Error) {
	req, refusal := Standard.ParseRequest([]byte(request))
	if refusal != nil {
		return nil, refusal
	}
	return f.Answer(f.t.Context(), "studio", req)
}

// where returns the location, the CNAME or the address, or else the error code.
func (f *fixture) where(request string) string {
	result, refusal := f.answer(request)
	switch {
	case refusal != nil:
		return fmt.Sprint("error ", refusal.Code)
	case result.HTTP != nil:
		return result.HTTP.Location
	case result.DNS.A != nil:
		return fmt.Sprint("A ", result.DNS.A)
	}
	return strings.Join(result.DNS.CNAME, " ")
}

// result is for a request that must be answered.
func (f *fixture) result(request string) *Result {
	f.t.Helper()
	result, refusal := f.answer(request)
	if refusal != nil {
		f.t.Fatalf("%s: %v: %v", request, refusal, refusal.Cause)
	}
	return result
}

// offered returns the lines of the router's offer that start with a word.
func (f *fixture) offered(word string) []string {
	offer := &capabilities.Offer{Areas: map[capabilities.Ability][]footprint.Area{}}
	f.Offer("studio", offer)
	return slices.DeleteFunc((&capabilities.Advertisement{Areas: offer.Areas}).Lines(), func(line string) bool { return !strings.HasPrefix(line, word) })
}

// byHTTP returns a request from studio. Each of more is a further member.
func byHTTP(client, uri string, more ...string) string {
	return strings.Join(append([]string{fmt.Sprintf(`{"http":{"c-ip":%q,"cs-uri":%q,"cs-method":"GET","cs-version":"HTTP/1.1"},"cdn-path":[%q]`, client, uri, studioPID)}, more...), ",") + "}"
}

// byDNS returns a request for w.test from studio.
func byDNS(subnet string) string {
	return fmt.Sprintf(`{"dns":{"resolver-ip":"198.51.100.53","c-subnet":%q,"qtype":"A","qclass":"IN","qname":"w.test"},"cdn-path":[%q]}`, subnet, studioPID)
}
