package server

import (
	"net/http"

	"github.com/labstack/echo/v4"
	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/senders"
	"github.com/tcdn/tcdn/internal/operator/console"
)

// plainPurge serves POST /purge.
func (c *call) plainPurge() error {
	res, err := c.createPlain()
	if err != nil {
		return err
	}
	return c.createdPlain(res, c.url(c.root))
}

// purgeOnBehalf serves the same body on the admin listener, for an upstream that the path names.
func (s *Server) purgeOnBehalf(ec echo.Context) error {
	set, by := s.settings.Load(), console.Entry(ec, "purge", ec.Param("name"), "")
	if _, err := set.Sender(by.Target); err != nil {
		return refuse(http.StatusNotFound, "the upstream "+err.Error())
	}
	c := &call{Context: ec, server: s, settings: set, upstream: set.byName[by.Target], root: roots[0], operator: by.Who}
	return c.serve("operator "+by.Who, func(c *call) error {
		res, err := c.createPlain()
		if err != nil {
			return err
		}
		by.Detail = "as " + res.ID.String()
		s.console.Audit.Add(by)
		return c.createdPlain(res, "/api/triggers")
	})
}

// createPlain takes any Content-Type, since curl -d gives JSON that of a form.
func (c *call) createPlain() (*cascade.Resource, error) {
	body, err := c.receiveTrigger(0)
	if err != nil {
		return nil, err
	}
	t, err := senders.ReadPlain(body)
	if err != nil {
		return nil, refuse(http.StatusBadRequest, err.Error())
	}
	c.root = roots[1]
	return c.createInTurn(t, c.Request().Header.Get(idempotencyKey))
}

func (c *call) createdPlain(res *cascade.Resource, base string) error {
	return c.created(res, base, func(res *cascade.Resource) int {
		if _, waits := c.preference("wait"); waits {
			return verdictOn(res, http.StatusCreated)
		}
		return http.StatusCreated
	})
}

// verdictOn returns the status for a script that has waited, and may look at nothing else. It is success only for a trigger that has ended well.
func verdictOn(res *cascade.Resource, success int) int {
	switch {
	case res == nil:
		return http.StatusAccepted
	case res.Refused:
		return http.StatusUnprocessableEntity
	case len(res.Status.Errors) > 0 || res.State == cdni.Failed || res.State == cdni.Cancelled: // One that is open with an error cannot end well.
		return http.StatusBadGateway
	case !res.State.Finished():
		return http.StatusAccepted
	}
	return success
}
