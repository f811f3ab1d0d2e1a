package postgres

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/bell"
	"github.com/tcdn/tcdn/store/internal/engine"
)

// replica is this process's place among those that share a database.
type replica struct {
	db    *Database
	lease time.Duration
	// inbox is for Follow, and outbox for the other replicas.
	inbox, outbox *mailbox
	hurry         bell.Bell
	stop          context.CancelFunc
	running       sync.WaitGroup

	// beating guards the two below, and lets one beat run at a time.
	beating sync.Mutex
	joined  offer
	// stamped is when it last noted that it is running.
	stamped time.Time

	now atomic.Pointer[lastBeat]
}

// lastBeat is what the replica learnt when it last renewed its lease.
type lastBeat struct {
	id int64
	// until is by this process's own clock, and before any other would take its legs.
	until   time.Time
	members []member
	err     error
}

// offer is what a replica joins with.
type offer struct {
	pid    cdni.PID
	names  []string
	digest int64
}

func newReplica(d *Database, lease time.Duration) *replica {
	r := &replica{db: d, lease: lease, inbox: newMailbox(), outbox: newMailbox(), hurry: bell.New()}
	r.now.Store(&lastBeat{})
	return r
}

// Join is that of store.Store.
func (d *Database) Join(pid cdni.PID, downstreams []string) error {
	r := d.replica
	r.beating.Lock()
	defer r.beating.Unlock()
	o := offer{pid, append([]string{}, downstreams...), lockOf(downstreams...)}
	if r.joined.pid == pid && r.joined.digest == o.digest && !errors.Is(r.trouble(), errNewerSchema) {
		return nil
	}
	if err := r.beat(o); err != nil {
		return fmt.Errorf("store in PostgreSQL: %w", err)
	}
	r.joined = o
	if r.stop == nil {
		r.stamp()
		ctx, stop := context.WithCancel(context.Background())
		r.stop = stop
		r.running.Go(func() { r.keepBeating(ctx) })
		r.running.Go(func() { r.listen(ctx) })
		r.running.Go(func() { r.notify(ctx) })
	}
	r.db.Publish(News{All: true})
	return nil
}

// Replica is that of store.Store.
func (d *Database) Replica() int64 {
	if now := d.replica.now.Load(); time.Now().Before(now.until) {
		return now.id
	}
	return 0
}

// Beat is that of store.Store.
func (d *Database) Beat() time.Duration { return d.replica.lease / 10 }

// Replicas returns the IDs of those whose leases stand now.
func (d *Database) Replicas() (ids []int64, _ error) {
	one := session{pool: d.reads}
	one.queue(`SELECT coalesce(array_agg(id), '{}') FROM tcdn_replicas`).each(nil, &ids)
	err := one.once()
	return ids, err
}

func (r *replica) trouble() error { return r.now.Load().err }

func (r *replica) keepBeating(ctx context.Context) {
	for beats := time.Tick(r.db.Beat()); r.hurry.Sleep(ctx, beats); {
		_ = r.db.Renew() // Check reports it.
	}
}

// Renew is one beat of a replica that has joined.
func (d *Database) Renew() error {
	r := d.replica
	r.beating.Lock()
	defer r.beating.Unlock()
	err := r.beat(r.joined)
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

// beat renews the replica's leases, ends those of others that have lapsed, and
// learns who is there. If its own have been ended, it takes a new ID.
func (r *replica) beat(o offer) error {
	before := r.now.Load()
	if errors.Is(before.err, errNewerSchema) {
		return before.err
	}
	next, err := r.renew(before, o, false)
	if err == nil && next.id == 0 {
		next, err = r.renew(before, o, true)
	}
	if errors.Is(err, errNewerSchema) {
		r.resign(err)
		return err
	}
	if i := slices.IndexFunc(next.members, func(m member) bool { return m.pid != o.pid }); err == nil && next.id == 0 {
		err = fmt.Errorf("a tcdn with the PID %s is using it; replicas have one PID, and another CDN needs a database or schema of its own", next.members[max(i, 0)].pid)
	}
	// A process that was frozen has had no beat that failed.
	if before.id != 0 && (err != nil || time.Now().After(before.until)) {
		r.db.absences.Begin(before.until.Add(-r.lease).UnixMicro())
	}
	if err == nil {
		r.db.absences.End(time.Now().UnixMicro())
	} else {
		next = *before
	}
	next.err = err
	r.now.Store(&next)
	if err == nil {
		r.inbox.put(News{All: true})
	}
	if err == nil && before.id != 0 && next.id != before.id {
		r.db.Publish(News{All: true})
	}
	return err
}

// renew is one round trip of a beat. Unless it sends the names, it renews only a row that has them already, and gets no ID for any other.
func (r *replica) renew(before *lastBeat, o offer, withNames bool) (lastBeat, error) {
	next, s := lastBeat{until: time.Now().Add(r.lease)}, session{pool: r.db.writes, guarded: true, wait: max(r.lease/2, connectWait)}
	if withNames {
		s.queue(`WITH kept AS (UPDATE tcdn_replicas SET (downstreams, digest, until) = ($3, $4, now() + $5) WHERE id = $1 RETURNING id),
			new AS (INSERT INTO tcdn_replicas (pid, downstreams, digest, until) SELECT $2, $3, $4, now() + $5 WHERE NOT EXISTS (TABLE kept)
				AND NOT EXISTS (SELECT FROM tcdn_replicas WHERE pid <> $2 AND until > now()) RETURNING id)
			TABLE kept UNION ALL TABLE new`, before.id, string(o.pid), o.names, o.digest, r.lease).each(nil, &next.id)
	} else {
		s.queue(`UPDATE tcdn_replicas SET until = now() + $3 WHERE id = $1 AND digest = $2 RETURNING id`, before.id, o.digest, r.lease).each(nil, &next.id)
	}
	// After a restart of the database, each has the time to come back. A replica that is late does not end its own leases.
	s.queue(`DELETE FROM tcdn_replicas WHERE id IN (SELECT id FROM tcdn_replicas
		WHERE id <> $1 AND until < now() AND pg_postmaster_start_time() < now() - $2::interval FOR UPDATE SKIP LOCKED)`, before.id, r.lease)
	s.queueMembers(before.members, &next.members)
	err := s.once()
	return next, err
}

// leave stops the beats, and resigns.
func (r *replica) leave() {
	r.beating.Lock()
	stop := r.stop
	r.beating.Unlock()
	if stop == nil {
		return
	}
	stop()
	r.running.Wait()
	r.resign(engine.ErrClosed)
}

// resign hands the replica's legs and polls over at once. If it cannot, they lapse. It starts no request from before then.
func (r *replica) resign(why error) {
	last := r.now.Swap(&lastBeat{err: why})
	s := session{pool: r.db.writes, wait: checkWait}
	s.queue(`DELETE FROM tcdn_replicas WHERE id = $1`, last.id)
	r.queueNews(&s, News{All: true})
	_ = s.once()
}
