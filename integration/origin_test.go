package integration

import (
	"net/http"
	"path"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tcdn/tcdn/internal/lab/endcdn"
)

// origin numbers its answers, so that a viewer can tell a cached one. It answers
// 200 to any method, as many do. An object's tag is the name of its folder.
type origin struct {
	// gateway is its address for FastCGI, if it has one.
	address, gateway string
	serial           atomic.Int64
	// hook may change an answer before it is sent, or hold it up.
	hook atomic.Pointer[http.HandlerFunc]
}

// objectSize is three slices of a kilobyte.
const objectSize = 3000

func newOrigin(t *testing.T) *origin {
	o := &origin{}
	url, stop, err := endcdn.Listen(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h := w.Header()
		h.Set("Serial", strconv.FormatInt(o.serial.Add(1), 10))
		h.Set("Cache-Control", "public, max-age=3600, stale-while-revalidate=3600")
		h.Set("Xkey", path.Base(path.Dir(r.URL.Path)))
		if _, name, varies := strings.Cut(r.URL.Path, "/vary/"); varies {
			h.Set("Vary", name)
		}
		if hook := o.hook.Load(); hook != nil {
			(*hook)(w, r)
		}
		switch {
		case strings.HasSuffix(r.URL.Path, "/absent"):
			w.WriteHeader(http.StatusNotFound)
		case h.Get("Location") != "":
			w.WriteHeader(http.StatusMovedPermanently)
		case h.Get("Content-Length") != "": // The hook has sent the headers.
			_, _ = w.Write(make([]byte, objectSize)) // The cache has gone.
		default:
			h.Set("Etag", `"one"`)
			http.ServeContent(w, r, "", time.Time{}, strings.NewReader(strings.Repeat("x", objectSize)))
		}
	}))
	must(t, err)
	t.Cleanup(stop)
	o.address = strings.TrimPrefix(url, "http://")
	return o
}

func (o *origin) with(hook http.HandlerFunc) { o.hook.Store(&hook) }

// sending gives more headers to the objects with some names. Each is "Name: value".
func (o *origin) sending(headers map[string]string) {
	o.with(func(w http.ResponseWriter, r *http.Request) {
		if name, value, found := strings.Cut(headers[path.Base(r.URL.Path)], ": "); found {
			w.Header().Set(name, value)
		}
	})
}

// holdOne keeps the next answer back until release is called. If midway is set, its headers go out first.
func (o *origin) holdOne(t *testing.T, midway bool) (reached <-chan struct{}, release func()) {
	arrived, released := make(chan struct{}), make(chan struct{})
	o.with(func(w http.ResponseWriter, _ *http.Request) {
		if o.hook.Swap(nil) == nil {
			return
		}
		if midway {
			w.Header().Set("Content-Length", strconv.Itoa(objectSize))
			must(t, http.NewResponseController(w).Flush())
		}
		close(arrived)
		<-released
	})
	release = sync.OnceFunc(func() { close(released) })
	t.Cleanup(release)
	return arrived, release
}
