package bench

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tcdn/tcdn/internal/driver/fleet"
)

// comparison is a rate with the shipped files, and its baseline without them.
type comparison struct {
	what, baseline string
	least          float64
	with, without  func() (float64, error)
}

func (r *run) compare(all ...comparison) error {
	defer r.keepThroughRounds()()
	for _, c := range all {
		rates, err := r.medians(c.without, c.with)
		if err != nil {
			return err
		}
		r.reportRatio(c.what, rates[1], c.baseline, rates[0], c.least)
	}
	return nil
}

func (r *run) varnish() error {
	p := product{"varnish", cmp.Or(r.Varnishd, installed("varnishd", "/usr/sbin/varnishd")), varnishCommand}
	if p.program == "" {
		r.note("not run, since it needs varnishd with varnish-modules")
		return nil
	}
	shipped, err := r.startCaches(p, 3, true)
	if err != nil {
		return err
	}
	plain, err := r.startCaches(p, 3, false)
	if err != nil {
		return err
	}
	return r.compare(
		comparison{"single PURGEs to 3 nodes", "stateless broadcaster", 1.2,
			func() (float64, error) { return r.listenerRate(shipped) }, func() (float64, error) { return r.broadcastRate(plain) }},
		r.large(p, "URLs", 0.8, shipped[0], plain[0]), r.large(p, "tags", 3, shipped[0], plain[0]), r.hits(shipped[0], plain[0]))
}

func (r *run) nginx() error {
	p := product{"nginx", installed("nginx", "/usr/sbin/nginx"), nginxCommand}
	if p.program == "" || !hasNginxModule("ngx_http_lua") || !hasNginxModule("ngx_http_cache_purge") {
		r.note("not run, since it needs nginx with Debian's modules for Lua and, as the baseline, for cache purge")
		return nil
	}
	shipped, err := r.startCache(p, true)
	if err != nil {
		return err
	}
	plain, err := r.startCache(p, false)
	if err != nil {
		return err
	}
	return r.compare(r.large(p, "URLs", 1.5, shipped, plain), r.hits(shipped, plain))
}

func segment(n int) string { return "/video/segment-" + strconv.Itoa(n) + ".ts" }

func (r *run) broadcastRate(caches []string) (float64, error) {
	s, err := r.start("broadcaster", order{Caches: caches})
	if err != nil {
		return 0, err
	}
	c := r.caller(loud)
	return r.rate(func(_, n int) error { return c.purge(s.purges, segment(n)) })
}

func (r *run) listenerRate(caches []string) (float64, error) {
	s, err := r.tcdnWith(setup{kind: "varnish", caches: caches})
	if err != nil {
		return 0, err
	}
	c := r.caller(loud)
	return r.storm(s, []string{loud}, func(n int) error { return c.purge(s.purges, segment(n)) })
}

// large compares one trigger of many URLs or tags with a bare client, which sends a PURGE for each.
func (r *run) large(p product, of string, least float64, shipped, plain string) comparison {
	items := max(int(20_000*r.Duration/time.Second), 1)
	body := purge(site, 1, items)
	if of == "tags" {
		body = bytes.ReplaceAll(bytes.ReplaceAll(body, []byte(`"urls"`), []byte(`"ccids"`)), []byte("https://"+site+"/video/"), nil)
	}
	return comparison{fmt.Sprintf("%s of a trigger of %d", of, items), "bare client", least,
		func() (float64, error) {
			s, err := r.tcdnWith(setup{kind: p.kind, caches: []string{shipped}})
			if err != nil {
				return 0, err
			}
			start := time.Now()
			err = r.caller(loud).post(s.root, body, true)
			return float64(items) / time.Since(start).Seconds(), err
		},
		func() (float64, error) { return r.bareRate(plain, items, of == "tags") }}
}

func (r *run) bareRate(cache string, items int, byTag bool) (float64, error) {
	var next atomic.Int64
	var senders errgroup.Group
	c, start := r.caller(loud), time.Now()
	for range fleet.ItemsInFlight {
		senders.Go(func() error {
			for n := int(next.Add(1)); n <= items; n = int(next.Add(1)) {
				req, err := http.NewRequestWithContext(r.ctx, "PURGE", cache+segment(n), http.NoBody)
				if err != nil {
					return err
				}
				req.Host = site
				if byTag {
					req.Header.Set("Xkey", "segment-"+strconv.Itoa(n))
				}
				resp, err := c.transport.RoundTrip(req)
				if err != nil {
					return err
				}
				_, err = io.Copy(io.Discard, resp.Body)
				// nginx's module says 404 or 412 for what it does not hold.
				if err := cmp.Or(err, resp.Body.Close()); err != nil || resp.StatusCode != http.StatusOK && resp.StatusCode != http.StatusNotFound && resp.StatusCode != http.StatusPreconditionFailed {
					return cmp.Or(err, fmt.Errorf("a PURGE got %s", resp.Status))
				}
			}
			return nil
		})
	}
	err := senders.Wait()
	return float64(items) / time.Since(start).Seconds(), err
}

// hotObjects is how many the viewers ask for.
const hotObjects = 100

func (r *run) hits(shipped, plain string) comparison {
	rate := func(cache string) func() (float64, error) {
		return func() (float64, error) {
			c := r.caller(loud)
			return r.rate(func(_, n int) error { return c.view(cache, "/hot/"+strconv.Itoa(n%hotObjects)) })
		}
	}
	return comparison{"viewers' hits with the shipped files", "without", 0.85, rate(shipped), rate(plain)}
}

// view fails unless a viewer gets an object of the site.
func (c caller) view(origin, path string) error {
	req, err := http.NewRequest(http.MethodGet, origin+path, http.NoBody)
	if err == nil {
		req.Host = site
		_, err = c.call(req, http.StatusOK)
	}
	return err
}
