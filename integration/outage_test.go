package integration

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
	"github.com/tcdn/tcdn/internal/lab/pgtest"
	"github.com/tcdn/tcdn/internal/testsize"
)

func (a *accepted) count() int {
	a.Lock()
	defer a.Unlock()
	return len(a.locations)
}

func TestThreeReplicasLoseNothingThroughAKillAFreezeAndARestartOfTheDatabase(t *testing.T) {
	t.Parallel()
	one, two := newEdge(t, "AS64502:0", cdni.V1).up(t), newEdge(t, "AS64503:0", cdni.V2).up(t)
	two.Misbehave(endcdn.Faults{Takes: 20 * time.Millisecond}) // So its legs are polled.
	c := newCluster(t, pgtest.Start(t, freeAddress(t)), shortLease,
		studio+fmt.Sprintf("downstreams: [{%s}, {%s, merge: true, after: [a], poll: 50ms}]", one.entry("a"), two.entry("b")))
	replicas := c.start(3)
	killed, frozen, steady := replicas[0], replicas[1], replicas[2]

	var all accepted
	var load sync.WaitGroup
	ctx, enough := context.WithCancel(t.Context())
	defer load.Wait()
	defer enough()
	defer func() { _ = frozen.cmd.Process.Signal(syscall.SIGCONT) }() // Or its callers would never end.
	for _, r := range replicas {
		load.Go(func() {
			// This paces the load, and no check depends on it.
			for tick := time.Tick(testsize.Of(250*time.Millisecond, 40*time.Millisecond)); ctx.Err() == nil; <-tick {
				burst, stop := context.WithCancel(ctx)
				all.flood(burst, r.Client, 0, stop)
				stop()
			}
		})
	}
	goesOn := func() {
		t.Helper()
		before := all.count()
		eventually(t, "more are accepted", func() bool { return all.count() > before+testsize.Of(50, 200) })
	}

	goesOn()
	_ = killed.signal(syscall.SIGKILL) // That is how it ends.
	goesOn()
	must(t, frozen.cmd.Process.Signal(syscall.SIGSTOP))
	c.until("SELECT count(*) = 1 FROM tcdn_replicas")
	goesOn()
	must(t, frozen.cmd.Process.Signal(syscall.SIGCONT))
	c.until("SELECT count(*) = 2 FROM tcdn_replicas")
	goesOn()

	c.db.Crash()
	for _, r := range []replica{frozen, steady} {
		_, err := r.Create(t.Context(), purge(page), cdni.Options{})
		if alive, ready := statusOf(t, r.admin+"/healthz"), statusOf(t, r.admin+"/readyz"); httpStatus(err) != http.StatusServiceUnavailable || alive != http.StatusOK || ready != http.StatusServiceUnavailable {
			t.Errorf("with the database away, a POST gets %v, /healthz %d and /readyz %d", err, alive, ready)
		}
	}
	expectOutput(t, []string{"serve", "--config", killed.configPath()}, 1, "store in PostgreSQL", "connection refused")
	c.db.Up()
	for _, r := range []replica{frozen, steady} {
		eventually(t, "it is ready", func() bool { return statusOf(t, r.admin+"/readyz") == http.StatusOK })
	}
	killed.start()
	goesOn()
	enough()
	load.Wait()

	// Those whose 201 was lost must end too.
	c.until("SELECT NOT EXISTS (TABLE tcdn_queues) AND NOT EXISTS (TABLE tcdn_watches)")
	all.verify(t, killed.Client, one, two)
	if left := c.ask("SELECT (SELECT count(*) FROM tcdn_states WHERE position('complete' IN key) = 0) || ' ' || (SELECT count(*) FROM tcdn_counts WHERE get_byte(key, 0) <> ascii('h'))"); left != "0 0" {
		t.Errorf("triggers that are not complete, and the backlog: %s", left)
	}
	var used int64
	for _, row := range steady.usage() {
		used += row.Triggers
	}
	if used != 2*int64(len(one.Jobs())) {
		t.Errorf("the usage has %d triggers, and each of two downstreams has had %d", used, len(one.Jobs()))
	}
	if stored := c.ask("SELECT count(*) FROM tcdn_records"); fmt.Sprint(len(one.Jobs())) != stored {
		t.Errorf("%s triggers have made %d downstream", stored, len(one.Jobs()))
	}
	if logs := killed.logged() + frozen.logged() + steady.logged() + c.db.Log(); strings.Contains(logs, pgtest.Password) || strings.Contains(logs, "deadlock") {
		t.Errorf("a log has the password, or a deadlock:\n%s", c.db.Log())
	}
}
