package lane

import (
	"math"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cascade/internal/alarm"
	"github.com/tcdn/tcdn/cascade/internal/commit"
	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/internal/budget"
	"github.com/tcdn/tcdn/store"
)

// Job is one request: for one leg, or for several that are merged.
type Job struct {
	// Tasks and Claims have one for each leg, in the same order.
	Tasks    []*Task
	Claims   []commit.Claim
	Upstream string
	// Round is that in which the legs were claimed.
	Round int64
	// Holds lets the request wait for the trigger to finish.
	Holds bool

	pass  pass
	class store.Class
	// loan is the memory that it has borrowed.
	loan      budget.Loan
	reading   *budget.Task
	restUntil store.Time
}

// helpEvery is how often a lane looks for the tasks that other replicas have queued, and have not taken.
const helpEvery = 200 * time.Millisecond

// dispatcher is the state of a running lane. One goroutine has it.
type dispatcher struct {
	*Lane
	backlog
	jobs chan *Job
	// hire starts a worker, and workers counts them.
	hire    func(jobs <-chan *Job)
	workers int
	// requests counts those under way, retries the ones among them that have failed before,
	// and holding those that wait for news. unrecorded counts the jobs that have not ended.
	requests, retries, holding, unrecorded int
	// resting are jobs whose legs could not be read.
	resting []*Job
	// short is set if this round has met a task for which there was no memory.
	short bool
	// read is the mail that was taken in last.
	read mail
	// helped is when it last looked for other replicas' tasks.
	helped store.Time
}

func newDispatcher(l *Lane, hire func(<-chan *Job)) *dispatcher {
	d := &dispatcher{Lane: l, backlog: newBacklog(), jobs: make(chan *Job, l.settings().Concurrency), hire: hire}
	d.shared = l.Store.Shared()
	return d
}

// dispatch starts the jobs that can start, and returns when to look again if nothing wakes the lane before.
func (d *dispatcher) dispatch() store.Time {
	s := d.settings()
	d.short, d.maxPlans = false, s.Plans
	d.readMail()
	rested := d.endRests(alarm.Now())
	if now := alarm.Now(); d.others && d.helped.Add(helpEvery) <= now {
		d.stale, d.others, d.helped = true, false, now
	}
	next := d.start(s)
	if d.others {
		next = alarm.Earlier(next, d.helped.Add(helpEvery))
	}
	if d.short {
		next = alarm.Earlier(next, alarm.Now().Add(yield))
	}
	return alarm.Earlier(next, rested)
}

func (d *dispatcher) start(s *settings) (next store.Time) {
	if until, paused := d.pausedBy(s); paused {
		return until
	}
	room := min(s.Concurrency-d.requests, unrecordedPerRequest*s.Concurrency-d.unrecorded)
	if room <= 0 {
		return 0
	}
	if err := d.readStore(s, room); err != nil {
		d.log.Error("cannot read the queue", zap.Error(err))
		return alarm.Now().Add(alarm.StoreRetry)
	}
	jobs, next := d.pick(s, room)
	if len(jobs) == 0 {
		return next
	}
	if len(jobs) < room && d.needsStore(1, alarm.Now()) {
		d.Wake()
	}
	next = alarm.Earlier(next, d.claim(jobs))
	for _, j := range jobs {
		if len(j.Tasks) == 0 {
			j.pass.cancel()
			j.loan.Return()
			d.count(j, -1)
			continue
		}
		// A worker has been counted as free only once it had nothing left to do but take the next job.
		if d.unrecorded++; d.workers < d.requests {
			d.workers++
			d.hire(d.jobs)
		}
		d.jobs <- j
	}
	return next
}

