package scenario

import (
	"encoding/json"
	"maps"
	"net/http"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/getkin/kin-openapi/openapi3"
	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
	"github.com/tcdn/tcdn/internal/operator/console"
	"github.com/tcdn/tcdn/internal/operator/telemetry"
	"github.com/tcdn/tcdn/internal/server"
	"github.com/tcdn/tcdn/store"
)

func description(w *world) *openapi3.T {
	doc, err := openapi3.NewLoader().LoadFromData(console.OpenAPI)
	w.must(err)
	w.must(doc.Validate(w.Context()))
	return doc
}

func TestOpenAPIHasEveryRoute(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2)
		c := w.tcdn("downstreams: [{@east}]").load("downstreams: [{@east}]")
		meters, err := telemetry.New(c, nil, zap.NewNop())
		w.must(err)
		records, err := store.Open(filepath.Join(w.TempDir(), "tcdn.db"), store.Options{})
		w.must(err)
		defer func() { w.must(records.Close()) }()
		core, err := cascade.New(cascade.Config{PID: c.PID}, records, zap.NewNop())
		w.must(err)
		s := server.New(c, server.Parts{Cascade: core, Store: records, Telemetry: meters}, zap.NewNop())
		aliases := strings.NewReplacer("/OC/CMI/name/default/triggers/1.1", "/v2/triggers", "/OC/CMI/name/default", "/v2", "/OC/CMI", "/v1", "/OC/CI/V2_14", "/v2", "/OC/CI/V2", "/v2",
			"/OC/CI", "/v1", "/OC/FCI/advertisement", "/fci", "/OC/RRI/routing_request", "/ri", "/label/", "/labels/", "/console/", "/")
		routes := map[string]bool{}
		for _, r := range append(s.Routes(), s.Admin().Routes()...) {
			if r.Path != "/" && r.Path != "/console" && !strings.Contains(r.Path, "/assets/") && !strings.HasSuffix(r.Path, "*") {
				routes[regexp.MustCompile(`:(\w+)`).ReplaceAllString(aliases.Replace(r.Path), "{$1}")] = true
			}
		}
		same(w, "the paths", slices.Sorted(maps.Keys(description(w).Paths.Map())), slices.Sorted(maps.Keys(routes)))
	})
}

// openapi-typescript makes a member with a default required, and allows no member in an object that describes none.
func TestOpenAPIHasNothingThatMisleadsAGenerator(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		seen := map[*openapi3.Schema]bool{}
		var check func(at string, ref *openapi3.SchemaRef)
		check = func(at string, ref *openapi3.SchemaRef) {
			if ref == nil || seen[ref.Value] {
				return
			}
			s := ref.Value
			seen[s] = true
			if s.Default != nil {
				w.Errorf("%s has a default", at)
			}
			if s.Type.Is("object") && len(s.Properties) == 0 && s.AdditionalProperties == (openapi3.AdditionalProperties{}) {
				w.Errorf("%s is an object that can have no members", at)
			}
			for name, property := range s.Properties {
				check(at+"."+name, property)
			}
			for _, part := range slices.Concat(s.AllOf, s.OneOf, openapi3.SchemaRefs{s.Items}) {
				check(at, part)
			}
		}
		for name, s := range description(w).Components.Schemas {
			check(name, s)
		}
	})
}

// undescribed returns the members of a value that none of its schemas has.
func undescribed(at string, value json.RawMessage, schemas ...*openapi3.SchemaRef) (members []string) {
	properties, elements := map[string][]*openapi3.SchemaRef{}, []*openapi3.SchemaRef{}
	for i := 0; i < len(schemas); i++ {
		s := schemas[i].Value
		if schemas = slices.Concat(schemas, s.AllOf, s.OneOf); s.Items != nil {
			elements = append(elements, s.Items)
		}
		for name, property := range s.Properties {
			properties[name] = append(properties[name], property)
		}
	}
	var object map[string]json.RawMessage
	var array []json.RawMessage
	if json.Unmarshal(value, &object) == nil && len(properties) > 0 {
		for name, member := range object {
			if properties[name] == nil {
				members = append(members, at+"."+name)
			}
			members = append(members, undescribed(at+"."+name, member, properties[name]...)...)
		}
	} else if json.Unmarshal(value, &array) == nil {
		for _, element := range array {
			members = append(members, undescribed(at, element, elements...)...)
		}
	}
	return members
}

