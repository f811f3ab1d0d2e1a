package cdni

import (
	"slices"
	"strings"
)

// Each dialect of edition 1 has a closed list of error codes. Any other code is written as ereject, which claims
// no more than that the CDN would not do it, and the description starts with the real code.

// lacks reports whether a code is none of those that d defines.
func (d Dialect) lacks(c Code) bool {
	switch {
	case d.Edition() == 2:
		return false
	case c == ECancelled:
		return d == Draft02
	case c == EUnsupported:
		return d == Draft02 || d == Draft12
	case c == EExtension:
		return d != Ext
	}
	return !slices.Contains([]Code{EMeta, EContent, EPerm, EReject, ECDN}, c)
}

// wording returns an error's code and description as d writes them.
func (d Dialect) wording(e Error) (code, description string) {
	if d.lacks(e.Code) {
		if e.Description != "" {
			e.Description = ": " + e.Description
		}
		e.Code, e.Description = EReject, string(e.Code)+e.Description
	}
	switch {
	case d == Draft02:
		return strings.ToUpper(string(e.Code)), e.Description
	case e.Code == ECancelled && (d == V1 || d == Ext):
		return string(eCanceled), e.Description
	}
	return string(e.Code), e.Description
}

// restored undoes wording for the codes of v2, so that they survive a hop in edition 1.
func (d Dialect) restored(e Error) Error {
	word, rest, _ := strings.Cut(e.Description, ": ")
	if code := Code(word); e.Code == EReject && d.lacks(code) && (code == ECancelled || slices.Contains(rejectionCodes, code)) {
		e.Code, e.Description = code, rest
	}
	return e
}
