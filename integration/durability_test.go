package integration

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/tcdn/tcdn/cdni"
)

// accepted is the URLs that got a 201, with their triggers' locations.
type accepted struct {
	sync.Mutex
	locations map[string]string
	next      atomic.Int64
}

// flood posts from several clients until each has met an error or ctx has ended.
// each is called after every 201.
func (a *accepted) flood(ctx context.Context, c *cdni.Client, padding int, each func()) (errs []error) {
	var wg sync.WaitGroup
	for range 8 {
		wg.Go(func() {
			for ctx.Err() == nil {
				url := fmt.Sprint(page, a.next.Add(1), "/", strings.Repeat("x", padding))
				answer, err := c.Create(context.WithoutCancel(ctx), purge(url), cdni.Options{})
				a.Lock()
				if err != nil {
					errs = append(errs, err)
					a.Unlock()
					return
				}
				if a.locations == nil {
					a.locations = map[string]string{}
				}
				a.locations[url] = answer.Location
				each()
				a.Unlock()
			}
		})
	}
	wg.Wait()
	return errs
}

// verify checks that every accepted trigger finishes, and has reached every end.
func (a *accepted) verify(t *testing.T, c *cdni.Client, ends ...*edge) {
	t.Helper()
	for _, location := range a.locations {
		finish(t, c, location, "complete")
	}
	for _, e := range ends {
		arrived := map[string]bool{}
		for _, j := range e.Jobs() {
			for _, url := range j.Trigger.Specs[0].Values {
				arrived[url] = true
			}
		}
		for url := range a.locations {
			if !arrived[url] {
				t.Fatalf("%.40s never reached %s", url, e.PID)
			}
		}
	}
	if t.Logf("%d triggers", len(a.locations)); len(a.locations) == 0 {
		t.Error("nothing was accepted")
	}
}

// TCDN_KILLS is the number of kills.
func TestKillsUnderLoad(t *testing.T) {
	t.Parallel()
	kills, _ := strconv.Atoi(os.Getenv("TCDN_KILLS"))
	one, two := newEdge(t, "AS64502:0", cdni.V1).up(t), newEdge(t, "AS64503:0", cdni.V2).up(t)
	p := newProcess(t, "AS64501:0").configure(studio + fmt.Sprintf("downstreams: [{%s}, {%s, merge: true, after: [a]}]", one.entry("a"), two.entry("b")))
	var all accepted
	dice := rand.New(rand.NewPCG(8007, 9))
	for range cmp.Or(kills, 10) {
		left := 1 + dice.IntN(80)
		all.flood(t.Context(), p.start().client(cdni.V2, ""), 0, func() {
			if left--; left == 0 {
				_ = p.cmd.Process.Kill() // The exit below says if it was.
			}
		})
		if err := <-p.exited; err == nil || !strings.Contains(err.Error(), "killed") {
			t.Fatalf("tcdn ended with %v\n%s", err, p.logged())
		}
	}
	all.verify(t, p.start().client(cdni.V2, ""), one, two)
}

// A limit on the size of files stands in for the disk, since it needs no privileges.
func TestAFullDiskRefusesAndLosesNothing(t *testing.T) {
	t.Parallel()
	end := newEdge(t, "AS64502:0", cdni.V2)
	p := newProcess(t, "AS64501:0").configure(studio + "downstreams: [{" + end.entry("end") + ", breaker: {open-for: 100ms}}]")
	p.prefix = []string{"sh", "-c", `ulimit -f 40000 && exec "$@"`, "sh"}
	var all accepted
	c := p.start().client(cdni.V2, "")
	for _, err := range all.flood(t.Context(), c, 15_000, func() {}) {
		if httpStatus(err) != http.StatusServiceUnavailable {
			t.Errorf("got %v, want 503", err)
		}
	}
	if alive, ready := statusOf(t, p.admin+"/healthz"), statusOf(t, p.admin+"/readyz"); alive != http.StatusOK || ready != http.StatusServiceUnavailable {
		t.Errorf("/healthz is %d and /readyz is %d", alive, ready)
	}
	list, _, err := c.List(t.Context(), c.Root+"/all", cdni.Options{})
	must(t, err)
	stored := 0
	for range list.Triggers {
		stored++
	}
	if stored != len(all.locations) {
		t.Errorf("%d triggers are stored, and %d got a 201", stored, len(all.locations))
	}
	must(t, p.signal(os.Interrupt))
	p.prefix = nil
	all.verify(t, p.start().client(cdni.V2, ""), end.up(t))
}

func TestBackupRestoreAndCompact(t *testing.T) {
	t.Parallel()
	end := newEdge(t, "AS64502:0", cdni.V2)
	p := newProcess(t, "AS64501:0").configure(studio + "downstreams: [{" + end.entry("end") + "}]").start()
	backup, db := filepath.Join(t.TempDir(), "backup.db"), filepath.Join(p.dir, "tcdn.db")
	with := func(args ...string) []string { return append(args, "--config", p.configPath()) }
	var before, during accepted
	ctx, enough := context.WithCancel(t.Context())
	before.flood(ctx, p.client(cdni.V2, ""), 0, func() {
		if len(before.locations) >= 100 {
			enough()
		}
	})
	ctx, enough = context.WithCancel(t.Context())
	var load sync.WaitGroup
	load.Go(func() { during.flood(ctx, p.client(cdni.V2, ""), 1, func() {}) })
	expectOutput(t, with("backup", backup, "--admin", p.admin), 0, "a checked copy")
	enough()
	load.Wait()

	expectOutput(t, with("backup", backup, "--admin", p.admin), 1, "exists already")
	expectOutput(t, with("restore", backup), 1, "is locked")
	expectOutput(t, with("compact"), 1, "is locked")
	must(t, p.signal(os.Interrupt))
	expectOutput(t, with("backup", backup+"2"), 0, "a checked copy")

	must(t, os.WriteFile(db, []byte("ruined"), 0o600))
	expectOutput(t, with("serve"), 1, "damaged", "restore a backup")
	expectOutput(t, with("restore", p.configPath()), 1, "not a tcdn store")
	expectOutput(t, with("restore", backup), 0, "is restored", "what was there is now")
	expectOutput(t, with("compact"), 0, "bytes")
	end.up(t)
	before.verify(t, p.start().client(cdni.V2, ""), end)
}
