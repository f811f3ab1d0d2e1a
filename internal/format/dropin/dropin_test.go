package dropin

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/rewrite"
)

func studio() Tenant {
	owns, _ := rewrite.ParseScope("w.test", "v.w.test", "b.test")
	return Tenant{Name: "studio", Owns: owns, Zones: map[string][]string{"W": {"w.test"}, "V": {"v.w.test"}, "12": {"w.test", "b.test"}}}
}

// read takes "METHOD TARGET | Name: value | … | body".
func read(tenant Tenant, request string) (*Vendor, *Call, error) {
	lines := strings.Split(request, " | ")
	r := &Request{Host: "w.test", Header: http.Header{}, Tenant: tenant, Reserve: func(int) error { return nil }}
	r.Method, r.Target, _ = strings.Cut(lines[0], " ")
	for _, line := range lines[1:] {
		if name, value, isHeader := strings.Cut(line, ": "); isHeader && !strings.ContainsAny(name, `{<"`) {
			r.Header.Add(name, value)
		} else {
			r.Body = []byte(line)
		}
	}
	v := For(r.Method, r.Target, r.Header)
	if v == nil {
		return nil, nil, errors.New("no vendor's")
	}
	call, err := v.Read(r)
	return v, call, err
}

var someID = uuid.MustParse("01900000-0000-7000-8000-000000000001")

// meaning returns a call's trigger in a few words, its refusal or, for a read, its answer.
func meaning(tenant Tenant, request string) string {
	_, call, err := read(tenant, request)
	if e, ok := errors.AsType[*Error](err); ok {
		return fmt.Sprint(e.Status, " ", e.Detail)
	}
	if err != nil {
		return err.Error()
	}
	if call.Trigger == nil {
		a, _ := call.Answer(Outcome{})
		return string(a.Body)
	}
	words := []string{string(call.Trigger.Action)}
	for _, s := range call.Trigger.Specs {
		for _, item := range s.Items() {
			words = append(words, map[cdni.SpecType]string{cdni.CCIDs: "#", cdni.Pattern: "~"}[s.Type]+item)
		}
		if s.Type == cdni.Pattern && (s.Match.IgnoresCase() || s.Match.IgnoresQuery() == strings.Contains(s.Match.Expr, "$?")) {
			words = append(words, "with the wrong flags")
		}
	}
	for _, e := range call.Trigger.Extensions {
		words = append(words, string(e.Value))
	}
	return strings.Join(words, " ")
}

func batch(paths ...string) string {
	return fmt.Sprintf("<InvalidationBatch><CallerReference>r</CallerReference><Paths><Quantity>%d</Quantity><Items><Path>%s</Path></Items></Paths></InvalidationBatch>",
		len(paths), strings.Join(paths, "</Path><Path>"))
}

const (
	purgeCache    = "POST /client/v4/zones/W/purge_cache | "
	invalidations = "POST /2020-05-31/distribution/W/invalidation | "
)

// purges has what each request selects.
var purges = map[string]string{
	"POST /purge/w.test/a%2Fb/?x=1&y=%20":                                    "purge https://w.test/a%2Fb/?x=1&y=%20",
	"POST /purge/http://w.test/a | Fastly-Soft-Purge: 1":                     "invalidate http://w.test/a",
	"POST /purge/https:/w.test//a | Fastly-Soft-Purge: 0":                    "purge https://w.test//a",
	"POST /purge/w.test%2Fa%2520b":                                           "purge https://w.test/a%20b",
	"POST /purge/w.test/?fields=a*b":                                         "purge https://w.test/?fields=a*b",
	"PURGE /service/x | Fastly-Key: k":                                       "purge https://w.test/service/x",
	"POST /service/W/purge/a%2Fb/c | Fastly-Soft-Purge: 1":                   `invalidate #a/b/c {"hosts":["w.test"]}`,
	`POST /service/W/purge | Surrogate-Key: a  b | {"surrogate_keys":["c"]}`: `purge #a #b #c {"hosts":["w.test"]}`,
	"POST /service/12/purge_all | Fastly-Soft-Purge: 1":                      "purge ~https://w.test/* ~https://b.test/*",

	purgeCache + `{"files":["https://W.test:443/a",{"url":"https://w.test/b","headers":{"Origin":"x"}}],"purge_everything":false}`: "purge https://W.test:443/a https://w.test/b",
	purgeCache + `{"prefixes":["w.test/a$","w.test"],"tags":null}`:                                                                 "purge ~https://w.test/a$$* ~https://w.test/*",
	`DELETE /client/v4/zones/12/purge_cache/ | {"hosts":["b.test"]}`:                                                               "purge ~https://b.test/*",
	`POST /client/v4/zones/V/invalidate_cache | {"purge_everything":true}`:                                                         "invalidate ~https://v.w.test/*",

	invalidations + batch("/a?v=1&amp;w=2", "/img*", "/a?*", "/a*b", "#t"): `purge https://w.test/a?v=1&w=2 ~https://w.test/img* ~https://w.test/a$?* https://w.test/a*b #t {"hosts":["w.test"]}`,
	"POST /2016-11-25/distribution/12/invalidation | " + batch("/*", "/a"): "purge ~https://w.test/* ~https://b.test/* https://w.test/a https://b.test/a",

	`POST /ccu/v3/invalidate/url?accountSwitchKey=1 | {"objects":["http://b.test/a"]}`: "invalidate http://b.test/a",
	`POST /ccu/v3/delete/url/production | {"hostname":"b.test","objects":["/a"]}`:      "purge https://b.test/a",
	`POST /ccu/v3/delete/tag/production | {"objects":["t"]}`:                           "purge #t",
	`POST /ccu/v3/delete/cpcode/production | {"objects":[12,"12"]}`:                    "purge ~https://w.test/* ~https://b.test/*",
}

