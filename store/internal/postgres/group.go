package postgres

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/store/internal/engine"
	"github.com/tcdn/tcdn/store/internal/record"
)

// group is the transaction of some changes, and the Indexes that they read. Every
// replica takes its locks in one order: keys and fingerprints, then triggers, then
// their legs. A trigger's lock stands for all that is derived from its record.
type group struct {
	*snapshot
	// rows are the triggers that it has locked or put.
	rows map[uuid.UUID]*row
	// leases are those of the legs that it has locked.
	leases map[record.LegID]leaseState
	locked map[int64]bool
	// answers has what ByKey and Twins are known to find, by their locks.
	answers  map[int64][]found
	backlogs map[string]int
	served   map[string]bool
	writes
}

// row is a trigger. Either record may be nil.
type row struct {
	// stored is as the database has it, and latest as it is to be.
	stored, latest *record.Record
	// fresh is set while the database has none of its content.
	fresh bool
	// err is why it cannot be decoded.
	err error
}

type leaseState struct {
	holder int64
	lapsed bool
}

func newGroup(store *engine.Common, s *session) *group {
	g := &group{
		snapshot: newSnapshot(store, s), rows: map[uuid.UUID]*row{}, leases: map[record.LegID]leaseState{},
		locked: map[int64]bool{}, answers: map[int64][]found{}, backlogs: map[string]int{}, served: map[string]bool{},
		writes: writes{changed: map[uuid.UUID]bool{}, released: map[record.LegID]engine.Release{}, counts: map[counter]int64{}},
	}
	g.catchUp = g.flush
	return g
}

func keyLock(upstream, key string) int64 { return lockOf("key", upstream, key) }
func twinLock(fingerprint []byte) int64  { return lockOf("twin", string(fingerprint)) }

// beginGroup returns one that has locked all that the changes have named, and the triggers that
// wait for those. A change may free them, and to lock them only then could deadlock. They are
// not known until the records are read, so it gives up its locks and takes them all in order.
func beginGroup(store *engine.Common, s *session, changes []*engine.Change) *group {
	g := newGroup(store, s)
	g.prepare(changes, nil)
	var dependents []uuid.UUID
	for _, r := range g.rows {
		if r.stored != nil {
			dependents = append(dependents, r.stored.Dependents...)
		}
	}
	if slices.ContainsFunc(dependents, func(id uuid.UUID) bool { return g.rows[id] == nil }) {
		s.queue("ROLLBACK AND CHAIN")
		g = newGroup(store, s)
		g.prepare(changes, dependents)
	}
	return g
}

// prepare locks and reads some triggers, and all that the changes have named, in one round trip.
func (g *group) prepare(changes []*engine.Change, ids []uuid.UUID) {
	var locks []int64
	var upstreams []string
	var keys, fingerprints bytesArray
	var legs legKeys
	for _, c := range changes {
		if c.Key != "" {
			locks, upstreams, keys = append(locks, keyLock(c.Upstream, c.Key)), append(upstreams, c.Upstream), append(keys, []byte(c.Key))
		}
		if c.Fingerprint != nil {
			locks, fingerprints = append(locks, twinLock(c.Fingerprint)), append(fingerprints, c.Fingerprint)
		}
		if c.Upstream != "" {
			g.backlogs[c.Upstream] = 0
		}
		ids = append(ids, c.Triggers...)
		for _, l := range c.Leases {
			ids = append(ids, l.Trigger)
			legs.add(l.LegID)
		}
	}
	g.lockNames(locks)
	g.lockTriggers(ids)
	g.lockLegs(legs)

	var f found
	var name string
	var value []byte
	for _, lock := range locks {
		g.answers[lock] = nil
	}
	add := func(lock int64) { g.answers[lock] = append(g.answers[lock], f) }
	if keys != nil {
		g.queue(`SELECT upstream, key, id, record FROM (SELECT DISTINCT * FROM unnest($1::text[], $2::bytea[])) k (upstream, key),
			LATERAL (SELECT id, record FROM tcdn_triggers WHERE upstream = k.upstream AND key = k.key OFFSET 0) t`, upstreams, keys).
			each(func() { add(keyLock(name, string(value))) }, &name, &value, into(&f.id), &f.data)
	}
	if fingerprints != nil {
		g.queue(twinsQuery, fingerprints).
			each(func() { add(twinLock(value)) }, &value, into(&f.id), &f.data)
	}
	if n := 0; len(g.backlogs) > 0 {
		g.queue(`SELECT name, count FROM tcdn_backlogs WHERE kind = $1 AND name = ANY($2)`, upstreamTotal, slices.Collect(maps.Keys(g.backlogs))).
			each(func() { g.backlogs[name] += n }, &name, &n)
	}
	_ = g.send() // The group fails.
}

