// Package rewrite maps URLs, patterns and regexes from the names that an
// upstream uses to those that a downstream uses, and back. It also confines
// them to what the upstream owns. It is pure.
//
// Its law, for every URL u that the upstream owns and the downstream serves,
// and rules that never map two URLs to one: p matches u if and only if one of
// the rewritten forms of p matches the rewritten u. What cannot be rewritten so
// is an *Error.
package rewrite

import (
	"fmt"

	"github.com/tcdn/tcdn/cdni"
)

// Error says why an item cannot be passed on.
type Error struct {
	// Code is the standard's error for it.
	Code  cdni.Code
	Cause string
}

func (e *Error) Error() string { return e.Cause }

func unsafe(cause string) error { return &Error{cdni.EPerm, cause} }

func inexact(cause string) error { return &Error{cdni.ESpec, cause} }

func tooLong(what string, limit int) error {
	return inexact(fmt.Sprintf("the %s is longer than %d bytes", what, limit))
}