func TestEveryOperationAnswersAsOpenAPISays(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east, west := w.router("east"), w.edge("west", cdni.V1)
		logs := w.shelf("east-secret", map[string]string{"/feed": feedOf("", 1), "/1": logFile(1, "https://e.test/a"), "/2": logFile(2, "https://e.test/b")})
		p := w.tcdn(`downstreams: [{@east, logging: {url: "http://127.0.0.1:7000/feed", refresh: 1h}, rewrite: [{from: w.test, to: e.test}]}, {@west, after: [east]}]` + twoUpstreams +
			"\nadvertise: true\nadmin: {listen: \"" + adminAddress + "\", token: admin-token}")
		doc, tried := description(w), map[*openapi3.Operation]bool{}
		fits := func(what, body string, media *openapi3.MediaType) {
			w.Helper()
			if media == nil {
				w.Fatalf("%s: its media type is not described", what)
			}
			if media.Schema != nil && !media.Schema.Value.Type.Is("string") {
				if err := media.Schema.Value.VisitJSON(decode[any](w, body)); err != nil {
					w.Errorf("%s: %v", what, err)
				}
				same(w, what+": members that are not described", undescribed("", []byte(body), media.Schema), nil)
			}
		}
		// try takes a route and its query, a body, and then the route's parameters.
		try := func(status int, method, route, body string, parameters ...string) (id string) {
			w.Helper()
			template, _, _ := strings.Cut(route, "?")
			item, c := doc.Paths.Value(template), w.operator().as("admin-token")
			if item.Servers != nil {
				c = p.as("studio-token")
			}
			url := regexp.MustCompile(`\{\w+\}`).ReplaceAllStringFunc(route, func(string) (value string) {
				value, parameters = parameters[0], parameters[1:]
				return value
			})
			operation, what := item.GetOperation(method), method+" "+route
			if tried[operation] = true; body != "" && status < 400 {
				fits(what+": the request", body, operation.RequestBody.Value.Content["application/json"])
			}
			if operation.Security == nil {
				same(w, what+" with no token", c.as("").do(method, url, body).code, http.StatusUnauthorized)
			}
			a := c.do(method, url, body)
			same(w, what, a.code, status)
			described := operation.Responses.Value(strconv.Itoa(a.code))
			if described == nil && a.code >= 400 {
				described = operation.Responses.Default()
			}
			if a.body != "" {
				fits(what, a.body, described.Value.Content.Get(a.header.Get("Content-Type")))
			}
			w.pass(5 * time.Second)
			return path.Base(a.header.Get("Location"))
		}
		const get, post = http.MethodGet, http.MethodPost
		try(200, post, "/ri", byHTTP(viewer, page, `"max-hops":4`))
		try(200, post, "/ri", byDNS("w.test", "192.0.2.0/24"))
		try(500, post, "/ri", byHTTP(viewer, page, `"max-hops":0`))
		w.pass(25 * time.Hour)
		logs.put("/feed", feedOf("", 2))
		w.pass(2 * time.Hour)
		try(200, get, "/li", "")
		try(200, get, "/li/archive/{page}", "", "1")
		try(404, get, "/li/archive/{page}", "", "2")
		try(200, get, "/li/files/{page}/{name}", "", "1", path.Base(p.as("studio-token").files()[0]))
		west.Misbehave(endcdn.Faults{Refuse: "/a"})
		old := try(201, post, "/v1/triggers", purgeV1(page))
		failed := try(201, post, "/v2/triggers", v2("purge", urlsSpec(page), `"labels":["a=b"]`, `"cdn-path":`+quoted(studio)))
		try(400, post, "/v2/triggers", `{"action":7}`)
		generic := v2("purge", urlsSpec(page+"3"), `"extensions":[{"cit-extension-type":"execution-policy","cit-extension-value":{"priority":5}}]`)
		try(201, post, "/v2/triggers", generic)
		try(201, post, "/v2/triggers", strings.ReplaceAll(generic, "cit-", "generic-trigger-"))
		ext := try(201, post, "/v1/triggers", `{"trigger.v2":{"type":"purge","content.regexs":[{"regex":"^https://w\\.test/(a|b)+$"}]},"cdn-path":`+quoted(studio)+`}`)
		try(200, get, "/v1/triggers/{id}", "", ext)
		try(201, post, "/api/triggers/{id}/legs/{leg}/retry", "", failed, "1")
		try(409, post, "/api/triggers/{id}/legs/{leg}/retry", "", failed, "0")
		try(201, post, "/purge", `{"urls":["`+page+`"],"priority":5}`)
		try(200, get, "/api/failures", "")
		try(200, post, "/api/failures/dismiss?note=why&trigger="+old, "")
		try(200, get, "/api/triggers/{id}", "", old)
		try(200, post, "/api/downstreams/{name}/backfill?dry-run=true", "", "east")
		replay := try(200, post, "/api/downstreams/{name}/retry?since=1h", "", "west")
		try(200, get, "/api/replays/{id}", "", replay)
		try(200, post, "/api/replays/{id}/stop", "", replay)
		try(422, post, "/api/reload", "")
		east.Misbehave(endcdn.Faults{Status: http.StatusBadGateway})
		open, other := try(201, post, "/v2/triggers", purgeV2(page)), try(201, post, "/v2/triggers", purgeV2(page+"2"))
		try(204, post, "/api/downstreams/{name}/pause", "", "west")
		for _, route := range []string{
			"/api/overview", "/api/triggers", "/api/triggers?limit=1", "/api/triggers?q=nothing", "/api/openapi.yaml", "/metrics", "/backup", "/healthz", "/readyz", "/fci",
			"/api/replays", "/api/history", "/api/audit?limit=1",
			"/v1/triggers", "/v1/triggers/pending", "/v1/triggers/active", "/v1/triggers/complete", "/v1/triggers/failed", "/v2/triggers", "/v2/triggers/all?status=extended",
		} {
			try(200, get, route, "")
		}
		try(204, post, "/api/downstreams/{name}/resume", "", "west")
		try(200, get, "/v2/triggers/state/{state}", "", "failed")
		try(200, get, "/v2/triggers/labels/{label}", "", "a=b")
		try(200, get, "/v1/triggers/{id}", "", old)
		try(200, get, "/v1/triggers/{id}/downstreams", "", old)
		try(200, get, "/v1/triggers/{id}/tree?depth=1", "", old)
		for _, id := range []string{failed, open} {
			for _, route := range []string{"/api/triggers/{id}", "/v2/triggers/{id}?status=extended", "/v2/triggers/{id}/downstreams", "/v2/triggers/{id}/tree", "/api/triggers/{id}/tree"} {
				try(200, get, route, "", id)
			}
		}
		try(200, post, "/api/explain?upstream=studio", purgeV2(page))
		try(200, post, "/api/explain?upstream=news", purgeV2(page))
		try(400, post, "/api/explain", purgeV2(page))
		east.Misbehave(endcdn.Faults{})
		try(200, post, "/api/triggers/{id}/cancel", "", open)
		try(200, post, "/v2/triggers/{id}", `{"state":"cancelled"}`, failed)
		try(200, post, "/v1/triggers", `{"cancel":["`+p.base+"/v1/triggers/"+old+`"],"cdn-path":`+quoted(studio)+`}`)
		try(204, http.MethodDelete, "/v1/triggers/{id}", "", old)
		try(204, http.MethodDelete, "/v2/triggers/{id}", "", other)
		try(200, get, "/api/triggers/{id}", "", other)
		try(200, get, "/api/triggers/{id}/receipt", "", failed)
		try(200, get, "/api/triggers/{id}/receipt?format=text", "", other)
		try(200, get, "/api/purged?url="+page, "")
		try(422, get, "/api/purged?url=part", "")
		const shop = `{"upstreams": [{"name": "shop", "pid": "AS64499:1", "token": "t", "hosts": ["shop.test"], "daily-items": 5}]}`
		try(200, http.MethodPut, "/api/customers/{name}?dry-run=true", shop, "shop")
		try(201, http.MethodPut, "/api/customers/{name}", shop, "shop")
		try(422, http.MethodPut, "/api/customers/{name}", shop, "copy")
		try(200, post, "/api/customers/{name}/rotate?keep-old=true", "", "shop")
		try(200, post, "/api/customers/{name}/retire", "", "shop")
		try(200, get, "/api/customers/{name}", "", "shop")
		try(200, get, "/api/triggers/{id}/receipt", "", try(201, post, "/api/upstreams/{name}/purge", `{"urls":["`+shopPage+`"]}`, "shop"))
		for _, route := range []string{"/api/customers", "/api/usage", "/api/usage?format=csv", "/api/overview", "/api/audit"} {
			try(200, get, route, "")
		}
		try(204, http.MethodDelete, "/api/customers/{name}", "", "shop")

		for route, item := range doc.Paths.Map() {
			for method, operation := range item.Operations() {
				if !tried[operation] {
					w.Errorf("%s %s was not tried", method, route)
				}
			}
		}
	})
}
