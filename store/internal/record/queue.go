package record

import "encoding/binary"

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
	case l.Task == None:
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
	Class      Class
	Upstream   string
	Priority   int
	Downstream string
}

// Queued is a leg in a queue.
type Queued struct {
	LegID
	Due   Time
	Merge Merge
	// Weight is the leg's.
	Weight uint32
}

const mergeSize = 8 + 4 + 2

// QueueValue has the Merge of a leg that is to be sent, and then any Weight. No other task is merged.
func QueueValue(l *Leg) []byte {
	m := l.Merge
	if l.Task != Send {
		m = Merge{}
	}
	if l.Task == None || m == (Merge{}) && l.Weight == 0 {
		return nil
	}
	order := binary.BigEndian
	value := order.AppendUint16(order.AppendUint32(order.AppendUint64(make([]byte, 0, mergeSize+4), m.Group), m.Size), m.Most)
	if l.Weight != 0 {
		value = order.AppendUint32(value, l.Weight)
	}
	return value
}

// QueuedOf is the inverse of QueueValue.
func QueuedOf(id LegID, due Time, value []byte) Queued {
	q, order := Queued{LegID: id, Due: due}, binary.BigEndian
	if len(value) >= mergeSize {
		q.Merge = Merge{order.Uint64(value), order.Uint32(value[8:]), order.Uint16(value[12:])}
	}
	if len(value) >= mergeSize+4 {
		q.Weight = order.Uint32(value[mergeSize:])
	}
	return q
}
