package endcdn

import (
	"context"
	"net/http"
	"net/http/httptest"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/objectlist"
	"github.com/tcdn/tcdn/rewrite"
)

// direct is a transport that calls a handler.
type direct struct{ http.Handler }

func (d direct) RoundTrip(r *http.Request) (*http.Response, error) {
	answer := httptest.NewRecorder()
	d.ServeHTTP(answer, r)
	resp := answer.Result()
	resp.Request = r
	return resp, nil
}

var (
	anyHost, _ = rewrite.ParseScope("*")
	listLimits = objectlist.Limits{Size: 16 << 20, Depth: 8, Documents: 1000, URLs: 100_000, Time: time.Minute}
)

// named returns the URLs that an object stands for. It returns false if that is a list which cannot be read whole from the origin.
func (e *Edge) named(o cdni.Object) (urls []string, ok bool) {
	switch {
	case !o.IsList():
		return []string{o.Href}, true
	case e.Origin == nil:
		return nil, false
	}
	reader := &objectlist.Expander{Transport: direct{e.Origin}, Limits: listLimits}
	listing := reader.Expand(context.Background(), anyHost, []cdni.Object{o})[0]
	return listing.URLs, listing.Errors == nil
}
