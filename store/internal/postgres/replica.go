package postgres

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store/internal/engine"
	"github.com/tcdn/tcdn/store/internal/record"
)

var errLapsed = errors.New("this replica's lease has lapsed, and has yet to be renewed")

// replica is this process's place among those that share a database.
type replica struct {
	db    *Database
	lease time.Duration
	// inbox is for Follow, and outbox for the other replicas.
	inbox, outbox *mailbox
	hurry         chan struct{}
	stop          context.CancelFunc
	running       sync.WaitGroup

	// beating guards the three below, and lets one beat run at a time.
	beating     sync.Mutex
	pid         cdni.PID
	downstreams []string
	// stamped is when it last noted that it is running.
	stamped time.Time

	now atomic.Pointer[lastBeat]
	// resigned is an ID that it has given up.
	resigned atomic.Int64
}

// lastBeat is what the replica learnt when it last renewed its lease.
type lastBeat struct {
	id int64
	// until is by this process's own clock, and before any other would take its legs.
	until   time.Time
	members []member
	err     error
}

type member struct {
	id          int64
	pid         cdni.PID
	downstreams []string
}

func newReplica(d *Database, lease time.Duration) *replica {
	r := &replica{db: d, lease: lease, inbox: newMailbox(), outbox: newMailbox(), hurry: make(chan struct{}, 1)}
	r.now.Store(&lastBeat{})
	return r
}

// Join is that of store.Store.
func (d *Database) Join(pid cdni.PID, downstreams []string) error {
	r := d.replica
	r.beating.Lock()
	defer r.beating.Unlock()
	if r.pid == pid && slices.Equal(r.downstreams, downstreams) {
		return nil
	}
	if err := r.beat(pid, downstreams); err != nil {
		return fmt.Errorf("store in PostgreSQL: %w", err)
	}
	if r.pid, r.downstreams = pid, downstreams; r.stop == nil {
		r.stamp()
		ctx, stop := context.WithCancel(context.Background())
		r.stop = stop
		r.running.Go(func() { r.keepBeating(ctx) })
		r.running.Go(func() { r.listen(ctx) })
		r.running.Go(func() { r.notify(ctx) })
	}
	r.publish(News{All: true})
	return nil
}

// Leads chooses by rendezvous hashing, so the choice moves only as replicas come and go.
func (d *Database) Leads(downstream string) bool {
	var leader, best int64
	for _, m := range d.replica.now.Load().members {
		if slices.Contains(m.downstreams, downstream) {
			if score := lockOf(downstream, strconv.FormatInt(m.id, 10)); leader == 0 || score > best {
				leader, best = m.id, score
			}
		}
	}
	return leader != 0 && leader == d.replica.validID()
}

// validID returns the replica's ID, or zero if its leases may have lapsed.
func (r *replica) validID() int64 {
	if now := r.now.Load(); time.Now().Before(now.until) && now.id != r.resigned.Load() {
		return now.id
	}
	return 0
}

func (r *replica) trouble() error { return r.now.Load().err }

// resign lets every lease of an ID lapse. The replica goes on under a new one.
func (r *replica) resign(id int64) {
	if r.now.Load().id == id {
		r.resigned.Store(id)
		engine.Nudge(r.hurry)
	}
}

func (r *replica) keepBeating(ctx context.Context) {
	tick := time.NewTicker(r.db.Beat())
	defer tick.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
		case <-r.hurry:
		}
		_ = r.db.Renew() // Check reports it.
	}
}

// Renew is one beat of a replica that has joined.
func (d *Database) Renew() error {
	r := d.replica
	r.beating.Lock()
	defer r.beating.Unlock()
	err := r.beat(r.pid, r.downstreams)
	if err == nil && time.Since(r.stamped) > r.lease {
		r.stamp()
	}
	return err
}

// stamp is done about once in a lease. So after two with none, no replica has been running.
func (r *replica) stamp() {
	if r.db.stamp(2*r.lease) == nil { // Otherwise it is tried at the next beat.
		r.stamped = time.Now()
	}
}

