package driver

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/exchange"
)

// defaultPause slows a lane when the downstream does not say for how long.
const defaultPause = time.Second

// CredentialError says that no credentials could be had. It has none of the config's secrets in it.
type CredentialError struct{ Issuer, Cause string }

func (e *CredentialError) Error() string { return "no credentials for " + e.Issuer + ": " + e.Cause }

// Classify says what a lane is to do about an error of a request.
func Classify(err error) cascade.Report {
	r := cascade.Report{Err: err}
	if e, ok := errors.AsType[*cdni.InexpressibleError](err); ok {
		r.Verdict, r.Code, r.Cause = cascade.Refused, e.Code, e.Cause
		return r
	}
	if _, ok := errors.AsType[*cdni.MalformedError](err); ok {
		r.Verdict, r.Cause = cascade.Deferred, "its answer could not be read"
		return r
	}
	if e, ok := errors.AsType[exchange.NoCredential](err); ok {
		return Misconfigured(err, e.Error())
	}
	e, ok := errors.AsType[*cdni.HTTPError](err)
	if !ok {
		r.Verdict, r.Cause = cascade.Down, exchange.Cause(err).Error()
		return r
	}
	r.Cause, r.Pause = strings.TrimSpace(fmt.Sprintf("HTTP %d %s", e.Status, http.StatusText(e.Status))), e.RetryAfter
	r.Throttled = e.RetryAfter > 0 || e.Status == http.StatusTooManyRequests
	switch {
	case e.Status >= 500 || e.Status == http.StatusRequestTimeout:
		r.Verdict = cascade.Down
	case e.Status == http.StatusTooManyRequests || e.Status == http.StatusUnauthorized:
		// A 401 would meet every leg alike, so the whole lane slows.
		r.Verdict, r.Pause = cascade.Deferred, cmp.Or(e.RetryAfter, defaultPause)
	case e.Status == http.StatusForbidden || e.Status < 400:
		r.Verdict = cascade.Deferred
	default:
		r.Verdict, r.Code, r.Cause = cascade.Refused, cdni.EReject, "the downstream CDN answered "+e.Error()
		r.TooLarge = e.Status == http.StatusRequestEntityTooLarge
	}
	return r
}

// IsMissing reports whether the answer to a new trigger says that nothing takes triggers at
// that URL. Every leg would get it, as during a deploy or after a typo, so it fails none.
func IsMissing(err error) bool {
	e, ok := errors.AsType[*cdni.HTTPError](err)
	return ok && (e.Status == http.StatusNotFound || e.Status == http.StatusMethodNotAllowed || e.Status == http.StatusGone || e.Status/100 == 3)
}

// Failed is Classify for a Send. It knows what cannot be the fault of the items sent.
func Failed(err error) cascade.Report {
	r := Classify(err)
	r.Outage = !strings.HasPrefix(r.Cause, "HTTP 500")
	return r
}

// Misconfigured is for an answer that every leg would get until an operator acts.
func Misconfigured(err error, cause string) cascade.Report {
	return cascade.Report{Verdict: cascade.Deferred, Pause: defaultPause, Cause: cause, Err: err}
}
