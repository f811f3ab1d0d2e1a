package server

import (
	"net/http"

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
	place := c.server.turns.enter(c.upstream.Name)
	res, err := c.create(t)
	c.server.turns.leave(place)
	if err != nil {
		return err
	}
	c.root = roots[1]
	return c.created(res)
}