// freeLegs ends the leases of replicas that have no row.
const freeLegs = `UPDATE tcdn_legs SET holder = NULL, lapsed = true WHERE ctid = ANY(ARRAY(SELECT ctid FROM tcdn_legs
	WHERE holder = ANY(ARRAY(SELECT holder FROM tcdn_legs WHERE holder IS NOT NULL EXCEPT SELECT id FROM tcdn_replicas)) FOR UPDATE SKIP LOCKED))`

// beat renews the replica's leases, ends those of others that have lapsed, and
// learns who is there. If its own have been ended, it takes a new ID.
func (r *replica) beat(pid cdni.PID, downstreams []string) error {
	before := r.now.Load()
	next, news, s := lastBeat{until: time.Now().Add(r.lease)}, News{All: true}, session{pool: r.db.writes, wait: max(r.lease/2, connectWait)}
	var m member
	var name string
	var until record.Time
	s.queue(`DELETE FROM tcdn_replicas WHERE id = $1`, r.resigned.Load())
	s.queue(`WITH kept AS (UPDATE tcdn_replicas SET (downstreams, until) = ($3, now() + $4) WHERE id = $1 RETURNING id),
		new AS (INSERT INTO tcdn_replicas (pid, downstreams, until) SELECT $2, $3, now() + $4 WHERE NOT EXISTS (TABLE kept)
			AND NOT EXISTS (SELECT FROM tcdn_replicas WHERE pid <> $2 AND until > now()) RETURNING id)
		TABLE kept UNION ALL TABLE new`, before.id, string(pid), append([]string{}, downstreams...), r.lease).each(nil, &next.id)
	// After a restart of the database, each has the time to come back.
	s.queue(`DELETE FROM tcdn_replicas WHERE id IN (SELECT id FROM tcdn_replicas WHERE until < now() AND pg_postmaster_start_time() < now() - $1::interval FOR UPDATE SKIP LOCKED)`, r.lease)
	s.queue(freeLegs)
	s.queue(`SELECT id, pid, downstreams FROM tcdn_replicas`).each(func() { next.members, m = append(next.members, m), member{} }, &m.id, &m.pid, &m.downstreams)
	s.queue(`SELECT downstream, quiet_until FROM tcdn_pauses WHERE quiet_until > $1`, record.At(time.Now())).
		each(func() { news.add(News{Quiet: map[string]record.Time{name: until}}) }, &name, &until)
	err := s.once()
	if i := slices.IndexFunc(next.members, func(m member) bool { return m.pid != pid }); err == nil && next.id == 0 {
		err = fmt.Errorf("a tcdn with the PID %s is using it; replicas have one PID, and another CDN needs a database or schema of its own", next.members[max(i, 0)].pid)
	}
	// A process that was frozen has had no beat that failed.
	if before.id != 0 && (err != nil || time.Now().After(before.until)) {
		r.db.store.Absences.Begin(record.At(before.until.Add(-r.lease)))
	}
	if err == nil {
		r.db.store.Absences.End(record.At(time.Now()))
	} else {
		next = *before
	}
	next.err = err
	if r.now.Store(&next); err == nil {
		r.inbox.put(news)
	}
	if err == nil && before.id != 0 && next.id != before.id {
		r.publish(News{All: true})
	}
	return err
}

// leave hands the replica's legs and polls over at once. If it cannot, they lapse.
func (r *replica) leave() {
	r.beating.Lock()
	stop := r.stop
	r.beating.Unlock()
	if stop == nil {
		return
	}
	stop()
	r.running.Wait()
	s, last := session{pool: r.db.writes, wait: checkWait}, r.now.Load()
	s.queue(`DELETE FROM tcdn_replicas WHERE id = $1`, last.id)
	s.queue(freeLegs)
	r.queueNews(&s, News{All: true})
	_ = s.once()
	r.now.Store(&lastBeat{err: engine.ErrClosed})
}
