package rewrite

import (
	"fmt"
	"slices"

	"github.com/tcdn/tcdn/cdni"
)

// Fitter is for a downstream that cannot name all that a trigger can. It is pure.
type Fitter interface {
	// Fit takes a spec with one item, under the downstream's names. own is what
	// is the sender's there. An error fails the item, with its code if it is a
	// *Error.
	Fit(action cdni.Action, one cdni.Spec, own Scope) (Fit, error)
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

// breadths has the narrowest first.
var breadths = []Breadth{"", ByPath, ByPrefix, Everything}

// Check returns why a fit is too wide. widen is what the operator allows, and own and alone
// are as in a cascade.Order. Not even an operator can let one reach another tenant's content.
func (f Fit) Check(widen Breadth, own Scope, alone bool) error {
	refuse := func(because string) error { return &Error{Code: cdni.ESpec, Cause: f.Cause + "; " + because} }
	switch u, err := ParseURL(f.Prefix); {
	case f.Breadth == "":
		return nil
	case widen != f.Breadth && !slices.Contains(breadths[:max(slices.Index(breadths, widen), 0)], f.Breadth):
		return refuse("nothing wider is done unless its operator sets widen: " + string(f.Breadth))
	case f.Breadth == Everything && !alone || f.Breadth != Everything && (err != nil || !own.Has(u)):
		return refuse("tcdn cannot widen it, since that would purge content that the sender does not own")
	}
	return nil
}

// Describe says what an item has become. start is the Prefix, as the reader knows it.
func (f Fit) Describe(asked, start string) string {
	reach := "all that the CDN holds"
	switch f.Breadth {
	case ByPath:
		reach = start + " with any query"
	case ByPrefix:
		reach = "all that starts with " + start
	}
	return fmt.Sprintf("%.300s became %.400s", asked, reach)
}

// RegexTarget is what a downstream matches regexes against. The standards can be
// read either way, and a regex in the wrong form matches nothing and succeeds,
// so a downstream with the zero value is sent none.
type RegexTarget string

// The targets.
const (
	OnURL  RegexTarget = "url"
	OnPath RegexTarget = "path"
)
