package metadata

import (
	"cmp"
	"errors"
	"strings"
	"testing"

	"github.com/tcdn/tcdn/internal/testassert"
	tt "github.com/tcdn/tcdn/internal/transit/transittest"
)

const (
	notSafe  = `"safe-to-redistribute":false`
	withheld = `"generic-metadata-value":{},"safe-to-redistribute":false,"incomprehensible":true`
)

// relayed gives w.test some metadata, and returns all that east then finds.
func relayed(t *testing.T, keys string, docs map[string]string, metadata string) (string, *fixture) {
	t.Helper()
	docs["/index"] = tt.HostIndex("w.test", tt.Level(metadata))
	f := newFixture(t, studio+east(keys), docs)
	all, err := f.crawl()
	testassert.Must(t, err)
	return all, f
}

// RFC 8006, section 3.2, table 2.
func TestTheTransitRulesForGenericMetadata(t *testing.T) {
	t.Parallel()
	const unsafe, marked, optional = `"safe-to-redistribute":false`, `"incomprehensible":true`, `"mandatory-to-enforce":false`
	const source = `{"sources":[{"endpoints":["[2001:db8::1]:81"],"protocol":"http/1.1","acquisition-auth":{"auth-type":"X","auth-value":{}}}],"more":1.50}`
	acl := `{"locations":[{"action":"allow","footprints":[{"footprint-type":"asn","footprint-value":["as64496"]}]}]}`
	// An empty want is for metadata that is passed on as it is.
	for given, want := range map[string]string{
		tt.Generic("Vendor.X", `{"a":[null]}`):                                                                  "",
		tt.Generic("Vendor.X", `7`, optional):                                                                   "",
		tt.Generic("Vendor.X", `7`, unsafe):                                                                     tt.Generic("Vendor.X", `{}`, unsafe, marked),
		tt.Generic("Vendor.X", `7`, optional, unsafe, `"incomprehensible":false`):                               tt.Generic("Vendor.X", `{}`, optional, unsafe, marked),
		tt.Generic("MI.SourceMetadata", source):                                                                 "",
		tt.Generic("mi.sourcemetadata", source, unsafe):                                                         tt.Generic("mi.sourcemetadata", `{}`, unsafe, marked),
		tt.Generic("MI.LocationACL", acl, unsafe):                                                               "",
		tt.Generic("MI.LocationACL", `"not read"`, unsafe, marked):                                              tt.Generic("MI.LocationACL", `{}`, unsafe, marked),
		tt.Generic("MI.TimeWindowACL", `{"times":[{"windows":[{"start":1,"end":2}]}]}`):                         "",
		tt.Generic("MI.ProtocolACL", `{"protocol-acl":[{"action":"deny","protocols":["http/1.1"]}]}`):           "",
		tt.Generic("MI.DeliveryAuthorization", `{"delivery-auth-methods":[{"auth-type":"X","auth-value":{}}]}`): "",
		tt.Generic("MI.Cache", `{"exclude-path-pattern":"/c/*","include-query-strings":[]}`):                    tt.Generic("MI.Cache", `{"exclude-path-pattern":"/s/c/*","include-query-strings":[]}`),
	} {
		f := newFixture(t, studio+east(toFolder+", path-safe-metadata: [MI.SourceMetadata]"), map[string]string{"/index": tt.HostIndex("w.test", tt.Level(given))})
		testassert.Says(t, "the index", f.index(), `"metadata":[`+cmp.Or(want, given)+"]")
	}
}

func TestASecretThatIsNotSafeNeverReachesADownstream(t *testing.T) {
	t.Parallel()
	const secret = `{"key":"hunter2"}`
	for _, metadata := range []string{
		tt.Generic("Vendor.X", secret, notSafe),
		tt.Generic("Vendor.X", secret, notSafe, `"incomprehensible":true`),
		tt.Generic("Vendor.X", tt.Href("/secret"), notSafe),
		tt.Generic("Vendor.X", "{}", notSafe, `"note":"hunter2"`),
		tt.Generic("MI.Cache", secret, notSafe),
		tt.Generic("MI.DelegatedCredentials", secret),
		tt.Generic("MI.ProcessingStages", `{"origin-request":[{"stage-metadata":{"generic-metadata":[`+tt.Generic("Vendor.X", secret, notSafe)+`]}}]}`),
		tt.Href("/generic"),
	} {
		got, f := relayed(t, "", map[string]string{"/secret": secret, "/generic": tt.Generic("Vendor.X", secret, notSafe)}, metadata)
		testassert.Says(t, metadata, got, withheld)
		testassert.Equal(t, "leaked in "+got, strings.Contains(got, "hunter2"), false)
		_, err := f.get(ownIndex + "/studio/-/" + originHost + "/secret")
		testassert.Equal(t, "not found under its own name", errors.Is(err, ErrNotFound), true)
		testassert.Equal(t, "warnings", f.logs.FilterMessage("metadata is withheld").Len(), 1)
	}
}

func TestWhatDependsOnAPathIsWithheldWhenThePathMoves(t *testing.T) {
	t.Parallel()
	source := tt.Generic("MI.SourceMetadata", `{"sources":[{"endpoints":["o.test"],"protocol":"https/1.1"}]}`)
	byHost := tt.Generic("MI.ComputedCacheKey", `{"expression":"req.h.host"}`)
	for _, c := range []struct {
		keys, metadata string
		kept           bool
	}{
		{toFolder, source, false},
		{toFolder + ", path-safe-metadata: [mi.sourcemetadata]", source, true},
		{", rewrite: [{from: w.test, to: e.test}]", source, true},
		{", rewrite: [{from: w.test, to: e.test}]", byHost, false},
		{"", byHost, true},
		{toFolder, tt.Generic("MI.FallbackTarget", `{"host":"f.test"}`), false},
		{"", tt.Generic("MI.FallbackTarget", `{"host":"f.test","scheme":"https"}`), true},
		{toFolder, tt.Generic("MI.ProcessingStages", `{"client-request":[{"match":{"expression":"req.uri.path == 'x'"}}]}`), false},
		{toFolder, tt.Generic("MI.ProcessingStages", `{"client-response":[{"match":{"expression":"resp.h.content-type == 'text/html'"}}]}`), true},
		{toFolder, tt.Generic("Vendor.X", `{"deny":["^/drafts/"]}`), false},
		{toFolder, tt.Generic("Vendor.X", `{"strip-path":1}`), false},
		{toFolder, tt.Generic("Vendor.X", tt.Href("/rules")), false},
		{toFolder, tt.Generic("MI.CachePolicy", `{"internal":"60"}`), true},
		{toFolder, tt.Generic("MI.CrossoriginPolicy", `{"allow-origin":{"allow-list":[{"pattern":"https://*.w.test"}]}}`), true},
	} {
		got, _ := relayed(t, c.keys, map[string]string{"/rules": `{"deny":"/drafts/*"}`}, c.metadata)
		testassert.Says(t, c.metadata+c.keys, got, map[bool]string{true: c.metadata, false: withheld}[c.kept])
	}
}

func TestAProbeCountsTheDocumentsAndListsWhatIsWithheld(t *testing.T) {
	t.Parallel()
	_, f := relayed(t, "", map[string]string{"/generic": tt.Generic("Vendor.X", "7", notSafe)}, tt.Href("/generic"))
	detail, withheld, err := f.Probe(t.Context(), "studio")
	testassert.Must(t, err)
	testassert.Equal(t, "the detail", detail, "its metadata is sound, in 2 documents")
	testassert.Equal(t, "withheld", withheld, []string{"Vendor.X of studio is withheld from east: it is not safe to redistribute"})
}
