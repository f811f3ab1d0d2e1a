package plan

import (
	"github.com/tcdn/tcdn/cascade/indirect"
	"github.com/tcdn/tcdn/rewrite"
	"github.com/tcdn/tcdn/store"
)

// DryRun is what would become of a trigger.
type DryRun struct {
	// Faults are the errors that belong to no leg.
	Faults []store.Fault
	Legs   []DryLeg
	// Skipped says, of each downstream that has no leg, why not.
	Skipped map[string]string
	// Lists has what was found in each list that was read, by its URL.
	Lists map[string]indirect.Listing
}

// DryLeg is a leg that would be sent or, if it has no Plan, would fail unsent.
type DryLeg struct {
	store.Leg
	Plan *store.Plan
	// Rules has the rule that made a URL, pattern or regex of the Plan, if one did.
	Rules map[string]rewrite.Rule
}
