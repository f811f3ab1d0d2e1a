package commit

import (
	"context"
	"iter"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/uuid"
	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cascade/internal/contract"
	"github.com/tcdn/tcdn/cascade/internal/machine"
	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/rewrite"
	"github.com/tcdn/tcdn/store"
)

// rig is a Committer on a real file, and its Listener.
type rig struct {
	*testing.T
	*Committer
	topo             *plan.Topology
	commits, written atomic.Int64
}

func (r *rig) Topology() *plan.Topology { return r.topo }
func (r *rig) Paused(string) bool       { return false }
func (r *rig) Writing(*store.Record)    {}
func (r *rig) Written(*Write)           { r.written.Add(1) }
func (r *rig) InDoubt()                 {}

func (r *rig) Committed(*plan.Topology, []*Write, iter.Seq[*machine.Change]) { r.commits.Add(1) }

func (r *rig) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func newRig(t *testing.T) *rig {
	r := &rig{T: t}
	s, err := store.Open(filepath.Join(t.TempDir(), "tcdn.db"), store.Options{NoSync: true})
	r.must(err)
	t.Cleanup(func() { r.must(s.Close()) })
	owns, err := rewrite.ParseScope("w.test")
	r.must(err)
	r.topo, err = plan.NewTopology(contract.Config{
		PID: "T", Upstreams: []contract.Upstream{{Name: "studio", PID: "S", Owns: owns}},
		Downstreams: []contract.Downstream{{Name: "east", PID: "E", Can: cdni.V2.Capabilities()}},
	})
	r.must(err)
	r.Committer = New(s, r, zap.NewNop())
	return r
}

func (r *rig) run() {
	ctx, stop := context.WithCancel(r.Context())
	var wg sync.WaitGroup
	wg.Go(func() { r.Committer.Run(ctx) })
	r.Cleanup(func() {
		stop()
		wg.Wait()
	})
}

func (r *rig) accept() store.LegID {
	a, err := machine.NewAccept(r.topo, &store.Record{ID: uuid.Must(uuid.NewV7()), Upstream: "studio"}, &cdni.Trigger{
		Action: cdni.Purge, Specs: []cdni.Spec{{Subject: cdni.Content, Type: cdni.URLs, Values: []string{"https://w.test/a"}}},
	})
	r.must(err)
	r.must(r.Do(a))
	return store.LegID{Trigger: a.Record.ID}
}

// sent returns the outcome of a new trigger's leg, which has been claimed and is complete.
func (r *rig) sent() *Entry {
	claims, err := r.Claim([]store.Queued{{LegID: r.accept()}})
	r.must(err)
	return &Entry{Ends: &claims[0], Event: machine.Answered{
		Claim: machine.Claim{LegID: claims[0].LegID}, Task: store.Send,
		Outcome: machine.Outcome{Report: contract.Report{Status: &cdni.Status{State: cdni.Complete}}},
	}}
}

// poison fails each commit that has it, for as long as failing is set.
func (r *rig) poison(failing *atomic.Bool) *Entry {
	return &Entry{Event: machine.Refile{IDs: []uuid.UUID{r.accept().Trigger}, As: func(record *store.Record) (string, cdni.PID) {
		if failing.Load() {
			panic("the disk is full")
		}
		return record.Upstream, record.UpstreamPID
	}}}
}

func (r *rig) state(e *Entry) (state cdni.State) {
	r.must(r.store.View(func(tx *store.Tx) error {
		record, err := tx.Peek(e.Ends.Trigger)
		if err == nil {
			state = record.State
		}
		return err
	}))
	return state
}

func TestOutcomesThatWaitTogetherShareACommit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, done := newRig(t), 0
		for range maxFolded + 1 {
			e := r.sent()
			r.Post(t.Context(), []*Entry{e}, func() {
				if done++; r.state(e) != cdni.Complete {
					t.Error("an outcome was released before it could be read")
				}
			})
		}
		before := r.commits.Load()
		r.run()
		if synctest.Wait(); done != maxFolded+1 || r.commits.Load()-before != 2 {
			t.Errorf("%d outcomes took %d commits", done, r.commits.Load()-before)
		}
	})
}

func TestACancelWaitsForAnOutcomeWhoseCommitHasFailed(t *testing.T) {
	r := newRig(t)
	var failing atomic.Bool
	failing.Store(true)
	outcome, poison := r.sent(), r.poison(&failing)
	before := r.written.Load()
	if err := r.commit([]*Entry{outcome, poison}); err == nil || r.written.Load() != before {
		t.Fatalf("the commit gave %v, and its listener heard of %d writes", err, r.written.Load()-before)
	}
	r.must(r.Do(machine.Cancel{Upstream: "studio", IDs: []uuid.UUID{outcome.Ends.Trigger}}))
	if state := r.state(outcome); state != cdni.Cancelling {
		t.Errorf("it is %s, though its downstream may have it", state)
	}
}

func TestAPostThatCannotBeCommittedHoldsUpNoOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		var failing atomic.Bool
		var done atomic.Int64
		failing.Store(true)
		for _, e := range []*Entry{r.sent(), r.sent(), r.poison(&failing), r.sent(), r.sent()} {
			r.Post(t.Context(), []*Entry{e}, func() { done.Add(1) })
		}
		r.run()
		if time.Sleep(time.Minute); done.Load() != 4 {
			t.Errorf("%d of the 4 others were committed", done.Load())
		}
		failing.Store(false)
		if time.Sleep(time.Minute); done.Load() != 5 {
			t.Error("it was not tried again")
		}
	})
}

func TestALegIsClaimedOnceAtATime(t *testing.T) {
	r := newRig(t)
	legs := []store.Queued{{LegID: r.accept()}}
	first, err := r.Claim(legs)
	r.must(err)
	second, err := r.Claim(legs)
	r.must(err)
	r.Return(first)
	third, err := r.Claim(legs)
	if r.must(err); len(first) != 1 || len(second) != 0 || len(third) != 1 {
		t.Errorf("the claims were %v, %v and %v", first, second, third)
	}
}
