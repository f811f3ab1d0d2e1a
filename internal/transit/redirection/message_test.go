package redirection

import (
	"strings"
	"testing"

	"github.com/tcdn/tcdn/internal/testassert"
)

// RFC 7975, section 4.2.
func TestAnOptionalKeyThatIsInvalidIsIgnored(t *testing.T) {
	t.Parallel()
	f := newFixture(t, studio+"downstreams: [{@east}]")
	east := f.cdns["east"]
	for _, more := range []string{`"max-hops":"3"`, `"max-hops":-1`, `"max-hops":1.5`, `"dns":7`} {
		testassert.Equal(t, more, f.where(byHTTP(viewer, page, more)), atEast)
	}
	for _, more := range []string{`["192.0.2.0/24"]`, `"nowhere"`, `7,"dns-only":"yes"`} {
		testassert.Equal(t, more, f.where(strings.Replace(byDNS("?"), `"?"`, more, 1)), "east.cdn.test")
		testassert.Equal(t, "passed on", strings.Contains(strings.Join(east.asked(), ""), "c-subnet"), false)
	}
	for _, more := range []string{`"scope":[{"iprange":[]}]`, `"scope":{"iprange":7}`, `"cdn-path":"AS1:0"`, `"error":"none"`, `"dns":[]`} {
		east.reply = `200 {"http":{"sc-status":302,"sc-reason":1,"sc-(location)":"` + atEast + `"},` + more + "}"
		testassert.Equal(t, more, f.where(byHTTP(viewer, page)), atEast)
	}
	for _, more := range []string{`"ttl":-5`, `"ttl":"5"`, `"a":{}`, `"aaaa":["nowhere"]`} {
		east.reply = `200 {"dns":{"rcode":0,"cname":["east.cdn.test"],` + more + "}}"
		testassert.Equal(t, more, f.where(byDNS("")), "east.cdn.test")
	}
	east.reply = `500 {"error":{"error-code":504,"reason":[]}}`
	testassert.Equal(t, "a refusal", f.where(byHTTP(viewer, page)), "error 504")
	testassert.Equal(t, "a mandatory key", f.where(strings.Replace(byHTTP(viewer, page), `"GET"`, "7", 1)), "error 400")
}
