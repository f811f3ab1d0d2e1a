package contract

import (
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/rewrite"
)

// Fitter is for a downstream that cannot name all that a trigger can. It is pure.
type Fitter interface {
	// Fit takes a spec with one item, under the downstream's names. own is what
	// is the sender's there. An error fails the item, with its code if it is a
	// *rewrite.Error.
	Fit(action cdni.Action, one cdni.Spec, own rewrite.Scope) (Fit, error)
}

// Fit is the nearest that a downstream has to an item. It never selects less.
type Fit struct {
	// Instead is a URL or pattern to send in its place, if any.
	Instead *cdni.Spec
	// Breadth is how much more that selects, and Cause why it must.
	Breadth Breadth
	Cause   string
	// Prefix is what all that it selects starts with, if Breadth is ByPath or ByPrefix.
	Prefix string
	// Load is the part of one request that it fills, if that is known.
	Load float64
}

// Breadth is how far beyond an item a downstream acts. The zero value is not at all.
type Breadth string

// The breadths.
const (
	// ByPath is all that has the item's path, whatever the query.
	ByPath Breadth = "path"
	// ByPrefix is all that starts as the item does.
	ByPrefix Breadth = "prefix"
	// Everything is all that the downstream holds.
	Everything Breadth = "all"
)
