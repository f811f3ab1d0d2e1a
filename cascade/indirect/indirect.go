// Package indirect has what a trigger names only by way of something that must be read: the contents of
// object lists, and the copy that tcdn keeps of an upstream's metadata.
package indirect

import (
	"context"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/rewrite"
)

// Expander reads the object lists of one trigger.
type Expander interface {
	// Expand returns a Listing for each list. It fetches nothing, and returns no
	// URL, that is outside owns.
	Expand(ctx context.Context, owns rewrite.Scope, lists []cdni.Object) []Listing
}

// Listing is what was found in a list, and in those that it leads to.
type Listing struct {
	URLs []string
	// Errors fail the list, though its URLs go on.
	Errors []cdni.Error
	// Live is empty unless the list names only a window of a stream. It then says so, and the trigger cannot be complete.
	Live string
	// Groups sum the list up for a dry run.
	Groups []Group
}

// Group counts the URLs of one rendition or, if Skipped says why, references that name nothing to act on.
type Group struct {
	Rendition string `json:"rendition,omitempty"`
	Skipped   string `json:"skipped,omitempty"`
	URLs      int    `json:"urls"`
	First     string `json:"first"`
}

// Mirror is a copy of an upstream's metadata, which downstreams read under names of
// their own. A trigger acts on it before it is sent on, or they would refill from it.
type Mirror interface {
	// Holds returns where the upstream's metadata is.
	Holds() rewrite.Scope
	// Act returns an error or nil for each item. One that is a *rewrite.Error gives its code.
	Act(ctx context.Context, action cdni.Action, items []Selector) []error
	// Names returns those of each item at a downstream that has Mirrored set. It changes nothing.
	Names(ctx context.Context, downstream string, action cdni.Action, items []Selector) []Names
}

// Selector is a pattern, a regex, or else a URL.
type Selector struct {
	URL     rewrite.URL
	Pattern *rewrite.Pattern
	Regex   *rewrite.Regex
}

// Names are what a downstream knows some metadata by. The patterns have the flags of
// the item. Err is set if there may be more.
type Names struct {
	URLs, Patterns []string
	Err            error
}
