package integration

import (
	"fmt"
	"net"
	"net/http"
	"path"
	"strings"
	"testing"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
	"github.com/tcdn/tcdn/internal/lab/pgtest"
)

// cluster is a database, and the config of its replicas.
type cluster struct {
	t         *testing.T
	db        *pgtest.Server
	url, rest string
}

// With the lease noBeat, nothing happens by polling, so what works is by NOTIFY.
const noBeat, shortLease = "1h", "2s"

func newCluster(t *testing.T, db *pgtest.Server, lease, rest string) *cluster {
	url := db.URL()
	return &cluster{t, db, url, fmt.Sprintf("public-url: https://transit.test\nstore: {postgres: %q, lease: %s}\n%s", url, lease, withToken(rest))}
}

// replicaToken is studio's, which needs one behind a balancer.
const replicaToken = "studio-secret"

func withToken(config string) string {
	const entry = `upstreams: [{name: studio, pid: "AS64496:1", `
	if strings.Contains(config, entry+"token:") {
		return config
	}
	return strings.Replace(config, entry, entry+"token: "+replicaToken+", ", 1)
}

// replica is a process, and a client that asks it for any URL.
type replica struct {
	*process
	*cdni.Client
}

// balancer stands for one that has picked an address.
type balancer struct {
	address string
	http.RoundTripper
}

func (b balancer) RoundTrip(r *http.Request) (*http.Response, error) {
	r = r.Clone(r.Context())
	r.URL.Scheme, r.URL.Host = "http", b.address
	return b.RoundTripper.RoundTrip(r)
}

func (p *process) behindBalancer(token string) replica {
	c := p.client(cdni.V2, token)
	c.Root, c.Transport = "https://transit.test/v2/triggers", balancer{p.address, c.Transport}
	return replica{p, c}
}

func (c *cluster) start(n int) (all []replica) {
	c.t.Helper()
	listeners := c.ask("SELECT count(*) FROM pg_stat_activity WHERE query LIKE 'LISTEN%'")
	for range n {
		all = append(all, newProcess(c.t, "AS64500:0").configure(c.rest).start().behindBalancer(replicaToken))
	}
	c.until(fmt.Sprintf("SELECT count(*) >= %s + %d FROM pg_stat_activity WHERE query LIKE 'LISTEN%%'", listeners, n))
	return all
}

func (c *cluster) ask(sql string) string { return c.db.Ask(c.url, sql) }

func (c *cluster) until(sql string) {
	c.t.Helper()
	eventually(c.t, sql, func() bool { return c.ask(sql) == "t" })
}

func (r replica) read(location string) cdni.Answer {
	r.t.Helper()
	a, err := r.Get(r.t.Context(), location, cdni.Options{})
	must(r.t, err)
	return a
}

func (r replica) act(route string) {
	r.t.Helper()
	if status := send(r.t, http.MethodPost, r.admin+route, "Content-Type: application/json"); status/100 != 2 {
		r.t.Fatalf("POST %s: %d", route, status)
	}
}

func (r replica) abort(location string) { r.act("/api/triggers/" + path.Base(location) + "/cancel") }

// gate is an end CDN whose POSTs each wait for a test to answer them.
type gate struct {
	*edge
	arrivals chan chan<- int
}

// pass has the end CDN take a POST. Any other answer is a status.
const pass = 0

func newGate(t *testing.T) *gate {
	g := &gate{newEdge(t, "AS64501:0", cdni.V2), make(chan chan<- int, 100)}
	l, err := net.Listen("tcp", g.address)
	must(t, err)
	t.Cleanup(endcdn.Serve(l, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		status, answer := pass, make(chan int, 1)
		if r.Method == http.MethodPost && strings.HasSuffix(r.URL.Path, endcdn.Root) {
			g.arrivals <- answer
			select {
			case status = <-answer:
			case <-t.Context().Done():
			}
		}
		if status == pass {
			g.ServeHTTP(w, r)
			return
		}
		if status == http.StatusTooManyRequests {
			w.Header().Set("Retry-After", "3600")
		}
		w.WriteHeader(status)
	})))
	return g
}

func (g *gate) arrival(t *testing.T) (answer chan<- int) {
	t.Helper()
	eventually(t, "a POST arrives", func() bool { return len(g.arrivals) > 0 })
	return <-g.arrivals
}