// refusals has the status of each, and some of its words.
var refusals = map[string]string{
	"POST /purge/w.test/s?*":                     "400 no wildcard",
	"POST /purge/w.test/z%3Fa%3D1":               "400 may be a query",
	invalidations + batch("/k,/l"):               "400 several paths",
	invalidations + batch("//*"):                 "400 several paths",
	"POST /purge/w.test/img/*":                   "400 no wildcard",
	"POST /purge/w.test/a/../b":                  "400 could leave its prefix",
	"POST /purge/u@w.test/":                      "400 is refused",
	"GET /purge/w.test/a":                        "404 it has only",
	"PURGE / | Fastly-Key: k | Surrogate-Key: a": "400 for one URL",
	"POST /service/X/purge_all":                  "404 not among the zones",
	"POST /service/W/purge":                      "400 nothing to purge",
	"POST /service/W/purge/a?b":                  "400 not one key",
	"POST /service/W/purge | Surrogate-Key: a,b": "400 not one tag",
	`POST /service/W/purge | {"keys":["a"]}`:     `400 "/keys" in the body`,
	"GET /service/X":                             "404 not among the zones",

	purgeCache + `{"files":["https://b.test/a"]}`:                  "403 is not in W",
	purgeCache + `{"hosts":["v.w.test"]}`:                          "403 is not in W",
	purgeCache + `{"prefixes":["w.test.evil.test/"]}`:              "403 is not in W",
	purgeCache + `{"files":["w.test/a"]}`:                          "400 not an absolute",
	purgeCache + `{"files":["https://w.test/a,https://w.test/b"]}`: "400 several URLs",
	purgeCache + `{"files":[{"href":"https://w.test/a"}]}`:         `400 "/files/0/href"`,
	purgeCache + `{"files":"https://w.test/a"}`:                    `400 "/files"`,
	purgeCache + `{"files":[],"files":["https://w.test/a"]}`:       "400 not a JSON object",
	purgeCache + `{"prefixes":["https://w.test/a"]}`:               "400 with no scheme",
	purgeCache + `{"prefixes":["w.test/a?b"]}`:                     "400 with no scheme",
	purgeCache + `{"prefixes":[""]}`:                               "400 host",
	purgeCache + `{"hosts":["w.test/a"]}`:                          "400 not one host",
	purgeCache + `{"purge_everything":true,"tags":["a"]}`:          "400 only member",
	purgeCache + `{"purge_everything":false}`:                      "400 nothing to purge",
	`POST /client/v4/zones/W/environments/E/purge_cache | {}`:      "404 it has only",

	invalidations + batch("/*.jpg"):                               "400 not its last character",
	invalidations + batch("/a?*=1"):                               "400 not its last character",
	invalidations + batch("*"):                                    "400 is not a path",
	invalidations + batch("/a /b"):                                "400 is not a path",
	invalidations + batch("/a/../*"):                              "400 could leave its prefix",
	invalidations + strings.Replace(batch("/a"), ">1<", ">2<", 1): "400 Quantity is 2",
	invalidations + strings.Replace(batch("/a"), ">r<", "><", 1):  "400 CallerReference",
	invalidations + "<Other/>":                                    "400 not an InvalidationBatch",
	"GET /2020-05-31/distribution/W/invalidation/I1":              "404 no such invalidation",

	`POST /ccu/v3/delete/url/staging | {"objects":["https://w.test/a"]}`: "400 no network",
	`POST /ccu/v3/delete/url | {"objects":["/f/1/2/1d/w.test/a"]}`:       "400 not an absolute",
	`POST /ccu/v3/delete/url | {"objects":[]}`:                           "400 nothing to purge",
	`POST /ccu/v3/delete/cpcode | {"objects":[13]}`:                      "403 not among the zones",
	`POST /ccu/v3/delete/cpcode | {"objects":["W"]}`:                     "403 not a CP code",
	`POST /ccu/v3/delete/tag | {"hostname":"w.test","objects":["t"]}`:    "400 only for a purge by url",
	`POST /ccu/v3/remove/url | {"objects":["https://w.test/a"]}`:         "404 it has only",
}