func (d *dispatcher) readStore(s *settings, room int) error {
	want, most := room, s.Concurrency
	if s.Merge {
		want, most = want+plan.MaxBatch, most+plan.MaxBatch
	}
	if !d.Store.Shared() { // No other replica takes them meanwhile.
		most *= 4
	}
	if !d.needsStore(want, alarm.Now()) {
		return nil
	}
	err := d.Store.View(func(tx *store.Tx) error {
		if !d.shared && d.stale { // After a start, identical legs must be at hand to be found.
			most = max(most, min(plan.MaxIdentical, d.maxWaiting/max(len(tx.Queues(d.name)), 1)))
		}
		d.refill(tx.Indexes, d.name, want, most, alarm.Now())
		return nil
	})
	d.stale = err != nil
	return err
}

// claim leaves each job those of its legs that nobody else has. If that is not all, it returns when to try again.
func (d *dispatcher) claim(jobs []*Job) (retry store.Time) {
	legs := make([]store.Queued, 0, len(jobs))
	for _, j := range jobs {
		for _, t := range j.Tasks {
			legs = append(legs, t.Queued)
		}
	}
	claims, err := d.Committer.Claim(legs)
	if err != nil {
		d.log.Error("cannot claim legs", zap.Error(err))
		retry = alarm.Now().Add(alarm.StoreRetry)
	} else if len(claims) < len(legs) { // A commit holds the leg for a moment, or another replica has it.
		retry = alarm.Now().Add(time.Millisecond)
	}
	// A cancel from here on finds the legs being sent. Any earlier one is in the mail by now.
	d.readMail()
	round, find := d.rounds.Add(1), finder(claims)
	for _, j := range jobs {
		j.Round, j.Claims = round, make([]commit.Claim, 0, len(j.Tasks))
		j.Tasks = slices.DeleteFunc(j.Tasks, func(t *Task) bool {
			claim, ok := find(t.LegID)
			if !ok {
				d.giveUp(t.LegID)
				return true
			}
			if j.Claims = append(j.Claims, claim); d.taken[t.LegID].told || d.read.lost {
				t.Record, t.Plan = nil, nil
			}
			return false
		})
	}
	return retry
}

// finder returns a function that finds each claim once. It is quickest if they are asked for in order.
func finder(claims []commit.Claim) func(store.LegID) (commit.Claim, bool) {
	return func(id store.LegID) (c commit.Claim, ok bool) {
		i := slices.IndexFunc(claims, func(c commit.Claim) bool { return c.LegID == id })
		if i >= 0 {
			c, claims[i], claims = claims[i], claims[0], claims[1:]
		}
		return c, i >= 0
	}
}

func (d *dispatcher) readMail() {
	if d.read = d.mailbox.swap(d.read); d.read.lost {
		d.distrust()
	}
	for _, u := range d.read.updates {
		d.update(u)
	}
	for _, j := range d.read.answered {
		d.count(j, -1)
	}
	for _, j := range d.read.recorded {
		if j.restUntil == 0 {
			d.end(j)
		} else {
			d.resting = append(d.resting, j)
		}
	}
	d.stale, d.others = d.stale || d.read.reread, d.others || d.read.others
}

func (d *dispatcher) count(j *Job, change int) {
	d.requests += change
	d.tenants[j.Upstream].requests += change
	if j.class == store.Retries {
		d.retries += change
	}
	if j.Holds {
		d.holding += change
	}
}

func (d *dispatcher) end(j *Job) {
	d.Committer.Return(j.Claims)
	j.loan.Return()
	j.reading.End()
	for _, c := range j.Claims {
		d.release(c.LegID)
	}
	d.unrecorded--
}

// endRests ends the jobs that have rested until a time, and returns when the next will have.
func (d *dispatcher) endRests(at store.Time) (next store.Time) {
	d.resting = slices.DeleteFunc(d.resting, func(j *Job) bool {
		if j.restUntil > at {
			next = alarm.Earlier(next, j.restUntil)
			return false
		}
		d.end(j)
		return true
	})
	return next
}

// finish returns once every job has ended.
func (d *dispatcher) finish() {
	close(d.jobs)
	for {
		d.readMail()
		if d.endRests(math.MaxInt64); d.unrecorded == 0 {
			return
		}
		<-d.mailbox.wake
	}
}
