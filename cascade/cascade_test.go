package cascade

import (
	"context"
	"fmt"
	"path/filepath"
	"reflect"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cascade/internal/machine"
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

// withBacklog returns a Cascade that is not running yet. n may be nil.
func withBacklog(t *testing.T, d Driver, n Notifier, triggers int) *Cascade {
	s, err := store.Open(filepath.Join(t.TempDir(), "tcdn.db"), store.Options{NoSync: true})
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	owns, err := rewrite.ParseScope("w.test")
	must(t, err)
	c, err := New(Config{
		PID: "AS64500:0", Upstreams: []Upstream{{Name: "studio", PID: "AS64496:1", Owns: owns, Notifier: n}},
		Downstreams: []Downstream{{Name: "east", PID: "AS64501:0", Driver: d, Can: cdni.V2.Capabilities(), Concurrency: 2}},
	}, s, zap.NewNop())
	must(t, err)
	for range triggers {
		_, err = c.Accept(purge)
		must(t, err)
	}
	return c
}

func TestAReportLosesNothingOnItsWayToTheRules(t *testing.T) {
	r := Report{
		Verdict: Unfinished, Location: "a", Status: &cdni.Status{}, ETag: "b", Identity: 1, Waits: true, Pause: 2, Throttled: true, Resume: "c",
		ResumeEach: true, Done: 3, Until: time.Unix(4, 0), Unsure: true, Outage: true, TooLarge: true, Code: "d", Cause: "e", Err: ErrLoop,
	}
	given, taken := reflect.ValueOf(r), reflect.ValueOf(r.forRules())
	for field, value := range given.Fields() {
		if got := taken.FieldByName(field.Name); value.IsZero() || fmt.Sprint(got) != fmt.Sprint(value) {
			t.Errorf("%s is %v, and arrives as %v", field.Name, value, got)
		}
	}
	for public, own := range map[Verdict]machine.Verdict{
		Answered: machine.Answered, Down: machine.Down, Deferred: machine.Deferred, Refused: machine.Refused,
		Gone: machine.Gone, Unsupported: machine.Unsupported, Unfinished: machine.Unfinished,
	} {
		if (Report{Verdict: public}).forRules().Verdict != own {
			t.Errorf("the verdict %d becomes another", public)
		}
	}
	if got := (Report{Err: ErrLoop, Status: &cdni.Status{State: cdni.Complete}}).forRules().Checked(); got.Verdict != machine.Deferred || got.Status != nil {
		t.Errorf("an error with no verdict is taken as %+v", got)
	}
}

func TestABacklogTooLongForMemoryIsSentOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const triggers = 9000
		east := &counter{}
		c := withBacklog(t, east, nil, 0)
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
		if complete, err := c.Page("studio", "", []cdni.State{cdni.Complete}, 0, uuid.Max, triggers+1); err != nil || len(complete) != triggers || east.sent.Load() != triggers {
			t.Errorf("%d were sent, and %d are complete: %v", east.sent.Load(), len(complete), err)
		}
		stop()
		running.Wait()
	})
}