// lockNames takes advisory locks, for what may have no row to lock.
func (g *group) lockNames(locks []int64) {
	if locks = slices.DeleteFunc(slices.Sorted(slices.Values(locks)), func(l int64) bool { return g.locked[l] }); len(locks) > 0 {
		g.queue(`SELECT count(pg_advisory_xact_lock(l)) FROM unnest($1::bigint[]) l`, locks)
	}
	for _, l := range locks {
		g.locked[l] = true
	}
}

func (g *group) lockTriggers(ids []uuid.UUID) {
	if len(ids) == 0 {
		return
	}
	for _, id := range ids {
		g.rows[id] = &row{}
	}
	var f found
	g.queue(`SELECT id, record FROM tcdn_triggers WHERE id = ANY($1) ORDER BY id FOR UPDATE`, pgIDs(ids)).each(func() {
		r := g.rows[f.id]
		if r.stored, r.err = g.store.DecodeRecord(f.id, f.data, false); r.err == nil {
			r.latest = r.stored
		}
	}, into(&f.id), &f.data)
}

func (g *group) lockLegs(k legKeys) {
	if k.ids == nil {
		return
	}
	for i, id := range k.ids {
		g.leases[record.LegID{Trigger: id.Bytes, Leg: int(k.legs[i])}] = leaseState{}
	}
	var leg record.LegID
	var state leaseState
	g.queue(`SELECT id, leg, coalesce(holder, 0), lapsed FROM unnest($1::uuid[], $2::int[]) k (id, leg),
		LATERAL (SELECT holder, lapsed FROM tcdn_legs WHERE (id, leg) = (k.id, k.leg) FOR UPDATE) l`, k.ids, k.legs).
		each(func() { g.leases[leg] = state }, into(&leg.Trigger), &leg.Leg, &state.holder, &state.lapsed)
}

func (*group) Version() int64 { return 1 }

func (g *group) Current(id uuid.UUID) (*record.Record, error) {
	if g.rows[id] == nil {
		g.lockTriggers([]uuid.UUID{id})
		_ = g.send() // It is returned below.
	}
	r := g.rows[id]
	if err := cmp.Or(g.err, r.err); err != nil || r.latest != nil {
		return r.latest, err
	}
	return nil, record.ErrNotFound
}

// lease locks a leg, and with it those of every trigger at hand, since one cancel may name many.
func (g *group) lease(leg record.LegID) leaseState {
	if _, known := g.leases[leg]; known {
		return g.leases[leg]
	}
	if _, err := g.Current(leg.Trigger); err != nil {
		return leaseState{}
	}
	var legs legKeys
	for id, r := range g.rows {
		for i := 0; r.stored != nil && i < len(r.stored.Legs); i++ {
			if _, known := g.leases[record.LegID{Trigger: id, Leg: i}]; !known {
				legs.add(record.LegID{Trigger: id, Leg: i})
			}
		}
	}
	g.lockLegs(legs)
	_ = g.send() // The group fails.
	return g.leases[leg]
}

func (g *group) Leased(leg record.LegID) bool { return g.lease(leg) != leaseState{} }
func (g *group) Holds(l *engine.Lease) bool {
	return g.lease(l.LegID).holder == engine.TermsOf(l).Holder
}

func (g *group) ByKey(upstream, idempotencyKey string) (*record.Record, error) {
	lock := keyLock(upstream, idempotencyKey)
	if answer, known := g.answers[lock]; known {
		return g.only(answer)
	}
	g.lockNames([]int64{lock})
	return g.snapshot.ByKey(upstream, idempotencyKey)
}

func (g *group) Twins(fingerprint []byte) ([]*record.Record, error) {
	lock := twinLock(fingerprint)
	if answer, known := g.answers[lock]; known {
		return g.decoded(answer)
	}
	g.lockNames([]int64{lock})
	return g.snapshot.Twins(fingerprint)
}

func (g *group) Backlog(upstream string) int {
	if _, known := g.backlogs[upstream]; !known {
		g.backlogs[upstream] = g.snapshot.Backlog(upstream)
	}
	return g.backlogs[upstream] + int(g.counts[counter{upstreamTotal, upstream}])
}

func (g *group) Served(downstream string) bool {
	if _, known := g.served[downstream]; !known {
		g.served[downstream] = g.snapshot.Served(downstream)
	}
	return g.served[downstream]
}

// commit writes what is left, and ends the session.
func (g *group) commit() error {
	g.flush()
	g.queueCounts()
	if g.err != nil || g.conn == nil && g.batch.Len() == 0 {
		return g.end()
	}
	g.queue("COMMIT")
	began, writes := time.Now(), g.batch.Len() > 1
	err := g.send()
	if err == nil && writes {
		g.store.Syncs.Note(time.Since(began))
	}
	if err != nil && g.conn != nil && codeOf(err) == "" {
		err = errors.Join(engine.ErrInDoubt, err)
	}
	_ = g.end() // It is err.
	for i := 0; err == nil && i < len(g.settled); i++ {
		engine.TermsOf(g.settled[i]).Settled.Store(true)
	}
	return err
}
