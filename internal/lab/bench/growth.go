package bench

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"path/filepath"
	"strings"
	"time"
)

// The most that ten times the size may cost. Work that is quadratic would cost a hundred times as much,
// and work that should not depend on the size, but does, ten times.
const (
	inProportion = 15
	unaffected   = 3
)

// growth compares how long some work takes at one size, and at ten times that size.
func (r *run) growth() error {
	for _, g := range []struct {
		// what has a place for the size.
		what string
		size int
		most float64
		cost func(size int) (time.Duration, error)
	}{
		{"tenants: a start with %d", 2000, inProportion, r.loadTenants},
		{"parts: a trigger of %d", 600, inProportion, r.sendParts},
		{"prepositions: purges by pattern beside %d", 500, unaffected, r.purgeBesidePrepositions},
		{"labels: a page of the index beside %d", 20_000, unaffected, r.pageBesideLabels},
	} {
		trial := func(size int) func() (float64, error) {
			return func() (float64, error) {
				took, err := g.cost(size)
				return milliseconds(took), err
			}
		}
		few := r.scaled(g.size)
		ms, err := r.medians(trial(few), trial(10*few))
		if err != nil {
			return err
		}
		result := fmt.Sprintf(g.what+" in %.1f ms, %d in %.1f ms: %.1f x", few, ms[0], 10*few, ms[1], ms[1]/ms[0])
		r.report(ms[1] <= g.most*ms[0], result, fmt.Sprintf("at most %.0f x", g.most))
	}
	return nil
}

// head returns the start of a config, up to the entries of its upstreams.
func (r *run) head() []byte {
	return fmt.Appendf(nil, "pid: AS64500:0\nlisten: 127.0.0.1:0\nstore: {path: %q}\nupstreams:\n", filepath.Base(r.path(".db")))
}

// loadTenants times a start, until the server listens. Each tenant has a vendor's zone of its own.
func (r *run) loadTenants(count int) (time.Duration, error) {
	url, err := r.dead()
	if err != nil {
		return 0, err
	}
	file, zones := r.head(), []byte("downstreams:\n")
	for i := range count {
		token, host := tenant(i)
		file = fmt.Appendf(file, "  - {name: %s, pid: \"AS64498:%d\", token: %[1]s, hosts: [%[3]s]}\n", token, i, host)
		zones = fmt.Appendf(zones, "  - {name: z%d, kind: fastly, service: S%[1]d, url: %q, token: dummy, hosts: [%s]}\n", i, url, host)
	}
	start := time.Now()
	_, err = r.tcdnFrom(append(file, zones...))
	return time.Since(start), err
}

// withWebhook starts a tcdn whose one downstream takes every request at once, and has the further keys given.
func (r *run) withWebhook(options string) (*server, error) {
	url, err := r.listen(http.HandlerFunc(func(_ http.ResponseWriter, req *http.Request) {
		_, _ = io.Copy(io.Discard, req.Body) // The sender will say.
	}))
	if err != nil {
		return nil, err
	}
	return r.tcdnFrom(fmt.Appendf(r.head(), `  - {name: loud, pid: "AS64496:1", token: %s, hosts: [%s]}
downstreams:
  - {name: hook, pid: "AS64501:0", kind: webhook, url: %q, secret: %s%s}
`, loud, site, url, strings.Repeat("test", 8), options))
}

// awaitFinished returns when a server has finished so many triggers. That may take longer than a request can wait.
func (r *run) awaitFinished(s *server, count int) error {
	for deadline := time.Now().Add(10 * time.Minute); time.Now().Before(deadline); time.Sleep(2 * time.Millisecond) {
		if finished, err := s.finished(); err != nil || finished >= count {
			return err
		}
	}
	return errors.New("the triggers did not finish")
}

// sendParts times one trigger that takes a request for each URL.
func (r *run) sendParts(urls int) (time.Duration, error) {
	s, err := r.withWebhook(", limits: {batch: 1}")
	if err != nil {
		return 0, err
	}
	start := time.Now()
	if err = r.caller(loud).post(s.root, purge(site, 0, urls), false); err == nil {
		err = r.awaitFinished(s, 1)
	}
	return time.Since(start), err
}

// trigger returns a v2 trigger with one spec. more has further members, each after a comma.
func trigger(action, specType, value, more string) []byte {
	return fmt.Appendf(nil, `{"action":%q,"specs":[{"trigger-subject":"content","cit-spec-type":%q,"cit-spec-value":%s}],"cdn-path":["AS64496:1"]%s}`,
		action, specType, value, more)
}

// postAll posts a trigger for each number from 1 to count and, if that is asked, waits until each is complete.
func (r *run) postAll(s *server, count int, complete bool, body func(n int) []byte) error {
	c := r.caller(loud)
	_, err := load(r.ctx, func(n int) bool { return n <= count }, func(_, n int) error { return c.post(s.root, body(n), complete) })
	return err
}

// purgeBesidePrepositions times purges by pattern, while prepositions in another folder wait for tomorrow.
func (r *run) purgeBesidePrepositions(count int) (time.Duration, error) {
	s, err := r.withWebhook("")
	if err != nil {
		return 0, err
	}
	tomorrow := time.Now().Add(24 * time.Hour).Unix()
	later := fmt.Sprintf(`,"extensions":[{"cit-extension-type":"time-policy","cit-extension-value":{"unix-time-window":{"start":%d,"end":%d}}}]`, tomorrow, tomorrow+3600)
	if err := r.postAll(s, count, false, func(n int) []byte {
		return trigger("preposition", "urls", fmt.Sprintf(`{"urls":["https://%s/film/%d.mp4"]}`, site, n), later)
	}); err != nil {
		return 0, err
	}
	if finished, err := s.finished(); err != nil || finished > 0 {
		return 0, errors.Join(err, errors.New("the prepositions did not wait"))
	}
	start := time.Now()
	err = r.postAll(s, r.scaled(200), true, func(n int) []byte {
		return trigger("purge", "uri-pattern-match", fmt.Sprintf(`{"pattern":"https://%s/news/%d/*"}`, site, n), "")
	})
	return time.Since(start), err
}

// pageBesideLabels times the first page of the v2 index, of an upstream whose triggers have so many labels in all.
func (r *run) pageBesideLabels(count int) (time.Duration, error) {
	const perTrigger, pages = 100, 20
	s, err := r.withWebhook("")
	if err != nil {
		return 0, err
	}
	if err := r.postAll(s, count/perTrigger, true, func(n int) []byte {
		labels := make([]string, perTrigger)
		for k := range labels {
			labels[k] = fmt.Sprintf(`"k%d=article-%08d"`, k, n)
		}
		return trigger("purge", "urls", fmt.Sprintf(`{"urls":["https://%s/%d"]}`, site, n), `,"labels":[`+strings.Join(labels, ",")+"]")
	}); err != nil {
		return 0, err
	}
	req, err := http.NewRequestWithContext(r.ctx, http.MethodGet, s.root+"?limit=100", http.NoBody)
	if err != nil {
		return 0, err
	}
	req.Header.Set("Authorization", "Bearer "+loud)
	c, start := r.caller(loud), time.Now()
	for range pages {
		if _, err := c.call(req, http.StatusOK); err != nil {
			return 0, err
		}
	}
	return time.Since(start) / pages, nil
}
