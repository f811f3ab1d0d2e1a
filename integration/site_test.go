package integration

import (
	"fmt"
	"net"
	"net/http"
	"net/http/fcgi"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tcdn/tcdn/internal/lab/endcdn"
)

// resource is something that a generated site publishes. Its body is a stamp with its name and version, many times over.
type resource struct {
	name, folder, rest string
	version            atomic.Int64
}

func (r *resource) target() string { return "/" + r.folder + "/" + r.rest }

// tag is its own, and is on the last of its lines of tags.
func (r *resource) tag() string { return "t:" + r.name }

var stamp = regexp.MustCompile(`\[(\w+) +(\d{4})\]`)

// site is the origin of a generated config. Each host has the same resources.
type site struct {
	origin
	all []*resource
	// tagHeader has the tags, of which "list" has so many.
	tagHeader string
	manyTags  int
	// hidesTagsIn304 leaves them out of a 304, as many servers do.
	hidesTagsIn304 bool
	held           atomic.Pointer[hold]
	// leaked has a request header of tcdn's that a viewer's request has brought.
	leaked atomic.Pointer[string]
}

// hold keeps the next answer for a resource back. If midway is set, its headers go out first.
type hold struct {
	*resource
	midway           bool
	reached, release chan struct{}
}

func newSite(t *testing.T, tagHeader string) *site {
	s := &site{tagHeader: tagHeader, manyTags: 300}
	for _, line := range []string{"plain news a.html", "query news b?page=2&size=9", "accent press caf%C3%A9", "varied vary c", "list shop list", "absent soon d", "stale live e",
		"video video f.mp4", "page esi page", "part parts g", "script blog h"} {
		words := strings.Fields(line)
		s.all = append(s.all, &resource{name: words[0], folder: words[1], rest: words[2]})
	}
	url, stop, err := endcdn.Listen(s)
	must(t, err)
	t.Cleanup(stop)
	l, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	var serving sync.WaitGroup
	serving.Go(func() { _ = fcgi.Serve(l, s) }) // It ends with the listener.
	t.Cleanup(func() {
		must(t, l.Close())
		serving.Wait()
	})
	s.address, s.gateway = strings.TrimPrefix(url, "http://"), l.Addr().String()
	return s
}

// find knows a resource by its folder, whatever a config has put before that.
func (s *site) find(path string) *resource {
	for _, r := range s.all {
		if strings.Contains(strings.ToLower(strings.ReplaceAll(path, "//", "/")), "/"+r.folder+"/"+r.rest[:1]) {
			return r
		}
	}
	return nil
}

// status says that "absent" comes and goes.
func (r *resource) status(version int64) int {
	if r.name == "absent" && version%2 == 0 {
		return http.StatusNotFound
	}
	return http.StatusOK
}

func (s *site) ServeHTTP(w http.ResponseWriter, req *http.Request) {
	h, r := w.Header(), s.find(req.URL.Path)
	h.Set("Serial", strconv.FormatInt(s.serial.Add(1), 10))
	h.Set("Cache-Control", "public, max-age=3600")
	h.Set("Content-Type", "text/html")
	for name := range req.Header {
		if strings.HasPrefix(name, "Tcdn-") && name != "Tcdn-Skip" && name != "Tcdn-Read" {
			s.leaked.Store(&name)
		}
	}
	if r == nil {
		return
	}
	version := r.version.Load()
	body := strings.Repeat(fmt.Sprintf("[%-9s %04d]", r.name, version), 200)
	h.Set("Etag", fmt.Sprintf(`"%d"`, version))
	if !s.hidesTagsIn304 || req.Header.Get("If-None-Match") != h.Get("Etag") {
		s.addTags(h, r)
	}
	switch r.name {
	case "varied":
		// Traffic Server may mix the slices of variants that are fetched at once, and then cuts the answer short if their lengths differ.
		h["Vary"], body = []string{"Accept-Encoding", "Accept-Language"}, body+fmt.Sprintf("%2s", req.Header.Get("Accept-Language"))
	case "stale":
		h.Set("Cache-Control", "public, max-age=1, stale-while-revalidate=3600")
		h.Set("Age", "1")
	case "page":
		body += `<esi:include src="/parts/g"/><!--# include virtual="/parts/g" -->`
	}
	if held := s.held.Load(); held != nil && held.resource == r && s.held.CompareAndSwap(held, nil) {
		w = &holding{w, held}
	}
	if status := r.status(version); status != http.StatusOK {
		h.Set("Content-Length", strconv.Itoa(len(body)))
		w.WriteHeader(status)
		_, _ = w.Write([]byte(body)) // The cache has gone.
		return
	}
	http.ServeContent(w, req, "", time.Time{}, strings.NewReader("<p>"+strings.Repeat(" ", 13)+body))
}

func (s *site) addTags(h http.Header, r *resource) {
	separator := map[bool]string{false: " ", true: ","}[s.tagHeader == "X-Magento-Tags"]
	line := "all"
	for i := 0; r.name == "list" && i < s.manyTags; i++ {
		if line += separator + "product_" + strconv.Itoa(i); len(line) > 1500+s.manyTags*4 {
			h.Add(s.tagHeader, line)
			line = "all"
		}
	}
	h.Add(s.tagHeader, line)
	h.Add(s.tagHeader, r.tag())
}

// holding is the writer of an answer that is held.
type holding struct {
	http.ResponseWriter
	*hold
}

func (h *holding) WriteHeader(status int) {
	if h.midway && status != http.StatusNotModified {
		h.ResponseWriter.WriteHeader(status)
		_ = http.NewResponseController(h.ResponseWriter).Flush() // The cache has gone.
	} else {
		defer h.ResponseWriter.WriteHeader(status)
	}
	close(h.reached)
	<-h.release
}
