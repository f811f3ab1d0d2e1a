package store

import (
	"encoding/binary"
	"iter"
	"slices"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/store/internal/engine"
)

// Class keeps the tasks of a lane apart, so that no kind can crowd out another.
type Class uint8

// The classes of a queue.
const (
	// Orders are cancels, deletes and starts of what has been sent.
	Orders Class = iota + 1
	// Fresh are sends that have not failed yet.
	Fresh
	// Retries are tasks that have, and read-backs. Neither may crowd out a new purge.
	Retries
)

// Class returns the queue that the leg's task waits in, or zero for none.
func (l *Leg) Class() Class {
	switch {
	case l.Task == None || l.Parked:
		return 0
	case l.Failures > 0 || l.Task == Verify:
		return Retries
	case l.Task != Send:
		return Orders
	}
	return Fresh
}

// Queue is the tasks of one class, upstream and priority at a downstream.
type Queue struct {
	Downstream, Upstream string
	Class                Class
	Priority             int
}

// Queued is a leg's task.
type Queued struct {
	LegID
	In  Queue
	Due Time
	// Merge is the leg's if it is to be sent. No other task is merged.
	Merge      Merge
	LargeBytes uint32
}

// Queued returns a leg's task, if it is in a queue. One that a replica holds is in none.
func (r *Record) Queued(leg int) (_ Queued, queued bool) {
	l := r.Leg(leg)
	if l == nil || l.Class() == 0 || l.Holder != 0 {
		return Queued{}, false
	}
	q := Queued{LegID: LegID{r.ID, leg}, In: Queue{l.Downstream, r.Upstream, l.Class(), r.Priority}, Due: l.Due, LargeBytes: l.LargeBytes}
	if l.Task == Send {
		q.Merge = l.Merge
	}
	return q, true
}

// The legs of a trigger are mostly queued together and end together. So neighbours that are
// alike but for their downstreams share one entry in the table of queues:
//
//	zero, upstream, class, priority, a count, so many downstreams | due, id, first leg → leg, Merge and LargeBytes of each
//
// A replica has one entry for all that it holds of a trigger, which so stays as it is while those legs end one by one:
//
//	holder | id
const (
	// mostSharing bounds the downstreams of an entry, and with them the groups that one queue is spread over.
	mostSharing = 4
	holderSize  = 8
	queueMember = timeSize + legIDSize
	taskSize    = 2 + 8 + 4 + 2 + 4
)

// appendQueueEntries adds those of the legs that have a task or a holder. A holder's may be added several times.
func appendQueueEntries(all []entry, r *Record) []entry {
	for first := CallbackLeg; first < len(r.Legs); {
		l, next := r.Leg(first), first+1
		if l != nil && l.Holder != 0 {
			all = append(all, entry{engine.Queues, newKey().number(l.Holder).id(r.ID), nil})
		}
		if l == nil || l.Class() == 0 || l.Holder != 0 {
			first = next
			continue
		}
		names := append(make([]string, 0, mostSharing), l.Downstream)
		for ; next < len(r.Legs) && len(names) < mostSharing; next++ {
			o := &r.Legs[next]
			if o.Holder != 0 || o.Class() != l.Class() || o.Due != l.Due || slices.Contains(names, o.Downstream) {
				break
			}
			names = append(names, o.Downstream)
		}
		k := append(newKey().number(0).name(r.Upstream), byte(l.Class()), byte(100-r.Priority), byte(len(names)))
		value := make([]byte, 0, taskSize*len(names))
		for i, name := range names {
			q, _ := r.Queued(first + i)
			k, value = k.name(name), appendTask(value, first+i, q)
		}
		all, first = append(all, entry{engine.Queues, k.time(l.Due).leg(LegID{r.ID, first}), value}), next
	}
	return all
}

func appendTask(to []byte, leg int, q Queued) []byte {
	order := binary.BigEndian
	to = order.AppendUint64(order.AppendUint16(to, uint16(leg)), q.Merge.Group)
	return order.AppendUint32(order.AppendUint16(order.AppendUint32(to, q.Merge.Size), q.Merge.Most), q.LargeBytes)
}

// tasksOf yields those of an entry.
func tasksOf(k, value []byte) iter.Seq[Queued] {
	return func(yield func(Queued) bool) {
		order, member := binary.BigEndian, k[len(k)-queueMember:]
		for i, in := range queuesOf(k) {
			task := value[i*taskSize:]
			if !yield(Queued{
				LegID: LegID{lastLegID(k).Trigger, legNumber(task)}, In: in, Due: Time(order.Uint64(member)),
				Merge: Merge{order.Uint64(task[2:]), order.Uint32(task[10:]), order.Uint16(task[14:])}, LargeBytes: order.Uint32(task[16:]),
			}) {
				return
			}
		}
	}
}

// queuesOf returns those that a group, or a key in it, has tasks of.
func queuesOf(group []byte) []Queue {
	upstream, rest := cutName(group[holderSize:])
	queues := slices.Repeat([]Queue{{Upstream: upstream, Class: Class(rest[0]), Priority: 100 - int(rest[1])}}, int(rest[2]))
	rest = rest[3:]
	for i := range queues {
		queues[i].Downstream, rest = cutName(rest)
	}
	return queues
}

// Queues returns those that are not empty, of every downstream.
func (tx *Tx) Queues() (queues []Queue) {
	seen := map[Queue]bool{}
	for group := range tx.indexes().Groups(engine.Queues, newKey().number(0), nil, queueMember) {
		for _, q := range queuesOf(group) {
			if !seen[q] {
				seen[q], queues = true, append(queues, q)
			}
		}
	}
	return queues
}

// Tasks yields those in some queues from a time on, in the order of Due and then of their legs.
func (tx *Tx) Tasks(from Time, queues ...Queue) iter.Seq[Queued] {
	wanted, prefix := map[Queue]bool{}, newKey().number(0)
	for _, q := range queues {
		wanted[q] = true
	}
	if len(queues) == 1 {
		prefix = append(prefix.name(queues[0].Upstream), byte(queues[0].Class), byte(100-queues[0].Priority))
	}
	var groups [][]byte
	for group := range tx.indexes().Groups(engine.Queues, prefix, nil, queueMember) {
		if slices.ContainsFunc(queuesOf(group), func(q Queue) bool { return wanted[q] }) {
			groups = append(groups, group)
		}
	}
	return func(yield func(Queued) bool) {
		for k, value := range tx.tables.Members(engine.Queues, groups, newKey().time(from), false) {
			for task := range tasksOf(k, value) {
				if wanted[task.In] && !yield(task) {
					return
				}
			}
		}
	}
}

// Holders returns the replicas that hold a leg.
func (tx *Tx) Holders() (holders []int64) {
	for group := range tx.indexes().Groups(engine.Queues, nil, newKey().number(1), idSize) {
		holders = append(holders, numberOf(group))
	}
	return holders
}

// HeldBy returns the legs that a replica holds, but for those of records that cannot be read. It is for a View.
func (tx *Tx) HeldBy(holder int64) (legs []LegID) {
	var ids []uuid.UUID
	for k := range tx.group(engine.Queues, newKey().number(holder), nil) {
		ids = append(ids, lastID(k))
	}
	tx.Load(Scope{Triggers: ids})
	for _, id := range ids {
		r, err := tx.Peek(id)
		for leg := CallbackLeg; err == nil && leg < len(r.Legs); leg++ {
			if l := r.Leg(leg); l != nil && l.Holder == holder {
				legs = append(legs, LegID{id, leg})
			}
		}
	}
	return legs
}
