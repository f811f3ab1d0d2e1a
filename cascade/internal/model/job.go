package model

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"slices"

	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cascade/internal/commit"
	"github.com/tcdn/tcdn/cascade/internal/contract"
	"github.com/tcdn/tcdn/cascade/internal/courier"
	"github.com/tcdn/tcdn/cascade/internal/lane"
	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/store"
)

// Job is a courier at work, on some legs or on a poll. It is a coroutine, which
// stands still whenever it has made a Request or has Events.
type Job struct {
	Lane string
	// Legs are empty for a poll, which has a Location.
	Legs     []store.LegID
	Location string
	// Request waits for Answer, or else Events wait for Commit.
	Request *Request
	Events  []*commit.Entry

	node *Node
	// claimed are the Legs whose outcome is not committed yet.
	claimed []store.LegID
	answer  contract.Report
	next    func() (struct{}, bool)
	yield   func(struct{}) bool
	stop    func()
}

// Due returns the legs of a lane that are due and in no job, the longest due first.
func (n *Node) Due(name string) (due []store.Queued) {
	for id, r := range n.Legs {
		l := &r.Legs[id.Leg]
		if l.Downstream != name || l.Task == store.None || l.Due > n.now || n.BeingSent(id) {
			continue
		}
		if due = append(due, store.Queued{LegID: id, Due: l.Due}); l.Task == store.Send {
			due[len(due)-1].Merge = l.Merge
		}
	}
	slices.SortStableFunc(due, func(a, b store.Queued) int { return cmp.Compare(a.Due, b.Due) })
	return due
}

// Batch returns the first of some due legs, and those of the others that a lane may merge with it.
func (n *Node) Batch(due []store.Queued) []store.Queued {
	first, batch, size := n.find(due[0].Trigger).record, due[:1:1], due[0].Merge.Size
	for _, q := range due[1:] {
		r, m := n.find(q.Trigger).record, due[0].Merge
		sameQueue := r.Upstream == first.Upstream && r.Priority == first.Priority && r.Legs[q.Leg].Class() == first.Legs[due[0].Leg].Class()
		if sameQueue && m.Group != 0 && q.Merge.Group == m.Group && q.Merge.Most == m.Most && len(batch) < int(m.Most) && size+q.Merge.Size <= plan.MaxBatchBytes {
			batch, size = append(batch, q), size+q.Merge.Size
		}
	}
	return batch
}

// Begin starts a job, and runs it until it first stands still. lapsed is as in machine.Claim.
func (n *Node) Begin(name string, batch []store.Queued, lapsed bool) *Job {
	n.rounds++
	c, j := n.courier(name), &Job{Lane: name}
	work := &lane.Job{Upstream: n.find(batch[0].Trigger).record.Upstream, Round: n.rounds}
	for _, q := range batch {
		j.Legs = append(j.Legs, q.LegID)
		work.Tasks, work.Claims = append(work.Tasks, &lane.Task{Queued: q}), append(work.Claims, commit.Claim{LegID: q.LegID, Lapsed: lapsed})
	}
	j.claimed = slices.Clone(j.Legs)
	return n.start(j, func(ctx context.Context) { n.Record(ctx, c.Do(ctx, work).Events) })
}

// Watched returns the locations that a lane would poll, in the order of their legs.
func (n *Node) Watched(name string) (locations []string) {
	for id, r := range n.Legs {
		if l := &r.Legs[id.Leg]; l.Downstream == name && l.Watched() && !slices.Contains(locations, l.Location) &&
			!slices.ContainsFunc(n.Jobs, func(j *Job) bool { return j.Lane == name && j.Location == l.Location }) {
			locations = append(locations, l.Location)
		}
	}
	return locations
}

// Poll is Begin for a look at a location.
func (n *Node) Poll(name, location string) *Job {
	c := n.courier(name)
	return n.start(&Job{Lane: name, Location: location}, func(ctx context.Context) {
		c.Poll(ctx, lane.Poll{Location: location, Ask: func(d contract.Driver, _ string, _ uint32, use func(contract.Report)) contract.Report {
			r := contract.Checked(d.Poll(ctx, location, "", 0))
			use(r)
			return r
		}})
	})
}

func (n *Node) courier(name string) *courier.Courier {
	if n.couriers[name] == nil {
		n.couriers[name] = courier.New(name, n.shared, func() int64 { return n.rounds }, zap.NewNop())
	}
	n.couriers[name].Configure(n.topo.Lane(name))
	return n.couriers[name]
}

func (n *Node) start(j *Job, work func(context.Context)) *Job {
	j.node, n.Jobs = n, append(n.Jobs, j)
	ctx := context.WithValue(context.Background(), jobKey{}, j)
	j.next, j.stop = iter.Pull(func(yield func(struct{}) bool) {
		j.yield = yield
		work(ctx)
	})
	j.resume()
	return j
}

type jobKey struct{}

func jobOf(ctx context.Context) *Job { return ctx.Value(jobKey{}).(*Job) }

func (j *Job) resume() {
	j.Request, j.Events = nil, nil
	if _, more := j.next(); !more {
		j.node.Jobs = slices.DeleteFunc(j.node.Jobs, func(other *Job) bool { return other == j })
	}
}

// Ended reports whether there is nothing left to Answer or to Commit.
func (j *Job) Ended() bool { return j.Request == nil && j.Events == nil }

// Answer gives the job the report on its Request.
func (j *Job) Answer(r contract.Report) {
	j.answer = r
	j.resume()
}

// Commit stores the job's Events. It returns an error for any that the committer would try for ever.
func (j *Job) Commit() (err error) {
	for _, e := range j.Events {
		if e.Changes, e.Err = j.node.step(e.Event); !errors.Is(e.Err, store.ErrNotFound) {
			err = errors.Join(err, e.Err)
		}
		if e.Ends != nil {
			j.claimed = slices.DeleteFunc(j.claimed, func(leg store.LegID) bool { return leg == e.Ends.LegID })
		}
	}
	j.resume()
	return err
}

// Record implements courier.Host.
func (n *Node) Record(ctx context.Context, events []*commit.Entry) {
	if j := jobOf(ctx); len(events) > 0 {
		j.Events = events
		j.yield(struct{}{})
	}
}
