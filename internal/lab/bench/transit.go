package bench

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"github.com/google/uuid"
	"github.com/labstack/echo/v4"

	"github.com/tcdn/tcdn/internal/exchange"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
	"github.com/tcdn/tcdn/internal/transit/logging"
	"github.com/tcdn/tcdn/internal/transit/redirection"
)

// objects is how many URLs the user agents of the redirect measure ask for.
const objects = 1000

// bareRedirects reads no request, and always answers the same.
func bareRedirects() http.Handler {
	const location = "https://surrogate.example.net/edge.example.net/www/video/segment-1.ts"
	answer := []byte(`{"http":{"sc-status":302,"sc-version":"HTTP/1.1","sc-reason":"Found","cs-uri":"https://` + site + `/video/segment-1.ts","sc-(location)":"` + location + `"}}`)
	e := echo.New()
	e.POST("/ri", func(c echo.Context) error {
		if _, err := io.Copy(io.Discard, c.Request().Body); err != nil {
			return err
		}
		return c.Blob(http.StatusOK, redirection.ResponseType, answer)
	})
	e.GET("/*", func(c echo.Context) error { return c.Redirect(http.StatusFound, location) })
	return e
}

// call makes a request, and returns the body of an answer that has the status wanted.
func (c caller) call(req *http.Request, status int) ([]byte, error) {
	resp, err := c.transport.RoundTrip(req)
	if err != nil {
		return nil, err
	}
	defer func() { _ = resp.Body.Close() }()
	answer, err := io.ReadAll(resp.Body)
	if err == nil && resp.StatusCode != status {
		err = fmt.Errorf("%s answered %d %.300s", req.URL, resp.StatusCode, answer)
	}
	return answer, err
}

// redirected asks at /ri or else as a user agent, for one of the objects, from one of many clients.
func (c caller) redirected(origin string, asUpstream bool, n int) error {
	path := fmt.Sprintf("/video/segment-%d.ts", n%objects)
	req, err := http.NewRequest(http.MethodGet, origin+path, http.NoBody)
	if asUpstream {
		req, err = http.NewRequest(http.MethodPost, origin+"/ri", bytes.NewReader(fmt.Appendf(nil,
			`{"http":{"c-ip":"198.51.100.%d","cs-uri":"https://%s%s","cs-method":"GET","cs-version":"HTTP/1.1"},"cdn-path":["AS64496:1"]}`, n%251, site, path)))
	}
	if err != nil {
		return err
	}
	status := http.StatusFound
	req.Host = site
	if asUpstream {
		status, req.Header = http.StatusOK, http.Header{"Content-Type": {redirection.RequestType}, "Authorization": {"Bearer " + c.token}}
	}
	_, err = c.call(req, status)
	return err
}

func (r *run) redirect() error {
	trial := func(bare, asUpstream bool) func() (float64, error) {
		return func() (float64, error) {
			url, err := r.listen(&endcdn.Delivery{Next: http.NotFoundHandler(), Surrogate: "surrogate.example.net"})
			var s *server
			if err == nil && bare {
				s, err = r.start("bare", order{Redirects: true})
			} else if err == nil {
				s, err = r.tcdn(fmt.Sprintf(", redirection: %q", exchange.Origin(url)+"/ri"), url)
			}
			if err != nil {
				return 0, err
			}
			c, origin := r.caller(loud), exchange.Origin(s.root)
			ask := func(_, n int) error { return c.redirected(origin, asUpstream, n) }
			if _, err := load(r.ctx, func(n int) bool { return n <= objects }, ask); err != nil {
				return 0, err
			}
			return r.rate(ask)
		}
	}
	rates, err := r.medians(trial(true, true), trial(false, true), trial(true, false), trial(false, false))
	if err == nil {
		r.reportRatio("cached answers at /ri", rates[1], "bare handler", rates[0], 0.5)
		r.reportRatio("302s to user agents", rates[3], "bare handler", rates[2], 0.5)
	}
	return err
}

// logFeed makes a file of about so many bytes as it is sent, with records for both upstreams.
func logFeed(size int64, ready *atomic.Bool) http.Handler {
	id := uuid.New()
	return http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		if req.URL.Path == "/li" {
			feed := logging.Feed{}
			if ready.Load() {
				feed.Entries = []logging.Entry{logging.NewEntry(id, "/file", time.Now())}
			}
			_, _ = w.Write(feed.XML()) // tcdn asks again.
			return
		}
		file, layout := logging.NewWriter(w, id, ""), &logging.Layout{Type: logging.RequestV1, Fields: logging.Mandatory}
		var line []byte
		for n, left := 0, size; left > 0 && req.Context().Err() == nil; n, left = n+1, left-int64(len(line))-2 {
			line = fmt.Appendf(line[:0], "2026-01-31\t12:00:%02d\t0.%03d\tSE/AB\tGET\thttps://%s/video/segment-%d.ts\tHTTP/1.1\t200\t%d",
				n%60, n%1000, []string{"edge.example.net/www", "quiet.example.com"}[n%2], n, 100_000+n%77_777)
			file.Record(layout, [][]byte{line})
		}
		_ = file.Close() // tcdn finds it corrupt.
	})
}

// heapForLog returns the most heap that a tcdn has had while it took one file, and how long that took.
func (r *run) heapForLog(size int64) (most uint64, took time.Duration, err error) {
	defer r.stopAll()
	var ready atomic.Bool
	url, err := r.listen(logFeed(size, &ready))
	if err != nil {
		return 0, 0, err
	}
	s, err := r.tcdn(fmt.Sprintf(", logging: {url: %q, refresh: 20ms}", exchange.Origin(url)+"/li"), url)
	if err != nil {
		return 0, 0, err
	}
	req, err := http.NewRequestWithContext(r.ctx, http.MethodGet, exchange.Origin(s.root)+"/li", http.NoBody)
	if err != nil {
		return 0, 0, err
	}
	req.Header.Set("Authorization", "Bearer "+quiet)
	ready.Store(true)
	for began, c := time.Now(), r.caller(quiet); time.Since(began) < 10*time.Minute; time.Sleep(50 * time.Millisecond) {
		feed, err := c.call(req, http.StatusOK)
		if err != nil {
			return 0, 0, err
		}
		m, err := s.memory()
		most = max(most, m.Heap)
		if err != nil || strings.Contains(string(feed), "<entry>") {
			return most, time.Since(began), err
		}
	}
	return 0, 0, fmt.Errorf("the file of %d bytes was not published", size)
}

func (r *run) logs() error {
	small, _, err := r.heapForLog(r.LogSize / 10)
	if err != nil {
		return err
	}
	large, took, err := r.heapForLog(r.LogSize)
	if err == nil {
		r.report(large <= small*3/2, fmt.Sprintf("heap %d MB for a file of %d MB, taken in %.0f s, and %d MB for a tenth of it: %.2f x",
			large>>20, r.LogSize>>20, took.Seconds(), small>>20, float64(large)/float64(small)), "at most 1.50 x")
	}
	return err
}
