package peer

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tcdn/tcdn/internal/testassert"
	tt "github.com/tcdn/tcdn/internal/transit/transittest"
)

const docURL = "http://peer.test/doc"

// requestTo returns a request whose check refuses the body "bad".
func requestTo(server http.Handler) Request {
	return Request{Link: tt.Network{"peer.test": server}.Link(docURL), URL: docURL, Check: func(d *Doc) error {
		if string(d.Body) == "bad" {
			return errors.New("it is bad")
		}
		return nil
	}}
}

// get returns the body, with the reason if it is stale, or else the error.
func get(t *testing.T, c *Cache, r Request) string {
	d, err := c.Get(t.Context(), r)
	switch {
	case err != nil:
		return "error: " + err.Error()
	case d.FetchErr != nil:
		return fmt.Sprintf("%s, since %v", d.Body, d.FetchErr)
	}
	return string(d.Body)
}

func all(string) bool { return true }

func TestADocumentIsFetchedOnceAndThenRevalidated(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		origin := tt.NewOrigin(map[string]string{"/doc": "\ufeffone"})
		c, r := NewCache(), requestTo(origin)
		testassert.Equal(t, "while it is fresh", []string{get(t, c, r), get(t, c, r)}, []string{"one", "one"})
		time.Sleep(time.Hour)
		testassert.Equal(t, "once it is stale", []string{get(t, c, r), get(t, c, r)}, []string{"one", "one"})
		origin.Docs["/doc"], r.Revalidate = "two", true
		testassert.Equal(t, "on demand", get(t, c, r), "two")
		testassert.Equal(t, "requests", origin.Requests(), []string{"/doc 200", "/doc 304", "/doc 200"})
	})
}

func TestTheDateIsTheValidatorOnlyWithoutAnETag(t *testing.T) {
	const date = "Mon, 02 Jan 2006 15:04:05 GMT"
	for etag, want := range map[string][]string{`"1"`: {`"1"`, ""}, "": {"", date}} {
		var got []string
		c, r := NewCache(), requestTo(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			got = []string{r.Header.Get("If-None-Match"), r.Header.Get("If-Modified-Since")}
			w.Header().Set("Last-Modified", date)
			if etag != "" {
				w.Header().Set("ETag", etag)
			}
		}))
		get(t, c, r)
		get(t, c, r)
		testassert.Equal(t, "the conditions", got, want)
	}
}

// RFC 5861, section 4.
func TestAStaleCopyIsUsedOnlyAsFarAsItsServerAllows(t *testing.T) {
	for _, c := range []struct {
		cacheControl string
		allowStale   bool
		next, want   string
	}{
		{"max-age=10", false, "bad", "error: it is bad"},
		{"max-age=10", true, "bad", "good, since it is bad"},
		{"max-age=10, stale-if-error=60", false, "bad", "good, since it is bad"},
		{"max-age=10, stale-if-error=5", true, "bad", "error: it is bad"},
		{"max-age=10, must-revalidate", true, "bad", "error: it is bad"},
		{"no-store", true, "bad", "error: it is bad"},
		{"max-age=10, stale-if-error=60", false, "", "error: HTTP 404"},
		{"max-age=10", true, "", "good, since HTTP 404"},
	} {
		synctest.Test(t, func(t *testing.T) {
			origin := &tt.Origin{Docs: map[string]string{"/doc": "good"}, CacheControl: c.cacheControl}
			cache, r := NewCache(), requestTo(origin)
			r.AllowStale = c.allowStale
			get(t, cache, r)
			origin.Docs["/doc"] = c.next
			time.Sleep(20 * time.Second)
			testassert.Says(t, fmt.Sprint(c), get(t, cache, r), c.want)
		})
	}
}

func TestAnExpiredDocumentIsNeverUsedWithoutItsServer(t *testing.T) {
	for purge, want := range map[bool]string{false: "/doc 304", true: "/doc 200"} {
		origin := &tt.Origin{Docs: map[string]string{"/doc": "one"}, CacheControl: "max-age=3600, stale-if-error=3600"}
		c, r := NewCache(), requestTo(origin)
		get(t, c, r)
		c.Expire(func(string) bool { return false }, purge)
		get(t, c, r)
		c.Expire(all, purge)
		origin.Status = http.StatusServiceUnavailable
		testassert.Says(t, "while the server is down", get(t, c, r), "error: HTTP 503")
		origin.Status = 0
		testassert.Equal(t, "when it is back", get(t, c, r), "one")
		testassert.Equal(t, "requests", origin.Requests(), []string{"/doc 200", "/doc 503", want})
	}
}

func TestAFetchFromBeforeAPurgeIsNeitherSharedNorStored(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var fetches atomic.Int32
		release := make(chan struct{})
		c, r := NewCache(), requestTo(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			body := "new"
			if fetches.Add(1) == 1 {
				body = "old"
				<-release
			}
			w.Header().Set("Cache-Control", "max-age=3600")
			_, _ = io.WriteString(w, body)
		}))
		var early sync.WaitGroup
		for range 3 {
			early.Go(func() { testassert.Equal(t, "before the purge", get(t, c, r), "old") })
		}
		synctest.Wait()
		c.Expire(all, true)
		testassert.Equal(t, "after the purge", get(t, c, r), "new")
		close(release)
		early.Wait()
		testassert.Equal(t, "after the first fetch has ended", get(t, c, r), "new")
		testassert.Equal(t, "fetches", fetches.Load(), 2)
	})
}

func TestAServerThatHangsHoldsOnlyThreeRequests(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, r := NewCache(), requestTo(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }))
		start := time.Now()
		for range 10 {
			testassert.Equal(t, "the answer", get(t, c, r), "error: no answer in time")
		}
		testassert.Equal(t, "the wait", time.Since(start), 3*r.Link.Timeout)
	})
}
