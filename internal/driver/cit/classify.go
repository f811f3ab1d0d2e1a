package cit

import (
	"net/http"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/internal/driver"
)

// classifyExisting is for a request about a trigger that the downstream had.
func classifyExisting(err error) cascade.Report {
	r := driver.Classify(err)
	if status := statusOf(err); status == http.StatusNotFound || status == http.StatusGone {
		r.Verdict = cascade.Gone
	}
	return r
}

// classifyOptional is for an operation that a server need not implement.
func classifyOptional(err error) cascade.Report {
	r := classifyExisting(err)
	if statusOf(err) == http.StatusNotImplemented || r.Verdict == cascade.Refused {
		r.Verdict = cascade.Unsupported
	}
	return r
}
