package objectlist

import (
	"testing"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/rewrite"
)

// No document yields a URL that is not the upstream's, or more than are allowed.
func FuzzExpand(f *testing.F) {
	for _, c := range samples {
		f.Add(c.site["/d/main"])
	}
	owns, _ := rewrite.ParseScope("w.test")
	f.Fuzz(func(t *testing.T, document string) {
		x := &Expander{Transport: site{"/d/main": document}, Limits: limits}
		for _, kind := range []cdni.ObjectType{cdni.HLS, cdni.DASH, cdni.Smooth, cdni.JSONList, cdni.TextList} {
			urls := x.Expand(t.Context(), owns, []cdni.Object{{Href: "http://w.test/d/main", Type: kind}})[0].URLs
			for _, text := range urls {
				if u, err := rewrite.ParseURL(text); err != nil || !owns.Has(u) || len(urls) > limits.URLs {
					t.Fatalf("as %s, it yields %q among %d", kind, text, len(urls))
				}
			}
		}
	})
}
