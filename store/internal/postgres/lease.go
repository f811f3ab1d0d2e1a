package postgres

import (
	"slices"
	"time"

	"github.com/tcdn/tcdn/store/internal/engine"
	"github.com/tcdn/tcdn/store/internal/record"
)

// Claim is that of store.Store.
func (d *Database) Claim(tasks []record.Queued) ([]*engine.Lease, error) {
	holder := d.replica.validID()
	if holder == 0 {
		return nil, errLapsed
	}
	var keys legKeys
	var dues []int64
	for _, t := range tasks {
		keys.add(t.LegID)
		dues = append(dues, int64(t.Due))
	}
	var leases []*engine.Lease
	var leg record.LegID
	var lapsed bool
	var stored, plan []byte
	one := session{pool: d.writes}
	claimed := map[record.LegID]bool{}
	// With "class > 0", the database might search the whole queue for each, and not the primary key.
	one.queue(`UPDATE tcdn_legs l SET holder = $4 FROM (
			SELECT id, leg FROM unnest($1::uuid[], $2::int[], $3::int8[]) k (id, leg, due), LATERAL (
				SELECT FROM tcdn_legs WHERE (id, leg) = (k.id, k.leg) AND due = k.due AND class <> 0 AND holder IS NULL FOR UPDATE SKIP LOCKED) free
		OFFSET 0) c WHERE (l.id, l.leg) = (c.id, c.leg) AND l.id = ANY($1) RETURNING l.id, l.leg, l.lapsed`, keys.ids, keys.legs, dues, holder).
		each(func() { claimed[leg] = lapsed }, into(&leg.Trigger), &leg.Leg, &lapsed)
	// As a statement of its own, it sees every change that was made before the locks.
	one.queue(`SELECT k.id, k.leg, record, (SELECT data FROM tcdn_content c WHERE c.id = k.id AND part = k.leg + $3 AND octet_length(data) <= $4)
		FROM unnest($1::uuid[], $2::int[]) k (id, leg), LATERAL (SELECT record FROM tcdn_triggers WHERE id = k.id OFFSET 0) t`, keys.ids, keys.legs, record.FirstPlan, smallPart).each(func() {
		if lapsed, ours := claimed[leg]; ours {
			leases = append(leases, &engine.Lease{LegID: leg, Lapsed: lapsed})
			terms := engine.TermsOf(leases[len(leases)-1])
			terms.Holder, terms.ValidID, terms.Record, terms.Plan = holder, d.replica.validID, stored, plan
		}
	}, into(&leg.Trigger), &leg.Leg, &stored, &plan)
	if err := one.once(); err != nil {
		d.replica.resign(holder) // It may hold legs that it does not know of.
		return nil, err
	}
	return leases, nil
}

// Return is that of store.Store.
func (d *Database) Return(leases []*engine.Lease) {
	leases = slices.DeleteFunc(slices.Clone(leases), func(l *engine.Lease) bool { return engine.TermsOf(l).Settled.Load() })
	if len(leases) == 0 {
		return
	}
	err := d.Update(engine.Scope{Leases: leases}, func(tx *engine.Tx) error {
		for _, l := range leases {
			engine.Abandon(tx, l)
		}
		return nil
	})
	if err != nil {
		d.replica.resign(engine.TermsOf(leases[0]).Holder)
	}
}

// Beat is that of store.Store.
func (d *Database) Beat() time.Duration {
	return d.replica.lease / 10
}
