package fleet

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/exchange"
	"github.com/tcdn/tcdn/rewrite"
)

// Unconfigured is the error for a node that an operator must mend. Legs wait for it.
type Unconfigured string

func (u Unconfigured) Error() string { return string(u) }

// Unmarked is the status of an answer that is not from the shipped config. Either the
// node lacks that, or the operator's own config has answered first.
type Unmarked int

func (u Unmarked) Error() string {
	return fmt.Sprintf("HTTP %d, but not from the config that tcdn ships; check that the cache has it, and that none of your own code answers first", int(u))
}

// refusal is for a URL that gets such an answer, from a node that has the shipped config.
func (u Unmarked) refusal() error {
	if u == http.StatusBadRequest {
		return refused(cdni.EReject, int(u))
	}
	return &rewrite.Error{Code: cdni.ECDN, Cause: fmt.Sprintf("a cache's own config answered HTTP %d before tcdn's had its turn, so nothing was purged there", int(u))}
}

func refused(code cdni.Code, status int) error {
	return &rewrite.Error{Code: code, Cause: "a cache answered " + (&cdni.HTTPError{Status: status}).Error()}
}

// Unconfirmed is the error for a purge that was carried out, and may have left copies. It says why.
type Unconfirmed string

func (u Unconfirmed) Error() string { return string(u) }

// Absorb keeps the first Unconfirmed that it is given, and returns any other error.
func (u *Unconfirmed) Absorb(err error) error {
	if caveat, ok := errors.AsType[Unconfirmed](err); ok {
		*u = cmp.Or(*u, caveat)
		return nil
	}
	return err
}

// OrNil returns nil for the zero value.
func (u Unconfirmed) OrNil() error {
	if u == "" {
		return nil
	}
	return u
}

// Marked reports whether the shipped config has carried an order out.
func Marked(a *exchange.Answer) bool { return a.Header.Get("Tcdn-Done") != "" }

// Confirmed returns nil if an Order's answer says that the node does not hold the
// object now. One that never had it answers 404 or 412.
func Confirmed(a *exchange.Answer, err error) error {
	if err != nil {
		return err
	}
	switch done := Marked(a); {
	case done && (a.Status == http.StatusOK || a.Status == http.StatusNotFound || a.Status == http.StatusPreconditionFailed):
		return nil
	case a.Status == http.StatusForbidden:
		return Unconfigured("HTTP 403: it does not take tcdn's purges; see that TCDN_TOKEN in its environment is this downstream's token")
	case a.Status == http.StatusRequestURITooLong || a.Status == http.StatusRequestHeaderFieldsTooLarge || done && a.Status == http.StatusBadRequest:
		return refused(cdni.EReject, a.Status)
	case a.Status >= 500 && a.Status != http.StatusNotImplemented || a.Status == http.StatusTooManyRequests:
		return &cdni.HTTPError{Status: a.Status}
	}
	return Unmarked(a.Status)
}

func classify(err error) cascade.Report {
	_, unconfigured := errors.AsType[Unconfigured](err)
	if _, unmarked := errors.AsType[Unmarked](err); unconfigured || unmarked {
		return driver.Misconfigured(err, err.Error())
	}
	return driver.Failed(err)
}
