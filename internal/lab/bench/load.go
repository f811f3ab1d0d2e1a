package bench

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"strconv"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tcdn/tcdn/internal/lab/endcdn"
)

const (
	mediaType      = "application/cdni; ptype=ci-trigger.v2"
	completeStatus = `{"state":"complete","ctime":1,"mtime":1}`
	site           = "www.example.com"
)

// purge returns a v2 trigger for the objects numbered from first on.
func purge(host string, first, count int) []byte {
	body := []byte(`{"action":"purge","specs":[{"trigger-subject":"content","cit-spec-type":"urls","cit-spec-value":{"urls":[`)
	for n := first; n < first+count; n++ {
		body = append(strconv.AppendInt(append(body, `"https://`+host+`/video/segment-`...), int64(n), 10), `.ts",`...)
	}
	return append(body[:len(body)-1], `]}}],"cdn-path":["AS64496:1"]}`...)
}

type caller struct {
	transport *http.Transport
	token     string
}

func newCaller(token string) caller {
	return caller{&http.Transport{MaxIdleConnsPerHost: 4 * clients, ResponseHeaderTimeout: time.Minute}, token}
}

func (r *run) caller(token string) caller {
	c := newCaller(token)
	r.cleanups = append(r.cleanups, c.transport.CloseIdleConnections)
	return c
}

// post fails unless the trigger is created and, if that is asked, complete.
func (c caller) post(url string, body []byte, complete bool) error {
	req, err := http.NewRequest(http.MethodPost, url, bytes.NewReader(body))
	if err != nil {
		return err
	}
	req.Header = http.Header{"Content-Type": {mediaType}, "Authorization": {"Bearer " + c.token}}
	if complete {
		req.Header.Set("Prefer", "wait=30")
	}
	resp, err := c.transport.RoundTrip(req)
	if err != nil {
		return err
	}
	defer func() { _ = resp.Body.Close() }()
	answer, err := io.ReadAll(resp.Body)
	if err == nil && (resp.StatusCode != http.StatusCreated || complete && !bytes.HasPrefix(answer, []byte(`{"state":"complete"`))) {
		return fmt.Errorf("%s answered %d %.300s", url, resp.StatusCode, answer)
	}
	return err
}

// purge fails unless a PURGE of a path of the site is answered with 200.
func (c caller) purge(origin, path string) error {
	req, err := http.NewRequest("PURGE", origin+path, http.NoBody)
	if err == nil {
		req.Host, req.Header = site, http.Header{"Authorization": {"Bearer " + c.token}}
		_, err = c.call(req, http.StatusOK)
	}
	return err
}

// load has each client call do, with a number that is never repeated, for as
// long as more allows.
func load(ctx context.Context, more func(n int) bool, do func(client, n int) error) (calls int, err error) {
	var next, done atomic.Int64
	group, ctx := errgroup.WithContext(ctx)
	for client := range clients {
		group.Go(func() error {
			for n := int(next.Add(1)); more(n); n = int(next.Add(1)) {
				if err := ctx.Err(); err != nil {
					return err
				}
				if err := do(client, n); err != nil {
					return err
				}
				done.Add(1)
			}
			return nil
		})
	}
	err = group.Wait()
	return int(done.Load()), err
}

// rate returns the calls a second, after a tenth of the time spent warming up.
func (r *run) rate(do func(client, n int) error) (perSecond float64, err error) {
	for _, d := range []time.Duration{r.Duration / 10, r.Duration} {
		start := time.Now()
		calls, err := load(r.ctx, func(n int) bool { return n <= clients || time.Since(start) < d }, do)
		if err != nil {
			return 0, err
		}
		perSecond = float64(calls) / time.Since(start).Seconds()
	}
	return perSecond, nil
}

// postRate is the rate of one-URL purges.
func (r *run) postRate(s *server, complete bool) (float64, error) {
	c := r.caller(loud)
	return r.rate(func(_, n int) error { return c.post(s.rootFor(n), purge(site, n, 1), complete) })
}

func (r *run) listen(h http.Handler) (string, error) {
	url, stop, err := endcdn.Listen(h)
	if err == nil {
		r.cleanups = append(r.cleanups, stop)
	}
	return url + endcdn.Root, err
}

// sinks starts downstreams that complete every trigger at once, and do nothing
// else but show its body to seen, if that is given.
func (r *run) sinks(count int, seen func(body []byte)) (urls []string, err error) {
	var created atomic.Int64
	for range count {
		url, err := r.listen(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
			if body, err := io.ReadAll(req.Body); err == nil && seen != nil {
				seen(body)
			}
			w.Header().Set("Location", endcdn.Root+"/"+strconv.FormatInt(created.Add(1), 10))
			w.Header().Set("Content-Type", mediaType)
			w.WriteHeader(http.StatusCreated)
			_, _ = io.WriteString(w, completeStatus) // The caller will say.
		}))
		if err != nil {
			return nil, err
		}
		urls = append(urls, url)
	}
	return urls, nil
}

// dead returns the URL of a port of its own that drops every connection.
func (r *run) dead() (string, error) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	r.cleanups = append(r.cleanups, func() { _ = l.Close() })
	go func() {
		for c, err := l.Accept(); err == nil; c, err = l.Accept() {
			_ = c.Close()
		}
	}()
	return "http://" + l.Addr().String() + endcdn.Root, nil
}
