// Package objectlist turns manifests and lists into the URLs that they name. It
// fetches only what the upstream owns, and within limits.
//
// A walk fetches one list and those that it leads to. Each goes to the parser of its type as a
// document, through which the parser names objects, and reports what it cannot follow.
// Only the fetches run on goroutines of their own, and they share nothing but the allowance.
package objectlist

import (
	"context"
	"net/http"
	"time"

	"github.com/tcdn/tcdn/cascade/indirect"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/rewrite"
)

// Limits bound the expansion of one trigger.
type Limits struct {
	// Size is the bytes of one document.
	Size int64
	// Depth is how many lists may lead to one another.
	Depth           int
	Documents, URLs int
	Time            time.Duration
}

// Expander implements indirect.Expander.
type Expander struct {
	// Transport decides which addresses may be reached. See Guard.
	Transport http.RoundTripper
	Limits    Limits
	// Origin, if it is not empty, is asked for every list in the place of the list's own host. It may have a path.
	Origin string
	// Header is added to each request for a list. Host in it replaces the list's own.
	Header http.Header
}

// Expand implements indirect.Expander.
func (x *Expander) Expand(ctx context.Context, owns rewrite.Scope, lists []cdni.Object) []indirect.Listing {
	ctx, allowed, end := allow(ctx, x.Limits.Time)
	defer end()
	e := &expansion{Expander: x, ctx: ctx, owns: owns, allowed: allowed}
	listings := make([]indirect.Listing, len(lists))
	for i, list := range lists {
		listings[i] = e.walk(list)
	}
	return listings
}

// expansion is the work on one trigger.
type expansion struct {
	*Expander
	ctx                           context.Context
	owns                          rewrite.Scope
	allowed                       *allowance
	documents, urls, bytes, steps int
}

// limitError ends the expansion of a list.
type limitError struct{ what string }

func (e *limitError) Error() string { return e.what }

// parser reads a document. Its error says why it can read no further.
type parser func(*document) error

func parserOf(t cdni.ObjectType) parser {
	switch t {
	case cdni.HLS:
		return parseHLS
	case cdni.DASH:
		return parseDASH
	case cdni.Smooth:
		return parseSmooth
	case cdni.JSONList:
		return parseJSON
	case cdni.TextList:
		return parseText
	}
	return nil
}
