package model_test

import (
	"cmp"
	"fmt"
	"hash/fnv"
	"math/rand/v2"
	"os"
	"runtime"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cascade/internal/machine"
	"github.com/tcdn/tcdn/cascade/internal/model"
	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// TestSimulation runs TCDN_SEEDS seeds, and names the first that breaks a promise. TCDN_SEED
// runs one alone, and prints each thing that happens. A seed always runs the same way.
func TestSimulation(t *testing.T) { runSeeds(t, 500, simulate) }

func runSeeds(t *testing.T, usually int, simulate func(seed int, told bool) (story string, err error)) {
	if seed, _ := strconv.Atoi(os.Getenv("TCDN_SEED")); seed > 0 {
		story, err := simulate(seed, true)
		if t.Log("\n" + story); err != nil {
			t.Fatal(err)
		}
		return
	}
	count, _ := strconv.Atoi(os.Getenv("TCDN_SEEDS"))
	var last atomic.Int64
	seeds, ctx := errgroup.WithContext(t.Context())
	for range runtime.GOMAXPROCS(0) {
		seeds.Go(func() error {
			for seed := int(last.Add(1)); seed <= cmp.Or(count, usually) && ctx.Err() == nil; seed = int(last.Add(1)) {
				if _, err := simulate(seed, false); err != nil {
					return fmt.Errorf("TCDN_SEED=%d: %w", seed, err)
				}
			}
			return nil
		})
	}
	if err := seeds.Wait(); err != nil {
		t.Fatal(err)
	}
}

func TestASeedReplaysExactly(t *testing.T) {
	stories := map[string]bool{}
	for seed := 1; seed <= 50; seed++ {
		first, _ := simulate(seed, true)
		if second, _ := simulate(seed, true); first != second || stories[first] {
			t.Fatalf("seed %d ran in two ways, or as another did", seed)
		}
		stories[first] = true
	}
}

type simulation struct {
	*rand.Rand
	node *model.Node
	// story is nil unless it is told.
	story *strings.Builder
	peers
	sites    map[string]*site
	triggers []*trigger
	// arrived has the answers that are on their way back.
	arrived map[*model.Job]func()
	// left has when each request last left tcdn.
	left map[*cdni.Trigger]store.Time
	// outlines leaves so little memory that all but a trigger's first leg begin as outlines.
	outlines bool
	// calm ends every fault.
	calm bool
}

type broken struct{ error }

func (s *simulation) fail(format string, args ...any) { panic(broken{fmt.Errorf(format, args...)}) }

func (s *simulation) must(err error) {
	if err != nil {
		panic(broken{err})
	}
}

func (s *simulation) tell(format string, args ...any) {
	if s.story != nil {
		fmt.Fprintf(s.story, "%-12v"+format+"\n", append([]any{s.node.Now().Time().Sub(model.Epoch.Time())}, args...)...)
	}
}

// oneIn is true once in so many times.
func (s *simulation) oneIn(n int) bool { return s.IntN(n) == 0 }

// fault is oneIn, until the calm.
func (s *simulation) fault(n int) bool { return !s.calm && s.oneIn(n) }

func pick[T any](s *simulation, from []T) T { return from[s.IntN(len(from))] }

func simulate(seed int, told bool) (story string, err error) {
	s := &simulation{Rand: rand.New(rand.NewPCG(uint64(seed), 0)), node: model.New(), sites: map[string]*site{}, arrived: map[*model.Job]func(){}, left: map[*cdni.Trigger]store.Time{}}
	if s.outlines = seed%4 == 0; told {
		s.story = &strings.Builder{}
	}
	defer func() {
		if told {
			story = s.story.String()
		}
		switch why := recover().(type) {
		case nil:
		case broken:
			err = why
		default:
			err = fmt.Errorf("%v\n%s", why, debug.Stack())
		}
	}()
	s.node.Changed = s.check
	s.build()
	s.storm()
	s.calmDown()
	return "", nil
}

// storm gives each kind of event its own odds in each seed, and leaves some out.
func (s *simulation) storm() {
	var events []func()
	for _, kind := range []struct {
		least, most int
		happen      func()
	}{
		{4, 10, s.accept}, {0, 3, s.cancel}, {0, 2, s.modify}, {0, 1, s.retry},
		{6, 14, s.begin}, {2, 8, s.poll}, {10, 30, s.goOn}, {2, 8, s.execute}, {3, 6, s.wait},
		{0, 3, s.reconfigure}, {1, 2, s.rehome}, {0, 1, s.crash}, {0, 1, s.forget},
	} {
		events = append(events, slices.Repeat([]func(){kind.happen}, kind.least+s.IntN(kind.most-kind.least+1))...)
	}
	for range 150 {
		pick(s, events)()
	}
}

func (s *simulation) lanes() []string {
	names := []string{plan.ListLane}
	for _, d := range s.downstreams {
		names = append(names, s.node.Topology().DownstreamID(d.name))
	}
	return names
}

func (s *simulation) begin() {
	lane := pick(s, s.lanes())
	if due := s.node.Due(lane); due != nil {
		s.started(s.node.Begin(model.Batch(due[s.IntN(1+s.IntN(len(due))):])))
	}
}

func (s *simulation) poll() {
	lane := pick(s, s.lanes())
	if watched := s.node.Watched(lane); watched != nil {
		s.node.Poll(lane, pick(s, watched))
	}
}

func (s *simulation) started(j *model.Job) {
	switch {
	case j.Request == nil:
	case j.Request.Call == "send":
		s.left[j.Request.Order.Trigger] = s.node.Now()
		s.checkOrder(j.Request)
	case j.Request.Call == "cancel" || j.Request.Call == "delete":
		s.checkStop(j)
	}
}

// goOn takes one job a step further. Between its steps anything may happen, so a
// request may be slow on either way, and its commit may fail or stall for any time.
func (s *simulation) goOn() {
	if len(s.node.Jobs) == 0 {
		return
	}
	switch j := pick(s, s.node.Jobs); {
	case j.Events != nil:
		// A commit may be made and reported as failed. A lease keeps the outcome of a leg's task from being applied again.
		for i := 0; j.Legs == nil && i < len(j.Events) && s.fault(10); i++ {
			_ = s.node.Do(j.Events[i]) // Commit has any error again.
		}
		s.must(j.Commit())
	case s.arrived[j] != nil:
		answer := s.arrived[j]
		delete(s.arrived, j)
		answer()
	default:
		report := s.deliver(j.Request)
		s.arrived[j] = func() { j.Answer(report) }
	}
}

func (s *simulation) wait() {
	d := pick(s, []time.Duration{time.Millisecond, 100 * time.Millisecond, 100 * time.Millisecond, time.Second, 5 * time.Second})
	if s.oneIn(100) {
		d = 2 * giveUpAfter
		s.excuse("tcdn may give up", func(*trigger) bool { return true })
		s.loseTrack(func(*store.Leg, bool) bool { return true })
	}
	s.must(s.node.Pass(d))
}

// crash may keep tcdn away for longer than a leg has.
func (s *simulation) crash() {
	s.loseTrack(func(_ *store.Leg, beingSent bool) bool { return beingSent })
	s.tell("crash")
	clear(s.arrived)
	s.node.Restart(pick(s, []time.Duration{time.Second, time.Second, 2 * giveUpAfter}))
	s.unsettled = true
}

// calmDown ends the faults, and checks that all comes to rest and is then forgotten.
func (s *simulation) calmDown() {
	s.calm = true
	s.tell("calm")
	for round := 0; s.open() != nil; round++ {
		if round == 100 {
			s.fail("trigger %d is stuck: %+v", model.Number(s.open().ID), s.open())
		}
		s.rehome()
		for _, lane := range s.lanes() {
			for n := 0; n < 100 && s.node.Due(lane) != nil; n++ {
				s.started(s.node.Begin(model.Batch(s.node.Due(lane))))
				s.drain()
			}
			for s.executeSome() {
			}
			for _, location := range s.node.Watched(lane) {
				s.node.Poll(lane, location)
			}
			s.drain()
		}
		s.must(s.node.Pass(5 * time.Second))
	}
	var owed []uuid.UUID
	for r := range s.node.Records() {
		if slices.ContainsFunc(r.Unsettled(), func(f store.Failure) bool { return f.Owed }) {
			owed = append(owed, r.ID)
		}
	}
	s.must(s.node.Pass(8 * 24 * time.Hour))
	for _, id := range owed {
		if err := s.node.Do(&machine.Dismiss{ID: id, Wanted: func(*store.Record, store.Failure) bool { return true }}); err != nil {
			s.fail("trigger %d has gone, though it was owed: %v", model.Number(id), err)
		}
	}
	s.must(s.node.Pass(24 * time.Hour))
	for r := range s.node.Records() {
		s.fail("trigger %d never expires: %+v", model.Number(r.ID), r)
	}
}

func (s *simulation) drain() {
	for len(s.node.Jobs) > 0 {
		s.goOn()
	}
}

// open returns a trigger for which something is left to do, if there is one.
func (s *simulation) open() *store.Record {
	for id, r := range s.node.Legs {
		if !r.State.Finished() || r.Legs[id.Leg].Task != store.None {
			return r
		}
	}
	return nil
}

func hash(text string) uint64 {
	h := fnv.New64a()
	_, _ = h.Write([]byte(text)) // A hash takes all.
	return h.Sum64()
}
