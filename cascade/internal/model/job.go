package model

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/tcdn/tcdn/cascade/internal/machine"
	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// Poll is the Call of a Request that looks at a location.
const Poll machine.Call = "poll"

// Request is a machine's, with the Place of the downstream that it goes to.
type Request struct {
	machine.Request
	To string
}

// Peer is a downstream that can say who it is.
type Peer struct {
	// Own is the PID that it gives, once it has answered.
	Own   cdni.PID
	known bool
}

// Identity is that of a plan.Downstream.
func (p *Peer) Identity() (cdni.PID, bool) { return p.Own, p.known }

// Job is the work on some legs, or a poll. Its Request waits for Answer, or else its Events wait for Commit.
type Job struct {
	Lane string
	// Legs are empty for a poll, which has a Location.
	Legs     []store.LegID
	Location string
	Request  *Request
	Events   []machine.Event

	node *Node
	// ended are the Legs whose claims have ended.
	ended []store.LegID
	// conclude returns the events that follow from the answer.
	conclude func(machine.Report) []machine.Event
}

// Due returns the tasks of a lane that are due and in no job, the longest due first.
func (n *Node) Due(name string) (due []store.Queued) {
	for r := range n.Records() {
		for leg := store.CallbackLeg; leg < len(r.Legs); leg++ {
			if t, queued := r.Queued(leg); queued && t.In.Downstream == name && t.Due <= n.now && !n.Claimed(t.LegID) {
				due = append(due, t)
			}
		}
	}
	slices.SortStableFunc(due, func(a, b store.Queued) int { return cmp.Compare(a.Due, b.Due) })
	return due
}

// Batch returns the first of some due tasks, and those of the others that a lane may merge with it.
func Batch(due []store.Queued) []store.Queued {
	batch, m, size := due[:1:1], due[0].Merge, due[0].Merge.Size
	for _, t := range due[1:] {
		if t.In == due[0].In && m.Group != 0 && t.Merge.Group == m.Group && t.Merge.Most == m.Most && len(batch) < int(m.Most) && size+t.Merge.Size <= plan.MaxBatchBytes {
			batch, size = append(batch, t), size+t.Merge.Size
		}
	}
	return batch
}

// Lapse has another replica claim a leg, and fall silent.
func (n *Node) Lapse(leg store.LegID) error {
	const holder = 1
	s := n.find(leg.Trigger)
	s.record = s.record.Clone()
	s.record.Leg(leg.Leg).Holder = holder
	return n.Do(machine.Lapsed{Claim: machine.Claim{LegID: leg, Holder: holder}})
}

// Begin claims some tasks, and starts their job.
func (n *Node) Begin(batch []store.Queued) *Job {
	j := &Job{Lane: batch[0].In.Downstream, node: n}
	work := &machine.Job{
		Topo: n.topo, To: n.topo.Lane(j.Lane), Now: n.now, View: n.View, Reserve: func(uint32) {},
		Sources: plan.Sources{Leaving: context.Background},
	}
	for _, t := range batch {
		j.Legs = append(j.Legs, t.LegID)
		work.Members = append(work.Members, machine.Member{Claim: machine.Claim{LegID: t.LegID}, Record: n.find(t.Trigger).record})
	}
	n.Jobs = append(n.Jobs, j)
	asked, events, _ := work.Begin() // Memory never fails to be read.
	if asked == nil {
		j.Events = events
		return j
	}
	j.Request = &Request{*asked, work.To.Place}
	j.conclude = func(r machine.Report) []machine.Event {
		if next := asked.Next(r); next != nil {
			asked, j.Request = next, &Request{*next, work.To.Place}
			return nil
		}
		if asked.Call == machine.Identify {
			n.Peers[work.To.Name].known = r.Verdict == machine.Answered
		}
		r, _ = work.Take(asked, r)
		return work.Conclude(r)
	}
	return j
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
	j, topo := &Job{Lane: name, Location: location, node: n}, n.topo
	w, _ := machine.WatchAt(n, topo, name, location) // Memory never fails to be read.
	j.Events = w.Strays
	if w.Members != nil {
		j.Request = &Request{machine.Request{Call: Poll, Location: location}, topo.Lane(name).Place}
		j.conclude = func(r machine.Report) []machine.Event { return w.Conclude(topo, n.View, r.Checked()) }
	}
	n.Jobs = append(n.Jobs, j)
	j.leave()
	return j
}

// leave ends a job that has nothing left to Answer or to Commit.
func (j *Job) leave() {
	if j.Request == nil && j.Events == nil {
		j.node.Jobs = slices.DeleteFunc(j.node.Jobs, func(other *Job) bool { return other == j })
	}
}

// Answer gives the job the report on its Request.
func (j *Job) Answer(r machine.Report) {
	j.Request = nil
	j.Events = append(j.Events, j.conclude(r)...)
	j.leave()
}

// Commit stores the job's Events, and returns the errors of those that had to be dropped.
func (j *Job) Commit() (err error) {
	for _, event := range j.Events {
		if end, ok := event.(machine.Ended); ok {
			j.ended = append(j.ended, end.LegID)
		}
		if failed := j.node.Do(event); !errors.Is(failed, store.ErrNotFound) {
			err = errors.Join(err, failed)
		}
	}
	j.Events = nil
	j.leave()
	return err
}
