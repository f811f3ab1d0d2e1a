package cascade

import (
	"context"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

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

var purge = Request{Upstream: "studio", Trigger: &cdni.Trigger{
	Action: cdni.Purge, Specs: []cdni.Spec{{Subject: cdni.Content, Type: cdni.URLs, Values: []string{"https://w.test/a"}}},
}}

// withBacklog returns a Cascade that is not running yet, and the last of its triggers. n may be nil.
func withBacklog(t *testing.T, d Driver, n Notifier, triggers int) (c *Cascade, last *Resource) {
	s, err := store.Open(filepath.Join(t.TempDir(), "tcdn.db"), store.Options{NoSync: true})
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	owns, err := rewrite.ParseScope("w.test")
	must(t, err)
	c, err = New(Config{
		PID: "AS64500:0", Upstreams: []Upstream{{Name: "studio", PID: "AS64496:1", Owns: owns, Notifier: n}},
		Downstreams: []Downstream{{Name: "east", PID: "AS64501:0", Driver: d, Can: cdni.V2.Capabilities(), Concurrency: 2}},
	}, s, zap.NewNop())
	must(t, err)
	for range triggers {
		last, err = c.Accept(purge)
		must(t, err)
	}
	return c, last
}

// A lane may have eight outcomes waiting to be stored for each request that it may make at once.
func TestALaneStopsSendingWhileTheStoreStalls(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const triggers = 100
		east := &counter{}
		c, last := withBacklog(t, east, nil, triggers)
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
		if synctest.Wait(); east.sent.Load() != 2*8 {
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

func TestABacklogTooLongForMemoryIsSentOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const triggers = 9000
		east := &counter{}
		c, _ := withBacklog(t, east, nil, 0)
		must(t, c.Pause("east"))
		ctx, stop := context.WithCancel(t.Context())
		var running, senders sync.WaitGroup
		running.Go(func() { c.Run(ctx) })
		for range 100 {
			senders.Go(func() {
				for range triggers / 100 {
					if _, err := c.Accept(purge); err != nil {
						t.Error(err)
					}
				}
			})
		}
		senders.Wait()
		must(t, c.Resume("east"))
		time.Sleep(time.Minute)
		if complete, err := c.List("studio", cdni.Complete); err != nil || len(complete) != triggers || east.sent.Load() != triggers {
			t.Errorf("%d were sent, and %d are complete: %v", east.sent.Load(), len(complete), err)
		}
		stop()
		running.Wait()
	})
}
