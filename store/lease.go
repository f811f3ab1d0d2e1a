package store

import (
	"slices"
	"sync/atomic"
	"time"
)

// Lease is one replica's right to carry out a leg's task. It ends with a Release
// or a Return, or lapses when the replica has been silent for too long.
type Lease struct {
	LegID
	// Lapsed is set if an earlier holder never said how it went, and so may have done the task.
	Lapsed bool

	replica      *replica
	holder       int64
	record, plan []byte
	used         bool
	// settled is set once its release is committed.
	settled atomic.Bool
}

type release struct {
	*Lease
	lapsed bool
}

// Claim leases those of some tasks that are still as they were seen, and
// that no other replica has or is claiming. It is for a Shared store, after Join.
func (s *Store) Claim(tasks []Queued) ([]*Lease, error) {
	holder := s.replica.validID()
	if holder == 0 {
		return nil, errLapsed
	}
	var keys legKeys
	var dues []int64
	for _, t := range tasks {
		keys.add(t.LegID)
		dues = append(dues, int64(t.Due))
	}
	var leases []*Lease
	var leg LegID
	var lapsed bool
	var record, plan []byte
	one := session{pool: s.replica.db.writes}
	claimed := map[LegID]bool{}
	// With "class > 0", the database might search the whole queue for each, and not the primary key.
	one.queue(`UPDATE tcdn_legs l SET holder = $4 FROM (
			SELECT id, leg FROM unnest($1::uuid[], $2::int[], $3::int8[]) k (id, leg, due), LATERAL (
				SELECT FROM tcdn_legs WHERE (id, leg) = (k.id, k.leg) AND due = k.due AND class <> 0 AND holder IS NULL FOR UPDATE SKIP LOCKED) free
		OFFSET 0) c WHERE (l.id, l.leg) = (c.id, c.leg) AND l.id = ANY($1) RETURNING l.id, l.leg, l.lapsed`, keys.ids, keys.legs, dues, holder).
		each(func() { claimed[leg] = lapsed }, into(&leg.Trigger), &leg.Leg, &lapsed)
	// As a statement of its own, it sees every change that was made before the locks.
	one.queue(`SELECT k.id, k.leg, record, (SELECT data FROM tcdn_content c WHERE c.id = k.id AND part = k.leg + $3 AND octet_length(data) <= $4)
		FROM unnest($1::uuid[], $2::int[]) k (id, leg), LATERAL (SELECT record FROM tcdn_triggers WHERE id = k.id OFFSET 0) t`, keys.ids, keys.legs, firstPlan, smallPart).each(func() {
		if lapsed, ours := claimed[leg]; ours {
			leases = append(leases, &Lease{LegID: leg, Lapsed: lapsed, replica: s.replica, holder: holder, record: record, plan: plan})
		}
	}, into(&leg.Trigger), &leg.Leg, &record, &plan)
	if err := one.once(); err != nil {
		s.replica.resign(holder) // It may hold legs that it does not know of.
		return nil, err
	}
	return leases, nil
}

// Use is called just before the task is carried out. It returns false if the
// lease may have lapsed, by this replica's own clock.
func (l *Lease) Use() bool {
	l.used = l.replica.validID() == l.holder
	return l.used
}

// Release ends a lease in the commit that records how its task went.
func (tx *Tx) Release(l *Lease) { tx.releases = append(tx.releases, release{Lease: l}) }

// Return ends those of some leases that no commit has. If it cannot, all of the
// replica's lapse, so no leg is ever left with a holder that has forgotten it.
func (s *Store) Return(leases []*Lease) {
	leases = slices.DeleteFunc(slices.Clone(leases), func(l *Lease) bool { return l.settled.Load() })
	if len(leases) == 0 {
		return
	}
	err := s.UpdateOf(Scope{Leases: leases}, func(tx *Tx) error {
		for _, l := range leases {
			tx.releases = append(tx.releases, release{l, l.used || l.Lapsed})
		}
		return nil
	})
	if err != nil {
		s.replica.resign(leases[0].holder)
	}
}

// Beat is how often a replica looks for what it has not been told of. It is zero unless the store is Shared.
func (s *Store) Beat() time.Duration {
	if s.replica == nil {
		return 0
	}
	return s.replica.lease / 10
}
