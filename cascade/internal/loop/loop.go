// Package loop is the one writer of triggers. In each round it steps the machine for all the events that
// are waiting, claims the legs that the lanes can start, commits, and only then answers and starts the jobs.
//
// Its invariants:
//
//   - One goroutine at a time runs rounds, and it alone has the claims and the lanes' queues. So a
//     cancel sees either a claim or its outcome, with no lock and no commit before each send.
//   - Nothing leaves a round before its commit: no answer, no request, and no news.
//   - An outcome is tried until the store takes it, and its leg stays claimed until then.
//   - A round waits for nothing but the store. What is busy at another replica is left for a later one.
package loop

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/google/uuid"
	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cascade/internal/lane"
	"github.com/tcdn/tcdn/cascade/internal/machine"
	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/store"
)

// Setup is a config with all that follows from it.
type Setup interface {
	Topology() *plan.Topology
	// Lane returns nil if there is none of a name.
	Lane(name string) *lane.Lane
	// Paused reports whether an operator has paused a downstream.
	Paused(downstream string) bool
	// Work does a job, and returns the events that end its claims.
	Work(ctx context.Context, j *Job) []machine.Event
	// Committed is told of each trigger that a commit has changed. It must be quick.
	Committed(*machine.Change)
}

// Loop is safe for concurrent use. It has a goroutine only while there is something to do.
type Loop struct {
	store   *store.Store
	log     *zap.Logger
	started store.Time

	mu    sync.Mutex
	setup Setup
	inbox inbox
	// turning is set while a goroutine runs rounds.
	turning bool
	// workers is nil unless it is delivering.
	workers *workers

	owned
}

// inbox is what the next round has to see to.
type inbox struct {
	posts []*post
	woken []*lane.Lane
	// freed is set if memory has come back, reread if the lanes are to forget their queues, and due if it may be time for something.
	freed, reread, due bool
}

func (in *inbox) empty() bool {
	return len(in.posts)+len(in.woken) == 0 && !in.freed && !in.reread && !in.due
}

// owned is for the goroutine that runs rounds.
type owned struct {
	claims map[store.LegID]bool
	// ready has the lanes to pick from, short those that lack memory, and alarms when to wake each.
	ready, short laneSet
	alarms       map[*lane.Lane]*time.Timer
	// later has the posts that met a busy trigger, and failed those of commits that have failed.
	later  []*post
	failed [][]*post
	// skipped has the triggers whose Tick has failed, with when to try again.
	skipped map[uuid.UUID]store.Time
	// These are when it next has to tick, to try later and failed again, to read the queues again, and to adopt other replicas' tasks.
	tickAt, laterAt, failedAt, rereadAt, adoptAt store.Time
	timer                                        *time.Timer
}

// post is some events that share a commit.
type post struct {
	events []machine.Event
	// job is nil unless they end one. Otherwise done takes the first error, and deadline ends the wait for other replicas.
	job      *Job
	done     chan error
	deadline store.Time
	// strict is set if a trigger that is not there is an error.
	strict bool
	err    error
}

// New returns a Loop that must be configured before it is used.
func New(s *store.Store, log *zap.Logger) *Loop {
	return &Loop{store: s, log: log, started: now(), owned: owned{
		claims: map[store.LegID]bool{}, alarms: map[*lane.Lane]*time.Timer{}, skipped: map[uuid.UUID]store.Time{},
	}}
}

func now() store.Time { return store.At(time.Now()) }

// tell changes the inbox, and sees to it that a round follows.
func (l *Loop) tell(change func(*inbox)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	change(&l.inbox)
	if !l.turning {
		l.turning = true
		go l.turn()
	}
}

// Configure puts a setup in force from the next round on.
func (l *Loop) Configure(s Setup) {
	l.tell(func(in *inbox) { l.setup, in.reread = s, true })
}