func TestACallSelectsWhatItsVendorWouldPurge(t *testing.T) {
	for request, want := range purges {
		if got := meaning(studio(), request); got != want {
			t.Errorf("%s:\n got %s\nwant %s", request, got, want)
		}
	}
}

func TestWhatCannotBeCarriedOutExactlyIsRefused(t *testing.T) {
	for request, want := range refusals {
		status, words, _ := strings.Cut(want, " ")
		if got := meaning(studio(), request); !strings.HasPrefix(got, status+" ") || !strings.Contains(got, words) {
			t.Errorf("%s:\n got %s\nwant %s", request, got, want)
		}
	}
}

func TestTcdnsOwnRoutesAreNoVendors(t *testing.T) {
	for _, target := range []string{"/purge", "/purge/", "/purge/?x=1", "/v2/triggers", "/services", "/2020/a"} {
		if For(http.MethodPost, target, nil) != nil {
			t.Errorf("%s is taken for a vendor's", target)
		}
	}
}

func TestWithNoZonesAnyIDStandsOnlyForAnOnlyHost(t *testing.T) {
	owns, _ := rewrite.ParseScope("w.test/studio")
	one := Tenant{Name: "studio", Owns: owns, OnlyHost: "w.test"}
	if got := meaning(one, "POST /service/any/purge/t"); got != "purge #t" {
		t.Errorf("with one host: %s", got)
	}
	if got := meaning(Tenant{Name: "studio"}, "POST /service/any/purge/t"); !strings.HasPrefix(got, "404 it is not known which hosts") {
		t.Errorf("with several: %s", got)
	}
}

func TestAClientFindsItsZoneAndNoOther(t *testing.T) {
	sites := Tenant{Name: "studio", Zones: map[string][]string{"A": {"www.a.test", "img.a.test"}, "V": {"video.a.test"}, "X": {"x.b.test"}, "Y": {"y.b.test"}, "C": {"shop.c.test"}}}
	for query, want := range map[string]string{
		"name=a.test": "A", "name=img.a.test": "A", "name=VIDEO.a.test": "V", "name=c.test": "C", "name=b.test": "", "name=test": "",
		"": "ACVXY", "per_page=2&page=2": "VX", "page=2": "", "page=-1&per_page=99999999999999999999": "ACVXY",
	} {
		got := ""
		for _, after := range strings.Split(meaning(sites, "GET /client/v4/zones?"+query), `"id":"`)[1:] {
			got += after[:1]
		}
		if got != want {
			t.Errorf("%s finds %q, want %q", query, got, want)
		}
	}
}

func TestNoCallIsAcknowledgedIfItsTriggerHasAnError(t *testing.T) {
	for request := range purges {
		_, call, _ := read(studio(), request)
		for status, o := range map[int]Outcome{
			http.StatusForbidden:  {Refused: true, Status: cdni.Status{State: cdni.Failed, Errors: []cdni.Error{{Code: cdni.EPerm}}}},
			http.StatusBadRequest: {Refused: true, Status: cdni.Status{State: cdni.Pending, Errors: []cdni.Error{{Code: cdni.ESpec}}}},
			0:                     {Key: call.Key, Status: cdni.Status{State: cdni.Cancelled}},
		} {
			_, err := call.Answer(o)
			if e, refused := errors.AsType[*Error](err); !refused || status != 0 && e.Status != status {
				t.Errorf("%s, if it is %s: %v", request, o.Status.State, err)
			}
		}
	}
}

