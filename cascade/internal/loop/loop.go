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
	"runtime"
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
	// Lane returns nil if there is none of an ID.
	Lane(id string) *lane.Lane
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
	// pending has the posts for the next commit, later those that met a busy trigger, and failed those of commits that have failed.
	pending, later []*post
	failed         [][]*post
	// skipped has the triggers whose Tick has failed, with when to try again.
	skipped map[uuid.UUID]store.Time
	// wakesFrom is no later than any Wake that it knows of. At rewindAt it looks before that again, for those that other replicas have set.
	wakesFrom, rewindAt store.Time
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
	return &Loop{store: s, log: log, started: store.Now(), owned: owned{
		claims: map[store.LegID]bool{}, alarms: map[*lane.Lane]*time.Timer{}, skipped: map[uuid.UUID]store.Time{},
	}}
}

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
	p.done, p.deadline = make(chan error, 1), store.Now().Add(patience)
	l.tell(func(in *inbox) { in.posts = append(in.posts, p) })
	return <-p.done
}

const (
	// mostEvents keeps one commit, and so everybody's wait for the next, short.
	mostEvents = 512
	// mostYields is how often a round lets the goroutines that are ready go first, for as long as they keep posting.
	// A commit costs much the same for few events as for many, and on an idle machine this takes no time.
	mostYields = 8
)

// turn runs rounds for as long as there is something to do. Whatever arrives
// during one commit makes up the next, so a lone event waits for no timer.
func (l *Loop) turn() {
	for yields := 0; ; {
		l.mu.Lock()
		in, r := l.inbox, round{Loop: l, setup: l.setup, workers: l.workers}
		l.inbox, l.turning = inbox{}, !in.empty() || len(l.pending) > 0
		turning := l.turning
		l.mu.Unlock()
		if !turning {
			return
		}
		r.take(in)
		if len(in.posts) > 0 && len(l.pending) < mostEvents/2 && yields < mostYields {
			yields++
			runtime.Gosched()
			continue
		}
		yields = 0
		r.commitPending()
	}
}

// take frees the slots of the jobs that have ended. In a file a claim needs no sync, so others start at once, and are under way during the next.
func (r round) take(in inbox) {
	if in.freed {
		r.ready.add(r.short.drain()...)
	}
	r.ready.add(in.woken...)
	for _, p := range in.posts {
		if p.job != nil {
			p.job.Slot.Free()
			r.ready.add(p.job.Slot.Lane)
		}
	}
	r.pending = append(r.pending, in.posts...)
	if in.reread {
		r.rereadAt, r.tickAt, r.rewindAt = store.Now(), store.Now(), 0
	}
	if len(r.pending) > 0 && len(r.ready.lanes) > 0 && !r.store.Replicated() {
		r.commit(nil)
	}
}

// commitPending commits the posts that are waiting, or the first of them, and those that are due again.
func (r round) commitPending() {
	if due(r.laterAt, store.Now()) {
		r.pending, r.later, r.laterAt = append(r.later, r.pending...), nil, 0
	}
	if due(r.failedAt, store.Now()) {
		r.retryFailed()
	}
	n := 0
	for events := 0; n < len(r.pending) && events < mostEvents; n++ {
		events += len(r.pending[n].events)
	}
	posts := r.pending[:n]
	r.pending = slices.Clone(r.pending[n:])
	r.commit(posts)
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
