package bench

import (
	"fmt"
	"net/http"
	"net/http/httputil"
	"net/url"
	"path/filepath"
	"sync/atomic"

	"github.com/tcdn/tcdn/internal/exchange"
)

// mesh counts what a purge costs where each node sends to every other, and has an edge of its own.
func (r *run) mesh() error {
	for _, size := range []int{3, 6} {
		sent, all, arrived, err := r.purgeMesh(size)
		if err != nil {
			return err
		}
		links, paths := size*(size-1), 0
		for ways, left := 1, size-1; left > 0; left-- {
			ways *= left
			paths += ways
		}
		result := fmt.Sprintf("%d nodes with %d links and %d paths: a purge is sent %.1f times, in %.1f requests with the polls, and reaches each edge %.2f times",
			size, links, paths, sent, all, arrived)
		r.report(sent <= float64(links) && arrived == 1, result, "at most once a link, and once an edge")
	}
	return nil
}

// purgeMesh returns, for each purge, the triggers and all the requests that pass between the nodes, and the triggers that one edge gets.
func (r *run) purgeMesh(size int) (sent, all, arrived float64, err error) {
	defer r.stopAll()
	var posts, requests, arrivals atomic.Int64
	// The nodes are reached through taps, which have their addresses before the nodes do.
	nodes, taps := make([]atomic.Pointer[url.URL], size), make([]string, size)
	for i := 0; err == nil && i < size; i++ {
		taps[i], err = r.listen(&httputil.ReverseProxy{ErrorHandler: func(http.ResponseWriter, *http.Request, error) {}, Rewrite: func(p *httputil.ProxyRequest) {
			p.Out.URL.Scheme, p.Out.URL.Host = "http", nodes[i].Load().Host
			requests.Add(1)
			if p.In.Method == http.MethodPost {
				posts.Add(1)
			}
		}})
	}
	for i := 0; err == nil && i < size; i++ {
		var node *url.URL
		node, err = r.meshNode(i, taps, &arrivals)
		nodes[i].Store(node)
	}
	purges := r.scaled(200)
	for n, c := 0, r.caller(loud); err == nil && n < purges; n++ {
		err = c.post(nodes[0].Load().String(), purge(site, n, 1), true)
	}
	each := func(count *atomic.Int64) float64 { return float64(count.Load()) / float64(purges) }
	return each(&posts), each(&requests), each(&arrivals) / float64(size), err
}

// meshNode starts one with its edge, and returns its root.
func (r *run) meshNode(number int, taps []string, arrivals *atomic.Int64) (*url.URL, error) {
	edges, err := r.sinks(1, func([]byte) { arrivals.Add(1) })
	if err != nil {
		return nil, err
	}
	file := fmt.Appendf(nil, "pid: AS64510:%d\nlisten: 127.0.0.1:0\nstore: {path: %q}\nupstreams:\n  - {name: loud, pid: \"AS64496:1\", token: %s, hosts: [%s]}\n",
		number, filepath.Base(r.path(".db")), loud, site)
	downstreams := fmt.Appendf(nil, "downstreams:\n  - {name: edge, pid: \"AS64511:%d\", kind: cit-v2, url: %q}\n", number, edges[0])
	for other, tap := range taps {
		if other != number {
			file = fmt.Appendf(file, "  - {name: n%d, pid: \"AS64510:%[1]d\", token: n%[1]d, hosts: [%s]}\n", other, site)
			downstreams = fmt.Appendf(downstreams, "  - {name: n%d, pid: \"AS64510:%[1]d\", kind: cit-v2, url: %q, token: n%d}\n", other, exchange.Origin(tap)+"/v2/triggers", number)
		}
	}
	s, err := r.tcdnFrom(append(file, downstreams...))
	if err != nil {
		return nil, err
	}
	return url.Parse(s.root)
}
