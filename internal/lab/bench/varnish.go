package bench

import (
	"bytes"
	"cmp"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"

	shipped "github.com/tcdn/tcdn/configs/varnish"
	"github.com/tcdn/tcdn/internal/driver/fleet"
)

// mainVCL takes a plain PURGE too, for the broadcaster.
const mainVCL = `vcl 4.1;
backend origin none;
sub vcl_recv { if (req.method == "PURGE") { return (purge); } }
include "%s";
`

// startVarnish returns the origin of an empty cache that has the shipped VCL.
func (r *run) startVarnish(program string) (string, error) {
	dir, err := os.MkdirTemp(r.Dir, "varnish")
	if err != nil {
		return "", err
	}
	main, included := filepath.Join(dir, "main.vcl"), filepath.Join(dir, "tcdn.vcl")
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	address := l.Addr().String()
	if err := cmp.Or(l.Close(), os.WriteFile(included, shipped.VCL, 0o600), os.WriteFile(main, fmt.Appendf(nil, mainVCL, included), 0o600)); err != nil {
		return "", err
	}
	cmd := exec.Command(program, "-F", "-j", "none", "-n", filepath.Join(dir, "run"), "-a", address, "-T", "none", "-f", main, "-s", "malloc,16m")
	cmd.Env = append(cmd.Environ(), "TCDN_TOKEN="+loud)
	var said bytes.Buffer
	if cmd.Stderr = &said; cmd.Start() != nil {
		return "", fmt.Errorf("%s cannot be started", program)
	}
	ended := make(chan struct{})
	go func() {
		_ = cmd.Wait() // What it has said is shown if it ends early.
		close(ended)
	}()
	r.cleanups = append(r.cleanups, func() {
		_ = cmd.Process.Signal(syscall.SIGTERM) // It may have ended.
		<-ended
	})
	for c := r.caller(loud); c.purge("http://"+address, "/") != nil; {
		select {
		case <-ended:
			return "", fmt.Errorf("%s has ended; it needs varnish-modules: %s", program, &said)
		case <-r.ctx.Done():
			return "", r.ctx.Err()
		case <-time.After(20 * time.Millisecond):
		}
	}
	return "http://" + address, nil
}

func (r *run) varnish() error {
	program := r.Varnishd
	for _, usual := range []string{"varnishd", "/usr/sbin/varnishd"} {
		if found, err := exec.LookPath(usual); err == nil && program == "" {
			program = found
		}
	}
	if program == "" {
		r.note("not run, since it needs varnishd with varnish-modules")
		return nil
	}
	caches := make([]string, 3)
	for i := range caches {
		var err error
		if caches[i], err = r.startVarnish(program); err != nil {
			return err
		}
	}
	defer r.keepThroughRounds()()
	urls := max(int(20_000*r.Duration/time.Second), 1)
	rates, err := r.medians(
		func() (float64, error) { return r.broadcastRate(caches) }, func() (float64, error) { return r.listenerRate(caches) },
		func() (float64, error) { return r.orderRate(caches[0], urls) }, func() (float64, error) { return r.largeRate(caches[0], urls) })
	if err == nil {
		r.reportRatio("single PURGEs to 3 nodes", rates[1], "stateless broadcaster", rates[0], 1)
		r.reportRatio(fmt.Sprintf("URLs of a trigger of %d", urls), rates[3], "bare client", rates[2], 0.8)
	}
	return err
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
	s, err := r.tcdnWith(setup{caches: caches})
	if err != nil {
		return 0, err
	}
	c := r.caller(loud)
	return r.storm(s, []string{loud}, func(n int) error { return c.purge(s.purges, segment(n)) })
}

// orderRate sends the request that tcdn sends for each URL, on as many connections.
func (r *run) orderRate(cache string, urls int) (float64, error) {
	var next atomic.Int64
	var senders errgroup.Group
	c, start := r.caller(loud), time.Now()
	for range fleet.AtOnce {
		senders.Go(func() error {
			for n := int(next.Add(1)); n <= urls; n = int(next.Add(1)) {
				req, err := http.NewRequestWithContext(r.ctx, http.MethodHead, cache+segment(n), http.NoBody)
				if err != nil {
					return err
				}
				req.Host, req.Header = site, http.Header{
					"Tcdn-Do": {"url"}, "Tcdn-Token": {loud}, "Tcdn-Lookup": {"1"}, "Tcdn-Host": {"example.com"}, "Tcdn-Value": {"/video/"}, "X-Forwarded-Proto": {"https"},
				}
				if _, err := c.call(req, http.StatusOK); err != nil {
					return err
				}
			}
			return nil
		})
	}
	err := senders.Wait()
	return float64(urls) / time.Since(start).Seconds(), err
}

func (r *run) largeRate(cache string, urls int) (float64, error) {
	s, err := r.tcdnWith(setup{caches: []string{cache}})
	if err != nil {
		return 0, err
	}
	body, start := purge(site, 1, urls), time.Now()
	err = r.caller(loud).post(s.root, body, true)
	return float64(urls) / time.Since(start).Seconds(), err
}
