package replay

import (
	"context"
	"errors"
	"fmt"
	"path"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/uuid"
	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/testassert"
	"github.com/tcdn/tcdn/rewrite"
	"github.com/tcdn/tcdn/store"
	"go.uber.org/zap"
)

// downstream finishes each trigger at once, so nothing but Send is ever called.
type downstream struct {
	cascade.Driver
	failing atomic.Bool

	mu   sync.Mutex
	sent []string
}

func (d *downstream) Send(_ context.Context, o cascade.Order) cascade.Report {
	if d.failing.Load() {
		return cascade.Report{Status: &cdni.Status{State: cdni.Failed}}
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, url := range o.Trigger.Specs[0].Values {
		d.sent = append(d.sent, path.Base(url))
	}
	return cascade.Report{Status: &cdni.Status{State: cdni.Complete}}
}

// fixture is a runner over a real cascade and store, with the one downstream east.
type fixture struct {
	*Runner
	t    *testing.T
	east *downstream
}

var retryEast = Request{Downstream: "east"}

func run(t *testing.T, test func(t *testing.T, f *fixture)) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		s, err := store.Open(filepath.Join(t.TempDir(), "tcdn.db"), store.Options{NoSync: true})
		testassert.Must(t, err)
		defer func() { testassert.Must(t, s.Close()) }()
		owns, _ := rewrite.ParseScope("w.test")
		east := &downstream{}
		c, err := cascade.New(cascade.Config{
			PID:         "AS64500:0",
			Upstreams:   []cascade.Upstream{{Name: "studio", PID: "AS64496:1", Owns: owns}},
			Downstreams: []cascade.Downstream{{Name: "east", PID: "AS64501:0", Driver: east, Can: cdni.V2.Capabilities()}},
		}, s, zap.NewNop())
		testassert.Must(t, err)
		ctx, stop := context.WithCancel(t.Context())
		var running sync.WaitGroup
		running.Go(func() { c.Run(ctx) })
		defer running.Wait()
		defer stop()
		f := &fixture{NewRunner(c, s, zap.NewNop()), t, east}
		defer func() { f.Close() }()
		test(t, f)
	})
}

// settle lets a minute of the bubble's time pass, and all that is due happen.
func settle() {
	time.Sleep(time.Minute)
	synctest.Wait()
}

// fail has a purge of each path fail at east, which is well again afterwards.
func (f *fixture) fail(paths ...string) {
	f.t.Helper()
	f.east.failing.Store(true)
	for _, path := range paths {
		_, err := f.cascade.Accept(cascade.Request{Upstream: "studio", Trigger: &cdni.Trigger{
			Action: cdni.Purge, Specs: []cdni.Spec{{Subject: cdni.Content, Type: cdni.URLs, Values: []string{"https://w.test/" + path}}},
		}})
		testassert.Must(f.t, err)
	}
	settle()
	f.east.failing.Store(false)
}

func (f *fixture) start() uuid.UUID {
	f.t.Helper()
	id, err := f.Start(retryEast, "ada")
	testassert.Must(f.t, err)
	settle()
	return id
}

// restart replaces the runner, as a new process would.
func (f *fixture) restart() {
	f.Close()
	f.Runner = NewRunner(f.cascade, f.store, zap.NewNop())
	f.Resume()
	settle()
}

// takeSlots keeps any job of this runner from sending.
func (f *fixture) takeSlots() {
	for range maxRunning {
		f.slots <- struct{}{}
	}
}

func (f *fixture) expect(id uuid.UUID, want string, sent ...string) {
	f.t.Helper()
	p, err := f.Progress(id)
	testassert.Must(f.t, err)
	testassert.Equal(f.t, "the job", fmt.Sprintf("%s: %d of %d, %d open, %d complete", p.State, p.Created, p.Selected, p.Open, p.Finished[cdni.Complete]), want)
	f.east.mu.Lock()
	defer f.east.mu.Unlock()
	testassert.Equal(f.t, "sent", slices.Sorted(slices.Values(f.east.sent)), sent)
}

func TestADryRunOnlyCountsAndARetrySendsEachFailureOnce(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		f.fail("a", "b")
		p, err := f.DryRun(t.Context(), retryEast, "ada")
		testassert.Must(t, err)
		testassert.Equal(t, "selected and created by a dry run", []int{p.Selected, p.Created}, []int{2, 0})
		_, err = f.Progress(p.ID)
		testassert.Equal(t, "the dry run is unknown", errors.Is(err, ErrUnknown), true)
		f.expect(f.start(), "done: 2 of 2, 0 open, 2 complete", "a", "b")
		f.expect(f.start(), "done: 0 of 0, 0 open, 0 complete", "a", "b")
	})
}

func TestAResumedJobLeavesOutWhatHasFailedSinceItWasStarted(t *testing.T) {
	run(t, func(_ *testing.T, f *fixture) {
		f.fail("before")
		f.takeSlots()
		id := f.start()
		f.expect(id, "selecting: 0 of 0, 0 open, 0 complete")
		f.fail("after")
		f.restart()
		f.expect(id, "done: 1 of 1, 0 open, 1 complete", "before")
	})
}

func TestAJobFollowsItsTriggersAcrossARestart(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		f.fail("a")
		testassert.Must(t, f.cascade.Pause("east"))
		id := f.start()
		f.restart()
		f.expect(id, "done: 1 of 1, 1 open, 0 complete")
		testassert.Must(t, f.cascade.Resume("east"))
		settle()
		f.expect(id, "done: 1 of 1, 0 open, 1 complete", "a")
	})
}

func TestAStoppedJobStaysStoppedAfterARestart(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		f.fail("a")
		f.takeSlots()
		id := f.start()
		testassert.Must(t, f.Stop(t.Context(), id))
		f.restart()
		f.expect(id, "stopped: 0 of 0, 0 open, 0 complete")
		testassert.Equal(t, "another ID is unknown", errors.Is(f.Stop(t.Context(), uuid.New()), ErrUnknown), true)
	})
}

func TestOnlyAJobThatHasEndedIsForgottenToMakeRoom(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		oldest := f.start()
		f.takeSlots()
		var newest uuid.UUID
		for range maxKept {
			newest = f.start()
		}
		_, err := f.Progress(oldest)
		testassert.Equal(t, "the oldest is forgotten", errors.Is(err, ErrUnknown), true)
		_, err = f.Start(retryEast, "ada")
		testassert.Equal(t, "one more is refused", errors.Is(err, ErrBusy), true)
		list, err := f.List()
		testassert.Must(t, err)
		testassert.Equal(t, "jobs", len(list.Replays), maxKept)
		testassert.Equal(t, "the first in the list", list.Replays[0].ID, newest)
	})
}
