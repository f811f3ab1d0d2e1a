package lane

import (
	"sync"

	"github.com/tcdn/tcdn/cascade/internal/alarm"
	"github.com/tcdn/tcdn/store"
)

// maxUpdates bounds the mailbox while the dispatcher is held up. Past it, the lane reads the store again.
const maxUpdates = 8192

// update is a leg as a commit has left it. task is nil if it is in none of the lane's queues.
type update struct {
	leg  store.LegID
	task *Task
}

// mail is what the dispatcher has yet to take in.
type mail struct {
	updates            []update
	answered, recorded []*Job
	// reread is set if the store may have tasks that the lane was not told of, and
	// lost if updates were dropped, so that nothing in memory can be trusted.
	reread, lost bool
	// others is set if another replica has queued some.
	others bool
}

// mailbox never blocks a sender for long.
type mailbox struct {
	wake alarm.Bell

	mu   sync.Mutex
	open bool
	mail mail
}

func (m *mailbox) setOpen(open bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.open = open
}

// swap returns the mail, and uses the slices of some that has been read for the next.
func (m *mailbox) swap(read mail) mail {
	clear(read.updates)
	clear(read.answered)
	clear(read.recorded)
	m.mu.Lock()
	defer m.mu.Unlock()
	taken := m.mail
	m.mail = mail{updates: read.updates[:0], answered: read.answered[:0], recorded: read.recorded[:0]}
	return taken
}

func (m *mailbox) put(add func(*mail)) {
	m.mu.Lock()
	add(&m.mail)
	m.mu.Unlock()
	alarm.Ring(m.wake)
}

// answered frees a job's place for another request.
func (m *mailbox) answered(j *Job) { m.put(func(in *mail) { in.answered = append(in.answered, j) }) }

// recorded lets a job's legs be picked again.
func (m *mailbox) recorded(j *Job) { m.put(func(in *mail) { in.recorded = append(in.recorded, j) }) }

// Reread has the lane read its queues from the store.
func (l *Lane) Reread() { l.mailbox.put(func(in *mail) { in.reread = true }) }

// Wake has the lane look at what it has been told.
func (l *Lane) Wake() { alarm.Ring(l.mailbox.wake) }

// Tell gives the lane a leg that is or was in its queues, as it now is on disk, and
// does not wake it. r is nil if the trigger has gone. p is the plan of a new leg, or nil.
func (l *Lane) Tell(id store.LegID, r *store.Record, p *store.Plan) {
	u := update{leg: id}
	if r != nil && r.Legs[id.Leg].Task != store.None && r.Legs[id.Leg].Downstream == l.name {
		leg := &r.Legs[id.Leg]
		u.task = &Task{Queued: store.Queued{LegID: id, Due: leg.Due, Weight: leg.Weight}, in: place{r.Upstream, leg.Class(), r.Priority}}
		if leg.Task == store.Send {
			u.task.Merge = leg.Merge
		}
		// With replicas, a leg is read as it is claimed.
		if leg.Class() == store.Fresh && !l.Store.Shared() && isSmall(r) {
			u.task.Record, u.task.Plan = r, p
		}
	}
	m := &l.mailbox
	m.mu.Lock()
	defer m.mu.Unlock()
	switch {
	case !m.open || m.mail.lost:
	case len(m.mail.updates) == maxUpdates:
		m.mail.updates, m.mail.lost = nil, true
	default:
		m.mail.updates = append(m.mail.updates, u)
	}
}

// isSmall reports whether a record may wait in memory. Errors can name any number of URLs.
func isSmall(r *store.Record) bool {
	const mostLegs = 64
	for i := range r.Legs {
		if i == mostLegs || len(r.Legs[i].Faults) > 0 {
			return false
		}
	}
	return len(r.Faults) == 0
}