func TestAnInvalidationIsCompletedOnlyWhenItsTriggerIs(t *testing.T) {
	paths := []string{"/a", "/b$*", "/c?*", "#t", "/d"}
	_, made, _ := read(studio(), "POST /2020-05-31/distribution/12/invalidation | "+batch(paths...))
	now := time.Now()
	for _, c := range []struct {
		zone    string
		accepts bool
		status  cdni.Status
		want    string
	}{
		{"12", false, cdni.Status{State: cdni.Active}, "<Status>InProgress<"},
		{"12", false, cdni.Status{State: cdni.Complete}, "<Status>Completed<"},
		{"12", false, cdni.Status{State: cdni.Complete}, "<Quantity>5</Quantity><Items><Path>" + strings.Join(paths, "</Path><Path>") + "</Path></Items></Paths><CallerReference>r<"},
		{"12", false, cdni.Status{State: cdni.Processed}, "409 <Code>InvalidationNotConfirmed<"},
		{"12", true, cdni.Status{State: cdni.Processed, Expected: now.Add(time.Second)}, "<Status>InProgress<"},
		{"12", true, cdni.Status{State: cdni.Processed, Expected: now}, "<Status>Completed<"},
		{"12", true, cdni.Status{State: cdni.Active, Errors: []cdni.Error{{Code: cdni.ECDN}}}, "409 <Code>InvalidationFailed<"},
		{"12", true, cdni.Status{State: cdni.Cancelled}, "409 <Code>InvalidationFailed<"},
		{"W", false, cdni.Status{State: cdni.Complete}, "404 <Code>NoSuchInvalidation<"},
	} {
		tenant := studio()
		tenant.AcceptProcessed = c.accepts
		vendor, call, _ := read(tenant, "GET /2020-05-31/distribution/"+c.zone+"/invalidation/"+someID.String())
		a, err := call.Answer(Outcome{ID: call.Follow, Key: made.Key, Trigger: made.Trigger, Status: c.status, Now: now})
		if e, refused := errors.AsType[*Error](err); refused {
			a = vendor.Refusal(e)
		}
		status, words, hasStatus := strings.Cut(c.want, " ")
		if !hasStatus {
			status, words = "200", c.want
		}
		if fmt.Sprint(a.Status) != status || !strings.Contains(string(a.Body), words) {
			t.Errorf("%+v: %d %s", c, a.Status, a.Body)
		}
	}
}

// FuzzRead holds that a call is refused or selects only plain things, and that one with a zone stays within it.
func FuzzRead(f *testing.F) {
	for _, all := range []map[string]string{purges, refusals} {
		for request := range all {
			f.Add(request)
		}
	}
	f.Fuzz(func(t *testing.T, request string) {
		vendor, call, err := read(studio(), request)
		if e, refused := errors.AsType[*Error](err); refused && vendor.Refusal(e).Status < http.StatusBadRequest {
			t.Fatalf("%v is answered as a success", e)
		} else if vendor != nil && err != nil && !refused {
			t.Fatalf("%v has no status", err)
		}
		if err != nil || call.Trigger == nil {
			return
		}
		target := strings.Fields(request)[1]
		inZone := strings.HasPrefix(target, "/client/v4/zones/W/") || strings.HasPrefix(target, "/2020-05-31/distribution/W/") || strings.HasPrefix(request, "POST /service/W/")
		for _, s := range call.Trigger.Specs {
			checkSpec(t, s, inZone && !strings.HasPrefix(request, "PURGE"))
		}
		if _, err := call.Answer(Outcome{ID: someID, Trigger: call.Trigger, Status: cdni.Status{State: cdni.Pending}}); err != nil {
			t.Fatal(err)
		}
	})
}

func checkSpec(t *testing.T, s cdni.Spec, inZone bool) {
	if len(s.Items()) == 0 {
		t.Fatalf("%+v selects nothing", s)
	}
	for _, item := range s.Items() {
		if s.Type == cdni.CCIDs {
			continue
		}
		if plain := strings.NewReplacer("$$", "", "$*", "", "$?", "").Replace(item); s.Type == cdni.Pattern && strings.IndexAny(plain, "*?") != len(plain)-1 {
			t.Fatalf("%s is not a prefix", item)
		}
		if u, err := rewrite.ParseURL(item); s.Type == cdni.URLs && err != nil || err == nil && inZone && !strings.HasPrefix(u.Key(), "w.test/") {
			t.Fatalf("%s is outside its zone, or no URL: %v", item, err)
		}
	}
}
