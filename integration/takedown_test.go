package integration

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
)

func TestATakedownAtARealCache(t *testing.T) {
	t.Parallel()
	const leak, asked = "https://w.test/le$ak%20é.pdf", "https://w.test/le$ak%20%C3%A9.pdf"
	for _, kind := range []string{"varnish", "nginx"} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			cache, p, _ := cacheWith(t, kind, operator{})
			args := []string{"purge", "--takedown", leak, "--server", "http://" + p.address}
			said, exit := tcdn(t, args...)
			if exit != 2 || !strings.Contains(said, leak+" is still served at an edge (edge 1 of 1: HTTP 200); remove it at the origin") || strings.Contains(said, cache.address) {
				t.Errorf("while the origin has it, the exit status is %d:\n%s", exit, said)
			}

			cache.fill(asked + "?utm_source=x")
			cache.fill(asked + ".sig")
			cache.origin.with(func(_ http.ResponseWriter, r *http.Request) {
				if strings.HasSuffix(r.URL.Path, ".pdf") && r.URL.RawQuery == "" {
					r.URL.Path = "/absent"
				}
			})
			expectOutput(t, args, 0, "complete", "read back: 1 gone")
			cache.expect("MISS", asked+"?utm_source=x")
			cache.expect("HIT", asked+".sig")
		})
	}
}

func TestALargeTakedownDoesNotEmptyAnNginx(t *testing.T) {
	t.Parallel()
	cache, p, _ := cacheWith(t, "nginx", operator{})
	urls := make([]string, 2100)
	for i := range urls {
		urls[i] = fmt.Sprintf("https://w.test/d/%d/absent", i)
	}
	cache.origin.with(func(_ http.ResponseWriter, r *http.Request) {
		if r.URL.RawQuery != "" {
			r.URL.Path += ".pdf"
		}
	})
	for _, url := range []string{page, urls[0] + "?a", urls[1234] + "?a"} {
		cache.fill(url)
	}
	expectOutput(t, []string{"purge", "--takedown", "--from", saved(t, "urls.txt", strings.Join(urls, "\n")), "--server", "http://" + p.address}, 0, "2100 gone")
	cache.expect("HIT", page)
	cache.expect("MISS", urls[0]+"?a")
	cache.expect("MISS", urls[1234]+"?a")
}

func TestAServerThatIgnoresATakedownDoesNotPassForAProof(t *testing.T) {
	t.Parallel()
	end := newEdge(t, "AS64501:0", cdni.V2).up(t)
	expectOutput(t, []string{"purge", "--takedown", page, "--server", "http://" + end.address + endcdn.Root}, 3, "shows no proof")
}