// Wake has a round look at a lane.
func (l *Loop) Wake(at *lane.Lane) { l.tell(func(in *inbox) { in.woken = append(in.woken, at) }) }

// Freed has a round look at the lanes that lacked memory.
func (l *Loop) Freed() { l.tell(func(in *inbox) { in.freed = true }) }

// Reread has the lanes read their queues from the store.
func (l *Loop) Reread() { l.tell(func(in *inbox) { in.reread = true }) }

// patience is how long a caller waits for a trigger that another replica keeps busy.
const patience = 15 * time.Second

// Do commits an event, and returns the machine's error or the store's.
func (l *Loop) Do(event machine.Event) error {
	return l.wait(&post{events: []machine.Event{event}, strict: true})
}

// DoAll is Do for events whose triggers may have gone. One that fails holds up no other.
// With none, it returns once every round that began before has ended.
func (l *Loop) DoAll(events ...machine.Event) error { return l.wait(&post{events: events}) }

func (l *Loop) wait(p *post) error {
	p.done, p.deadline = make(chan error, 1), now().Add(patience)
	l.tell(func(in *inbox) { in.posts = append(in.posts, p) })
	return <-p.done
}

// mostEvents keeps one commit, and so everybody's wait for the next, short.
const mostEvents = 512

// turn runs rounds for as long as there is something in the inbox. Whatever
// arrives during one commit makes up the next, so a lone event waits for no timer.
func (l *Loop) turn() {
	for {
		l.mu.Lock()
		in, r := l.inbox, round{Loop: l, setup: l.setup, workers: l.workers}
		if in.empty() {
			l.turning = false
			l.mu.Unlock()
			return
		}
		n := 0
		for events := 0; n < len(in.posts) && events < mostEvents; n++ {
			events += len(in.posts[n].events)
		}
		l.inbox, in.posts = inbox{posts: slices.Clone(in.posts[n:])}, in.posts[:n]
		l.mu.Unlock()
		r.take(in)
	}
}

// take sees to an inbox, and to what is due.
func (r round) take(in inbox) {
	for _, p := range in.posts {
		if p.job != nil {
			p.job.Slot.Free()
			in.woken = append(in.woken, p.job.Slot.Lane)
		}
	}
	if in.freed {
		r.ready.add(r.short.drain()...)
	}
	r.ready.add(in.woken...)
	at := now()
	if in.reread {
		r.rereadAt, r.tickAt = at, at
	}
	if due(r.laterAt, at) {
		in.posts, r.later, r.laterAt = append(r.later, in.posts...), nil, 0
	}
	if due(r.failedAt, at) {
		r.retryFailed()
	}
	r.commit(in.posts)
	r.setTimer()
}

func due(at, now store.Time) bool { return at != 0 && at <= now }

// retryFailed commits each failed group by itself. One that fails again is halved, so that an outcome which can
// never be stored is soon alone. The others then wait, so that a store which is failing is not tried for each.
func (r round) retryFailed() {
	groups := r.failed
	r.failed, r.failedAt = nil, 0
	for len(groups) > 0 && (r.failed == nil || r.stopping()) {
		r.commit(groups[0])
		groups = groups[1:]
	}
	for _, again := range r.failed {
		groups = slices.AppendSeq(groups, slices.Chunk(again, (len(again)+1)/2))
	}
	r.failed = groups
}

func (r round) setTimer() {
	next := lane.Earlier(r.laterAt, r.failedAt)
	if r.delivering() {
		next = lane.Earlier(lane.Earlier(next, r.tickAt), lane.Earlier(r.rereadAt, r.adoptAt))
	}
	switch {
	case next != 0 && r.timer == nil:
		r.timer = time.AfterFunc(lane.Until(next), func() { r.tell(func(in *inbox) { in.due = true }) })
	case next != 0:
		r.timer.Reset(lane.Until(next))
	case r.timer != nil:
		r.timer.Stop()
	}
}
