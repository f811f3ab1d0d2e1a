package loop

import (
	"context"
	"errors"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/uuid"
	bolt "go.etcd.io/bbolt"
	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cascade/internal/lane"
	"github.com/tcdn/tcdn/cascade/internal/machine"
	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/budget"
	"github.com/tcdn/tcdn/rewrite"
	"github.com/tcdn/tcdn/store"
)

// world is a Setup with one downstream, whose every request waits for the test's answer.
type world struct {
	*testing.T
	*Loop
	topo    *plan.Topology
	east    *lane.Lane
	answers chan machine.Report
	asked   atomic.Int64
	// commits has the times of those that have changed a trigger, and is for the loop's goroutine.
	commits map[store.Time]bool
}

func (w *world) Topology() *plan.Topology { return w.topo }
func (w *world) Lane(string) *lane.Lane   { return w.east }
func (w *world) Paused(string) bool       { return false }

func (w *world) Committed(c *machine.Change) { w.commits[c.After.Modified] = true }

func (w *world) Work(ctx context.Context, j *Job) []machine.Event {
	w.asked.Add(1)
	select {
	case r := <-w.answers:
		return j.Conclude(r)
	case <-ctx.Done():
		return j.Abandon()
	}
}

func (w *world) must(err error) {
	w.Helper()
	if err != nil {
		w.Fatal(err)
	}
}

var (
	complete = machine.Report{Status: &cdni.Status{State: cdni.Complete}}
	taken    = machine.Report{Status: &cdni.Status{State: cdni.Active}, Location: "/1"}
)

// run gives test a loop on a file that prepare may have written to.
func run(t *testing.T, prepare func(path string), test func(w *world)) {
	synctest.Test(t, func(t *testing.T) {
		w, path := &world{T: t, answers: make(chan machine.Report), commits: map[store.Time]bool{}}, filepath.Join(t.TempDir(), "tcdn.db")
		if prepare != nil {
			prepare(path)
		}
		s, err := store.Open(path, store.Options{NoSync: true})
		w.must(err)
		defer func() { w.must(s.Close()) }()
		owns, err := rewrite.ParseScope("w.test")
		w.must(err)
		w.topo, err = plan.NewTopology(plan.Config{
			PID: "AS64500:0", StaleAfter: time.Minute, Upstreams: []plan.Upstream{{Name: "studio", PID: "AS64496:1", Owns: owns}},
			Downstreams: []plan.Downstream{{Name: "east", PID: "AS64501:0", Can: cdni.V2.Capabilities(), Concurrency: 4}},
		}, store.Peers{})
		w.must(err)
		w.Loop = New(s, zap.NewNop())
		w.east = lane.New("east", &lane.Deps{Store: s, Memory: &budget.Pool{}, Wake: w.Wake})
		w.east.Configure(w.topo.Lane("east"))
		w.Configure(w)
		ctx, stop := context.WithCancel(t.Context())
		var running sync.WaitGroup
		running.Go(func() { w.Loop.Run(ctx, func() {}) })
		defer running.Wait()
		defer stop()
		synctest.Wait()
		test(w)
	})
}

// accept returns the ID of a new purge. A label that is too long for a key fails its commit.
func (w *world) accept(labels ...string) (uuid.UUID, error) {
	r := &store.Record{ID: uuid.Must(uuid.NewV7()), Upstream: "studio"}
	accept, err := machine.NewAccept(w.topo, r, &cdni.Trigger{
		Action: cdni.Purge, Labels: labels, Specs: []cdni.Spec{{Subject: cdni.Content, Type: cdni.URLs, Values: []string{"https://w.test/" + r.ID.String()}}},
	}, nil)
	w.must(err)
	return r.ID, w.Do(accept)
}

func (w *world) sent() uuid.UUID {
	id, err := w.accept()
	w.must(err)
	synctest.Wait()
	return id
}

func (w *world) state(id uuid.UUID) (state cdni.State) {
	synctest.Wait()
	_ = w.store.View(func(tx *store.Tx) error { // One that has gone has none.
		r, err := tx.Peek(id)
		if err == nil {
			state = r.State
		}
		return err
	})
	return state
}

