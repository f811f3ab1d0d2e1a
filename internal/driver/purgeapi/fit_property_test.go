package purgeapi_test

import (
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/driver/kinds"
	"github.com/tcdn/tcdn/rewrite"
)

var units = []string{"a", "A", "1", "/", "?", "~", "%41"}

// everyURL has each path of up to three units, on two hosts.
var everyURL = func() (all []rewrite.URL) {
	paths := []string{"/"}
	for i := 0; len(paths) < 400; i++ {
		for _, unit := range units {
			paths = append(paths, paths[i]+unit)
		}
	}
	for _, host := range []string{"https://w.test", "https://w.test.other"} {
		for _, path := range paths {
			u, _ := rewrite.ParseURL(host + path) // Each is one.
			all = append(all, u)
		}
	}
	return all
}()

func selector(t *rapid.T, f rewrite.Fit) func(rewrite.URL) bool {
	switch {
	case f.Instead.Type == cdni.URLs:
		return func(u rewrite.URL) bool { return u.String() == f.Instead.Values[0] }
	case f.Instead.Match.Expr == "everything":
		return func(rewrite.URL) bool { return true }
	}
	p, err := rewrite.ParsePattern(f.Instead.Match)
	if err != nil {
		t.Fatal(err)
	}
	return p.Matches
}

func TestAFitNeverSelectsLessAndSelectsMoreOnlyIfItSaysSo(t *testing.T) {
	c, problems := kinds.Parse("f", []byte(`{pid: "AS64500:0", upstreams: [{name: u, pid: "AS64496:1", hosts: [w.test]}], downstreams: [
		{name: a, pid: "AS64501:0", kind: fastly, token: t, service: s}, {name: b, pid: "AS64502:0", kind: cloudflare, token: t, zone: z},
		{name: c, pid: "AS64503:0", kind: cloudfront, distribution: d, access-key-id: k, secret-access-key: s, hosts: [w.test]},
		{name: d, pid: "AS64504:0", kind: akamai, url: "https://a.test", client-token: t, client-secret: s, access-token: a},
		{name: e, kind: google-cloud-cdn, project: p, url-map: m}, {name: f, kind: google-media-cdn, project: p, service: s},
		{name: g, kind: azure-front-door, subscription: s, resource-group: g, profile: p, endpoint: e},
		{name: h, kind: bunny, zone: 1, token: t}, {name: i, kind: gcore, resource: 1, token: t, hosts: [w.test]}]}`), nil)
	if c == nil {
		t.Fatal(problems)
	}
	tokens := slices.Concat(units, []string{"*", "*", "$?"})
	rapid.Check(t, func(t *rapid.T) {
		vendor := c.Downstreams[rapid.IntRange(0, len(c.Downstreams)-1).Draw(t, "vendor")]
		d := kinds.New(vendor, driver.Parts{Kept: &driver.Kept{}, Shared: &driver.Kept{}}).(rewrite.Fitter)
		asked := cdni.Spec{Subject: cdni.Content, Type: cdni.Pattern, Match: cdni.Match{
			Expr: rapid.SampledFrom([]string{"https://w.test/", "https://w.test/", "*://W.test/", "https://w.test", "*"}).Draw(t, "start") +
				strings.Join(rapid.SliceOfN(rapid.SampledFrom(tokens), 0, 3).Draw(t, "rest"), ""),
			CaseSensitive: new(rapid.Bool().Draw(t, "case")), MatchQuery: new(rapid.Bool().Draw(t, "query")),
		}}
		p, malformed := rewrite.ParsePattern(asked.Match)
		fit, err := d.Fit(cdni.Purge, asked, nil)
		if malformed != nil || err != nil {
			return
		}
		selects := selector(t, fit)
		for _, u := range everyURL {
			want, got := p.Matches(u), selects(u)
			if vendor.Kind == "azure-front-door" && want && asked.Match.IgnoresCase() { // It ignores case, whatever it is sent.
				continue
			}
			if want && !got || got && !want && fit.Breadth == "" || got && fit.Breadth == rewrite.ByPrefix && !strings.HasPrefix(u.String(), fit.Prefix) {
				t.Fatalf("%s is asked for: %v, and selected: %v, by %+v of %+v", u, want, got, *fit.Instead, fit)
			}
		}
		if again, err := d.Fit(cdni.Purge, *fit.Instead, nil); err != nil || again.Breadth != "" {
			t.Fatalf("%+v cannot be sent as it is: %+v, %v", *fit.Instead, again, err)
		}
	})
}
