package server

import (
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"time"

	"github.com/labstack/echo/v4"
	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/dropin"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/operator/control"
	"github.com/tcdn/tcdn/store"
)

// problem is a refusal, in the form of RFC 9457.
type problem struct {
	Title  string `json:"title"`
	Status int    `json:"status"`
	Detail string `json:"detail"`
	// Member is the part of the body that is at fault.
	Member string `json:"member,omitempty"`
	// Problems are those of a config.
	Problems []string `json:"problems,omitempty"`

	vendorsCode string
}

func (p *problem) Error() string { return p.Detail }

func refuse(status int, detail string) *problem {
	return &problem{Title: http.StatusText(status), Status: status, Detail: detail}
}

var statusOf = map[error]int{
	cascade.ErrNotFound:          http.StatusNotFound,
	cascade.ErrUnknownUpstream:   http.StatusUnauthorized,
	cascade.ErrUnknownDownstream: http.StatusNotFound,
	cascade.ErrConflict:          http.StatusConflict,
	cascade.ErrBacklog:           http.StatusTooManyRequests,
	cascade.ErrDailyCap:          http.StatusTooManyRequests,
	control.ErrNoCustomer:        http.StatusNotFound,
	control.ErrPrecondition:      http.StatusPreconditionFailed,
	control.ErrNotInForce:        http.StatusServiceUnavailable,
	cascade.ErrOverdue:           http.StatusServiceUnavailable,
	cascade.ErrLoop:              http.StatusForbidden,
	cascade.ErrKeyReused:         http.StatusUnprocessableEntity,
}

// problemOf returns nil for an error that is not the caller's.
func problemOf(err error) *problem {
	if p, ok := errors.AsType[*problem](err); ok {
		return p
	}
	if e, ok := errors.AsType[*cdni.MalformedError](err); ok {
		p := refuse(http.StatusBadRequest, e.Error())
		p.Member = e.Member
		return p
	}
	if e, ok := errors.AsType[*cascade.RefusedError](err); ok {
		if e.Code == cdni.EPerm {
			return refuse(http.StatusForbidden, e.Error())
		}
		return refuse(http.StatusBadRequest, e.Error())
	}
	if e, ok := errors.AsType[*control.Refusal](err); ok {
		p := refuse(http.StatusUnprocessableEntity, "nothing was changed: "+e.Error())
		p.Problems = e.Problems
		return p
	}
	if e, ok := errors.AsType[*dropin.Error](err); ok {
		p := refuse(e.Status, e.Detail)
		p.vendorsCode = e.Code
		return p
	}
	if e, ok := errors.AsType[*echo.HTTPError](err); ok {
		return refuse(e.Code, fmt.Sprint(e.Message))
	}
	for known, status := range statusOf {
		if errors.Is(err, known) {
			return refuse(status, err.Error())
		}
	}
	return nil
}

func answerError(log *zap.Logger, err error, c echo.Context) {
	r, header, p := c.Request(), c.Response().Header(), problemOf(err)
	level := zap.InfoLevel
	if p != nil && p.Status == http.StatusTooManyRequests {
		level = zap.DebugLevel // A flood must not fill the log too.
	}
	if errors.Is(err, store.ErrInDoubt) {
		level, p = zap.ErrorLevel, refuse(http.StatusServiceUnavailable, "the trigger store did not confirm, and may have made the change; try again, with the same Idempotency-Key")
	}
	if p == nil {
		level, p = zap.ErrorLevel, refuse(http.StatusServiceUnavailable, "the trigger store is unavailable; nothing was changed, so try again")
	}
	log.Log(level, "request refused", zap.String("method", r.Method), zap.String("route", c.Path()),
		zap.String("from", r.RemoteAddr), zap.Int("status", p.Status), zap.Error(err))
	switch p.Status {
	case http.StatusUnauthorized:
		header.Set(echo.HeaderWWWAuthenticate, `Bearer realm="tcdn"`)
	case http.StatusServiceUnavailable, http.StatusTooManyRequests:
		header.Set(echo.HeaderRetryAfter, "1")
	}
	if errors.Is(err, cascade.ErrDailyCap) {
		header.Set(echo.HeaderRetryAfter, strconv.Itoa(int(time.Until((store.Now().Day()+1).Start())/time.Second)+1))
	}
	header.Set(echo.HeaderCacheControl, "no-store")
	header.Set(echo.HeaderXContentTypeOptions, "nosniff")
	answer := dropin.Answer{Status: p.Status, ContentType: "application/problem+json", Body: text.JSON(p)}
	if vendor, ok := c.Get(vendorKey).(*dropin.Vendor); ok {
		answer = vendor.Refusal(&dropin.Error{Status: p.Status, Code: p.vendorsCode, Detail: p.Detail})
	}
	_ = c.Blob(answer.Status, answer.ContentType, answer.Body) // The caller has gone.
}