// stall lets no round begin until the function that it returns is called, so that what is posted meanwhile shares one.
func (w *world) stall() (resume func()) {
	synctest.Wait()
	w.mu.Lock()
	w.turning = true
	w.mu.Unlock()
	return func() {
		synctest.Wait()
		go w.turn()
		synctest.Wait()
	}
}

func TestEventsThatWaitTogetherShareACommitAndAreRefusedAlone(t *testing.T) {
	run(t, nil, func(w *world) {
		first := w.sent()
		time.Sleep(time.Second)
		resume := w.stall()
		w.answers <- complete
		var accepted atomic.Int64
		var refusal error
		for range 50 {
			go func() {
				if _, err := w.accept(); err == nil {
					accepted.Add(1)
				}
			}()
		}
		go func() { refusal = w.Do(machine.Abort{ID: uuid.New()}) }()
		resume()
		if accepted.Load() != 50 || !errors.Is(refusal, store.ErrNotFound) || w.state(first) != cdni.Complete || len(w.commits) != 2 || w.asked.Load() != 1+4 {
			t.Errorf("%d were accepted in %d commits and %d sent, beside %v", accepted.Load(), len(w.commits), w.asked.Load(), refusal)
		}
	})
}

func TestACancelWaitsForAnOutcomeWhoseCommitHasFailed(t *testing.T) {
	run(t, nil, func(w *world) {
		id := w.sent()
		resume := w.stall()
		w.answers <- taken
		var failure error
		go func() { _, failure = w.accept(strings.Repeat("x", 1<<16)) }()
		resume()
		w.must(w.Do(machine.Cancel{Upstream: "studio", IDs: []uuid.UUID{id}}))
		if state := w.state(id); failure == nil || state != cdni.Cancelling || w.asked.Load() != 1 {
			t.Fatalf("after %v it is %s, and was sent %d times", failure, state, w.asked.Load())
		}
		time.Sleep(2 * lane.StoreRetry)
		w.answers <- machine.Report{Status: &cdni.Status{State: cdni.Cancelled}}
		if state := w.state(id); state != cdni.Cancelled || w.asked.Load() != 2 {
			t.Errorf("it is %s after %d requests", state, w.asked.Load())
		}
	})
}

func TestALegIsClaimedOnceAtATime(t *testing.T) {
	run(t, nil, func(w *world) {
		id := w.sent()
		w.Reread()
		synctest.Wait()
		w.answers <- machine.Report{Verdict: machine.Unfinished}
		synctest.Wait()
		w.answers <- complete
		if state := w.state(id); state != cdni.Complete || w.asked.Load() != 2 {
			t.Errorf("it is %s after %d requests", state, w.asked.Load())
		}
	})
}

func TestARecordThatCannotBeReadSlowsNoOthersExpiry(t *testing.T) {
	const damaged, sound = mostTicks + 1, 10 * mostTicks
	var last uuid.UUID
	run(t, func(path string) {
		s, err := store.Open(path, store.Options{NoSync: true})
		if err == nil {
			err = errors.Join(s.Update(func(tx *store.Tx) error {
				for n := range damaged + sound {
					last = uuid.Must(uuid.NewV7())
					tx.Put(&store.Record{ID: last, State: cdni.Complete, Wake: store.Time(1 + n)})
				}
				return nil
			}), s.Close(), damage(path, damaged))
		}
		if err != nil {
			t.Fatal(err)
		}
	}, func(w *world) {
		if state := w.state(last); state != "" || len(w.skipped) != damaged {
			t.Errorf("with no time passed, the last is %q, and %d are set aside", state, len(w.skipped))
		}
	})
}

// damage overwrites the first records of a file.
func damage(path string, count int) error {
	db, err := bolt.Open(path, 0o600, nil)
	if err != nil {
		return err
	}
	return errors.Join(db.Update(func(tx *bolt.Tx) (err error) {
		records := tx.Bucket([]byte("records"))
		var ids [][]byte
		c := records.Cursor()
		for id, _ := c.First(); len(ids) < count; id, _ = c.Next() {
			ids = append(ids, id)
		}
		for _, id := range ids {
			err = errors.Join(err, records.Put(id, []byte("damaged")))
		}
		return err
	}), db.Close())
}
