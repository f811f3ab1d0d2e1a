package commit

import (
	"github.com/tcdn/tcdn/store"
)

// Claim is the right to do a leg's task. It ends with the Entry that has the outcome, or with Return.
type Claim struct {
	store.LegID
	// Lease is nil unless the store is Shared.
	Lease *store.Lease
	// Lapsed is as in machine.Claim.
	Lapsed bool
}

// Claim returns those of some legs that nobody else has, and that no commit is stopping.
func (c *Committer) Claim(legs []store.Queued) (claims []Claim, err error) {
	claims = make([]Claim, 0, len(legs))
	if c.store.Shared() {
		leases, err := c.store.Claim(legs)
		for _, lease := range leases {
			claims = append(claims, Claim{lease.LegID, lease, lease.Lapsed})
		}
		return claims, err
	}
	for _, leg := range legs {
		if c.sends.begin(leg.LegID) {
			claims = append(claims, Claim{LegID: leg.LegID})
		}
	}
	return claims, nil
}

// Return ends those of some claims that no commit has ended.
func (c *Committer) Return(claims []Claim) {
	c.store.Return(Leases(claims))
	for _, claim := range claims {
		if claim.Lease == nil {
			c.sends.finish(claim.LegID)
		}
	}
}

// Leases returns those that some claims have.
func Leases(claims []Claim) (leases []*store.Lease) {
	for _, c := range claims {
		if c.Lease != nil {
			leases = append(leases, c.Lease)
		}
	}
	return leases
}
