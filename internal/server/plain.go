package server

import (
	"net/http"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/senders"
)

// plainPurge serves POST /purge. It takes any Content-Type, since curl -d gives JSON that of a form.
func (c *call) plainPurge() error {
	body, err := c.receiveTrigger(0)
	if err != nil {
		return err
	}
	t, err := senders.ReadPlain(body)
	if err != nil {
		return refuse(http.StatusBadRequest, err.Error())
	}
	res, err := c.createInTurn(t, c.Request().Header.Get(idempotencyKey))
	if err != nil {
		return err
	}
	c.root = roots[1]
	return c.created(res, c.url(c.root), func(res *cascade.Resource) int {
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
