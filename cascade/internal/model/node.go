// Package model is a transit CDN for tests, with no clock, disk, socket or chance. It has the real
// plan and machine. Memory stands for the store, and the test stands for the lanes, the
// loop's timing and the downstreams: it says which job begins, how each request is answered,
// and when each outcome is committed. So the same calls always have the same result.
//
// Nothing here is safe for concurrent use.
package model

import (
	"encoding/binary"
	"errors"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cascade/internal/machine"
	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// Epoch is when each Node starts.
var Epoch = store.At(time.Date(2030, time.January, 1, 0, 0, 0, 0, time.UTC))

// Node is one transit CDN.
type Node struct {
	Disk
	// Changed is called for each change, once it is stored.
	Changed func(*machine.Change)
	// Pauses has the downstreams that an operator has paused.
	Pauses map[string]bool
	// Jobs are those that have begun and not ended, oldest first.
	Jobs []*Job
	// Peers has the downstreams that can say who they are, by their names.
	Peers map[string]*Peer
	// Serial tells its IDs from those of other nodes.
	Serial byte

	peers        store.Peers
	topo         *plan.Topology
	now, started store.Time
	away         [][2]store.Time
	ids          uint64
}

// New returns a Node that has no config yet.
func New() *Node {
	n := &Node{Disk: Disk{prepositioned: map[string]store.Time{}}, now: Epoch, Changed: func(*machine.Change) {}, Pauses: map[string]bool{}, Peers: map[string]*Peer{}}
	n.Restart(0)
	return n
}

// Reload puts a config in force. The legs of a downstream that it lacks end at EndOrphans, or at their next step.
func (n *Node) Reload(c plan.Config) error {
	topo, err := plan.NewTopology(c, n.peers)
	if err == nil {
		n.topo, n.peers = topo, topo.Peers
	}
	return err
}

// Restart is a kill, and a start after some time. Jobs under way are lost.
func (n *Node) Restart(after time.Duration) {
	n.away = append(n.away, [2]store.Time{n.now, n.now.Add(after)})
	n.now = n.now.Add(after)
	n.Jobs, n.started = nil, n.now
}

// Do commits an event, and returns the machine's error.
func (n *Node) Do(event machine.Event) error {
	_, err := n.step(event)
	return err
}

func (n *Node) step(event machine.Event) ([]machine.Change, error) {
	n.now++ // No two commits are at the same moment.
	changes, err := machine.Step(n.topo, n, event, n.now)
	for i := range changes {
		n.put(&changes[i])
	}
	for i := range changes {
		n.Changed(&changes[i])
	}
	return changes, err
}

// NextID returns the ID that the next trigger will have.
func (n *Node) NextID() (id uuid.UUID) {
	id[0] = n.Serial
	binary.BigEndian.PutUint64(id[8:], n.ids+1)
	return id
}

// Number returns an ID's place among those that a Node has given out, from 1.
func Number(id uuid.UUID) int { return int(binary.BigEndian.Uint64(id[8:])) }

// Accept creates a trigger. Its record needs only an Upstream. repeats may be nil.
func (n *Node) Accept(r *store.Record, t *cdni.Trigger, repeats *machine.Repeats) error {
	r.ID = n.NextID()
	n.ids++
	accept, err := machine.NewAccept(n.topo, r, t, repeats)
	if err != nil {
		return err
	}
	return n.Do(accept)
}

// Repeat is an operator's retry or backfill.
func (n *Node) Repeat(what machine.Repeats) error {
	s := n.find(what.Trigger)
	if s == nil {
		return store.ErrNotFound
	}
	if err := what.Check(n.topo, n, s.record, n.Now()); err != nil {
		return err
	}
	r, t, err := what.Next(n.topo, s.record, s.trigger, n.View)
	if err != nil {
		return err
	}
	return n.Accept(r, t, &what)
}

// Modify plans a modification, for Do to commit.
func (n *Node) Modify(id uuid.UUID, change cdni.Change) (*machine.Modify, error) {
	s := n.find(id)
	if s == nil {
		return nil, store.ErrNotFound
	}
	return machine.NewModify(n.topo, s.record, s.trigger, change)
}

// Status returns a trigger's as its upstream sees it.
func (n *Node) Status(id uuid.UUID) (cdni.Status, error) {
	s := n.find(id)
	if s == nil {
		return cdni.Status{}, store.ErrNotFound
	}
	return machine.Status(n.topo, s.record, s.trigger, n.View)
}

// Pass lets time go by, and gives each trigger a Tick at its Wake.
func (n *Node) Pass(d time.Duration) error {
	for until := n.now.Add(d); ; {
		var first *store.Record
		for r := range n.Records() {
			if r.Wake != 0 && r.Wake <= until && (first == nil || r.Wake < first.Wake) {
				first = r
			}
		}
		if first == nil {
			n.now = max(n.now, until)
			return nil
		}
		n.now = max(n.now, first.Wake-1)
		if changes, err := n.step(machine.Tick{ID: first.ID}); err != nil {
			return err
		} else if len(changes) == 0 {
			return errors.New("a Tick at a trigger's Wake has changed nothing, so the clock would spin")
		}
	}
}

// EndOrphans does what follows a reload: it gives a Tick to each trigger with a leg that no lane will see to.
func (n *Node) EndOrphans() (err error) {
	orphan := func(l store.Leg) bool { return (l.Class() != 0 || l.Watched()) && n.topo.Lane(l.Downstream) == nil }
	for id := range n.where(func(r *store.Record) bool { return slices.ContainsFunc(r.Legs, orphan) }) {
		err = errors.Join(err, n.Do(machine.Tick{ID: id}))
	}
	return err
}

// Now returns the time.
func (n *Node) Now() store.Time { return n.now }

// Topology returns the one in force.
func (n *Node) Topology() *plan.Topology { return n.topo }

// View is a machine.View.
func (n *Node) View(read func(machine.Reader) error) error { return read(n) }

// Claimed implements machine.Facts.
func (n *Node) Claimed(leg store.LegID) bool {
	return slices.ContainsFunc(n.Jobs, func(j *Job) bool { return slices.Contains(j.Legs, leg) && !slices.Contains(j.ended, leg) })
}

// Paused implements machine.Facts.
func (n *Node) Paused(downstream string) bool { return n.Pauses[downstream] }

// Started implements machine.Facts.
func (n *Node) Started() store.Time { return n.started }

// Away implements machine.Facts.
func (n *Node) Away(from, to store.Time) (total time.Duration) {
	for _, span := range n.away {
		total += time.Duration(max(min(span[1], to)-max(span[0], from), 0)) * time.Microsecond
	}
	return total
}
