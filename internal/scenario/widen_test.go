package scenario

import (
	"strings"
	"testing"

	"github.com/tcdn/tcdn/cdni"
)

func TestAPurgeIsWidenedOnlyAsFarAsItsOperatorAllowsAndSaysSo(t *testing.T) {
	t.Parallel()
	const jpeg, css, outside = "https://w.test/img/a.jpg", "https://w.test/img/a.css", "https://w.test/b.jpg"
	for downstream, want := range map[string]struct {
		state, widened string
		left           []string
	}{
		"@cloudflare":                {"failed espec@" + first, "", []string{jpeg, css, outside}},
		"@cloudflare, widen: prefix": {"processed", "all that starts with https://w.test/img/", []string{outside}},
		"@cloudflare, widen: all":    {"processed", "all that starts with https://w.test/img/", []string{outside}},
		"@cloudfront, widen: prefix": {"complete", "all that starts with https://w.test/img/a", []string{outside}},
		"@fastly":                    {"failed espec@" + first, "", []string{jpeg, css, outside}},
		"@fastly, widen: all":        {"processed", "all that the CDN holds", nil},
		"@akamai":                    {"failed espec@" + first, "", []string{jpeg, css, outside}},
	} {
		for _, trigger := range []string{
			purgePattern("https://w.test/img/a*.jpg"),
			v1("purge", `"content.patterns":[{"pattern":"https://w.test/img/a*.jpg","case-sensitive":true}]`),
		} {
			run(t, func(w *world) {
				kind, _, _ := strings.Cut(downstream[1:], ",")
				c := w.vendor(kind)
				hits(c, jpeg, css, outside)
				p := w.tcdn("downstreams: [{" + downstream + "}]")
				r := p.expect(p.create(trigger), want.state)
				same(w, downstream+" keeps", hits(c, jpeg, css, outside), want.left)
				if want.widened == "" {
					same(w, "widened", r.Widened, nil)
				} else {
					same(w, "widened", r.Widened, []fault{{CDNID: first, Description: "https://w.test/img/a*.jpg became " + want.widened}})
				}
			})
		}
	}
}

func TestAWiderPurgeNeverReachesAnotherTenant(t *testing.T) {
	t.Parallel()
	const tenants = `
upstreams:
  - {name: studio, pid: "AS64496:1", token: s, hosts: [w.test]}
  - {name: news, pid: "AS64497:1", token: n, hosts: [n.test]}
downstreams: [{rewrite: [{from: w.test, to: e.test/~w}, {from: n.test, to: e.test/n}], hosts: [w.test, n.test], widen: all, `
	const theirs = "https://e.test/n/a.jpg"
	for _, kind := range []string{"fastly", "cloudflare"} {
		run(t, func(w *world) {
			c := w.vendor(kind)
			c.Get(theirs)
			p := w.tcdn(tenants + "@" + kind + "}]").as("s")
			for _, pattern := range []string{"https://w.test/*.jpg", "*.jpg", "https://w.test/A*"} {
				r := p.expect(p.create(purgePattern(pattern)), "failed espec@"+first)
				w.contains("the cause", r.Errors[0].Description, "content that the sender does not own")
			}
			same(w, "the neighbour's object", c.Get(theirs), "HIT")
		})
	}
}

func TestAWideningIsReportedAcrossHopsInEachSendersNames(t *testing.T) {
	t.Parallel()
	for _, d := range []cdni.Dialect{cdni.V1, cdni.V2} {
		run(t, func(w *world) {
			w.vendor("cloudflare")
			far := w.tcdn("pid: AS64510:0\nupstreams: [{name: near, pid: \"" + transit + "\", hosts: [m.test]}]\n" +
				"downstreams: [{@cloudflare, widen: prefix, rewrite: [{from: m.test, to: e.test/m}]}]")
			near := w.tcdn(`downstreams: [{name: far, pid: "AS64510:0", kind: cit-` + string(d) + `, url: "` + far.base + "/" + string(d) + `/triggers", rewrite: [{from: w.test, to: m.test/w}]}]`)
			r := near.expect(near.create(purgePattern("https://w.test/img/*.jpg")), "processed")
			same(w, "widened", r.Widened, []fault{{CDNID: first, Description: "https://w.test/img/*.jpg became all that starts with https://w.test/img/"}})
		})
	}
}
