package varnish

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/drivertest"
	"github.com/tcdn/tcdn/internal/testassert"
)

const nodeKeys = `kind: varnish, token: t, nodes: ["` + drivertest.Origin + `"]`

// vcl answers as tcdn.vcl does, in the reason phrase. The tests in integration run the real one.
type vcl struct {
	// mark starts each reason phrase, and remark ends that of a purge.
	mark, remark string
	// rename and hash stand for the operator's vcl_recv and vcl_hash. Either may be nil.
	rename, hash func(name string) string

	mu   sync.Mutex
	keys []string
}

func (v *vcl) reason(r *http.Request) string {
	if r.Header.Get("Tcdn-Do") == "purge" {
		v.mu.Lock()
		defer v.mu.Unlock()
		v.keys = append(v.keys, strings.Fields(r.Header.Get("Tcdn-Keys"))...)
		return "purged=1 " + v.remark
	}
	name := r.Host + r.RequestURI
	if v.rename != nil {
		name = v.rename(name)
	}
	hash := name
	if v.hash != nil {
		hash = v.hash(name)
	}
	return fmt.Sprintf("name=%s hash=%x from=%s restarts=0", name, hash, r.Host)
}

// ServeHTTP takes the connection over, since net/http writes no reason phrase but the standard one.
func (v *vcl) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	conn, buffered, err := http.NewResponseController(w).Hijack()
	if err != nil {
		panic(err)
	}
	defer func() { _ = conn.Close() }()
	for err == nil {
		_, _ = fmt.Fprintf(conn, "HTTP/1.1 200 %s %s\r\nContent-Length: 0\r\n\r\n", cmp.Or(v.mark, "Tcdn-3"), v.reason(r))
		r, err = http.ReadRequest(buffered.Reader)
	}
}

func withoutQuery(name string) string {
	path, _, _ := strings.Cut(name, "?")
	return path
}

func TestAPurgeIsCompleteOnlyIfTheVCLHasSeenNothingThatItMisses(t *testing.T) {
	for name, c := range map[string]struct {
		node         *vcl
		want, reason string
	}{
		"a plain VCL":            {&vcl{}, "complete", ""},
		"an older file":          {&vcl{mark: "Tcdn-2"}, "pending", "install today's files"},
		"objects with no labels": {&vcl{remark: "unlabelled"}, "processed", "without tcdn's labels"},
		"a hit by another name":  {&vcl{remark: "joined"}, "processed", "one object for several URLs"},
		"a hash with no query":   {&vcl{hash: withoutQuery}, "processed", "one object for several URLs"},
	} {
		drivertest.Run(t, Kind, c.node, func(r *drivertest.Rig) {
			r.Configure(nodeKeys)
			testassert.Says(r, name+": the reason", r.Begin(drivertest.ByURL).Run(5*time.Second).Expect(c.want).Reason, c.reason)
		})
	}
}

func TestEachKeyThatAnItemMayHaveIsPurged(t *testing.T) {
	for name, c := range map[string]struct {
		node  *vcl
		purge cdni.Trigger
		want  []string
	}{
		"a comma, where xkey would part it": {&vcl{}, drivertest.Purge("https://w.test/a,b"), []string{"w.test/a#b"}},
		"a URL that the VCL tidies":         {&vcl{rename: withoutQuery}, drivertest.Purge("https://w.test/a?utm=1"), []string{"w.test/a?utm=1", "w.test/a"}},
		"a tag, and objects with too many":  {&vcl{}, drivertest.PurgeTags("news"), []string{"w.test#news", "w.test#*"}},
		"a pattern, and moved objects":      {&vcl{}, drivertest.ByFolder, []string{"w.test#?"}},
	} {
		drivertest.Run(t, Kind, c.node, func(r *drivertest.Rig) {
			r.Configure(nodeKeys)
			r.Finish(c.purge, "complete")
		})
		testassert.Equal(t, name, c.node.keys, c.want)
	}
}

func TestAPatternFollowsAFolderThatTheVCLRenames(t *testing.T) {
	pattern := drivertest.PurgePattern("https://w.test/img/*.png").Specs[0]
	for probeBecomes, want := range map[string]struct {
		ban string
		err error
	}{
		"w.test/img/tcdn-Probe":      {},
		"w.test/pics/tcdn-Probe":     {ban: `w\x2etest/pics/`},
		"w.test/img/tcdn-probe":      {ban: "(?i)"},
		"w.test/img/tcdn-Probe.html": {err: errMoved},
		"w.test/index.php":           {err: errMoved},
	} {
		var more purges
		if err := banRenamed(pattern, "w.test/img/", probeBecomes, &more); !errors.Is(err, want.err) {
			t.Errorf("%s: got %v, want %v", probeBecomes, err, want.err)
		}
		var bans string
		for _, p := range more {
			bans += p.ban
		}
		testassert.Says(t, "the ban for "+probeBecomes, bans, want.ban)
	}
}
