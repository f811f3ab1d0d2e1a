package integration

import (
	"net/http"
	"strings"
	"testing"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
)

func TestATakedownAtARealCache(t *testing.T) {
	t.Parallel()
	const leak = "https://w.test/le$ak%20é.pdf"
	for _, kind := range []string{"varnish", "nginx"} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			const asked = "https://w.test/le$ak%20%C3%A9.pdf"
			cache, p, _ := cacheWith(t, kind, operator{})
			args := []string{"purge", "--takedown", leak, "--server", "http://" + p.address}
			said, exit := tcdn(t, args...)
			if exit != 2 || !strings.Contains(said, leak+" is still served at an edge (edge 1 of 1: HTTP 200); remove it at the origin") || strings.Contains(said, cache.address) {
				t.Errorf("while the origin has it, the exit status is %d:\n%s", exit, said)
			}

			cache.fill(asked + "?utm_source=x")
			cache.fill(asked + ".sig")
			cache.origin.with(func(w http.ResponseWriter, r *http.Request) {
				if strings.HasSuffix(r.URL.Path, ".pdf") && r.URL.RawQuery == "" {
					w.WriteHeader(http.StatusGone)
				}
			})
			expectOutput(t, args, 0, "complete", "read back: 1 gone")
			cache.expect("MISS", asked+"?utm_source=x")
			cache.expect("HIT", asked+".sig")
		})
	}
}

func TestAServerThatIgnoresATakedownDoesNotPassForAProof(t *testing.T) {
	t.Parallel()
	end := newEdge(t, "AS64501:0", cdni.V2).up(t)
	expectOutput(t, []string{"purge", "--takedown", page, "--server", "http://" + end.address + endcdn.Root}, 3, "shows no proof")
}
