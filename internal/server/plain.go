package server

import (
	"net/http"

	"github.com/tcdn/tcdn/internal/format/senders"
	"github.com/tcdn/tcdn/internal/format/text"
)

// plainPurge serves POST /purge. It takes any Content-Type, since curl -d gives JSON that of a form.
func (c *call) plainPurge() error {
	body, err := c.readAll()
	if err == nil {
		err = c.reserveWork(len(body))
	}
	if err != nil {
		return err
	}
	t, err := senders.ReadPlain(text.Decode(body))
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
