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
// node lacks today's files, or the operator's own config has answered first.
type Unmarked int

func (u Unmarked) Error() string {
	if u == http.StatusForbidden {
		return "HTTP 403: it does not take tcdn's purges; see that TCDN_TOKEN in its environment is this downstream's token, and that it has today's files, as CHANGELOG.md says"
	}
	return fmt.Sprintf("HTTP %d, but not from the config that tcdn ships; install today's files, as docs/reference/caches.md says for a new cache and CHANGELOG.md for an upgrade, "+
		"and see that none of your own code answers first", int(u))
}

// NotConfirmed returns the error for an answer that lacks the mark of today's shipped config.
func NotConfirmed(a *exchange.Answer) error {
	switch {
	case a.Status == http.StatusRequestURITooLong || a.Status == http.StatusRequestHeaderFieldsTooLarge:
		return refused(cdni.EReject, a.Status)
	case a.Status >= 500 && a.Status != http.StatusNotImplemented || a.Status == http.StatusTooManyRequests:
		return &cdni.HTTPError{Status: a.Status}
	}
	return Unmarked(a.Status)
}

func refused(code cdni.Code, status int) error {
	return &rewrite.Error{Code: code, Cause: "a cache answered " + (&cdni.HTTPError{Status: status}).Error()}
}

// isTrouble reports whether an error leaves open what becomes of an item.
func isTrouble(err error) bool {
	_, refusal := errors.AsType[*rewrite.Error](err)
	return !refusal && new(Unconfirmed).Absorb(err) != nil
}

// answerOf says what a node has answered in place of a confirmation, or "" if the error is another.
func answerOf(err error) string {
	if status, ok := errors.AsType[Unmarked](err); ok {
		return fmt.Sprintf("its own config answered HTTP %d before tcdn's had its turn", int(status))
	}
	if e, ok := errors.AsType[*cdni.HTTPError](err); ok && e.Status != http.StatusTooManyRequests {
		return e.Error()
	}
	return ""
}

// IsAnswer reports whether an error is an answer of the node's, and not the lack of one.
func IsAnswer(err error) bool { return answerOf(err) != "" }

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

func classify(err error) cascade.Report {
	_, unconfigured := errors.AsType[Unconfigured](err)
	if _, unmarked := errors.AsType[Unmarked](err); unconfigured || unmarked {
		return driver.Misconfigured(err, err.Error())
	}
	return driver.Failed(err)
}
