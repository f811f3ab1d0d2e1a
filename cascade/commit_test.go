package cascade

import (
	"context"
	"errors"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/rewrite"
	"github.com/tcdn/tcdn/store"
)

// counter finishes each trigger at once.
type counter struct {
	Driver
	sent atomic.Int64
}

func (c *counter) Send(context.Context, Order) Report {
	c.sent.Add(1)
	return Report{Status: &cdni.Status{State: cdni.Complete}}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// withBacklog returns a Cascade that is not running yet, and the last of its triggers.
func withBacklog(t *testing.T, d Driver, triggers int) (c *Cascade, last *Resource) {
	s, err := store.Open(filepath.Join(t.TempDir(), "tcdn.db"), store.Options{NoSync: true})
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	owns, err := rewrite.ParseScope("w.test")
	must(t, err)
	c, err = New(Config{
		PID: "AS64500:0", Upstreams: []Upstream{{Name: "studio", PID: "AS64496:1", Owns: owns}},
		Downstreams: []Downstream{{Name: "east", PID: "AS64501:0", Driver: d, Can: cdni.V2.Capabilities(), Concurrency: 2}},
	}, s, zap.NewNop())
	must(t, err)
	for range triggers {
		last, err = c.Accept(Request{Upstream: "studio", Trigger: &cdni.Trigger{
			Action: cdni.Purge, Specs: []cdni.Spec{{Subject: cdni.Content, Type: cdni.URLs, Values: []string{"https://w.test/a"}}},
		}})
		must(t, err)
	}
	return c, last
}

func TestACancelWaitsForAnOutcomeWhoseCommitHasFailed(t *testing.T) {
	c, res := withBacklog(t, &counter{}, 1)
	m := member{LegID: store.LegID{Trigger: res.ID}}
	c.sends.begin(m.LegID)
	full := errors.New("the disk is full")
	if err := c.commit(scopeOf(res.ID), func(cm *commit) error {
		cm.endSend(m)
		return full
	}); !errors.Is(err, full) {
		t.Fatal(err)
	}
	must(t, c.Cancel("studio", nil, res.ID))
	res, err := c.Get("studio", res.ID)
	if must(t, err); res.State != cdni.Cancelling {
		t.Errorf("it is %s, though its downstream may have it", res.State)
	}
}

func TestALaneStopsSendingWhileTheStoreStalls(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const triggers = 100
		east := &counter{}
		c, last := withBacklog(t, east, triggers)
		ctx, stop := context.WithCancel(t.Context())
		stalled := make(chan struct{})
		var wg sync.WaitGroup
		wg.Go(func() {
			_ = c.store.Update(func(*store.Tx) error { // It writes nothing.
				<-stalled
				return nil
			})
		})
		synctest.Wait()
		wg.Go(func() { c.Run(ctx) })
		if synctest.Wait(); east.sent.Load() != 2*unrecordedPerRequest {
			t.Errorf("%d were sent with no outcome recorded", east.sent.Load())
		}
		close(stalled)
		_, err := c.Await(ctx, "studio", last.ID, nil)
		if synctest.Wait(); err != nil || east.sent.Load() != triggers {
			t.Errorf("%d were sent in the end: %v", east.sent.Load(), err)
		}
		stop()
		wg.Wait()
	})
}

func TestAPanicOfTheCallersIsNoDamagedStore(t *testing.T) {
	c, _ := withBacklog(t, &counter{}, 0)
	for _, run := range []func(func(*store.Tx) error) error{c.store.View, c.store.Update} {
		err := run(func(tx *store.Tx) error { return errors.New(tx.Upstreams()[0]) })
		if err == nil || errors.Is(err, store.ErrCorrupt) || !strings.Contains(err.Error(), "commit_test.go") {
			t.Errorf("got %v", err)
		}
	}
}
