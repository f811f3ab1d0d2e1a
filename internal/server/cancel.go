package server

import (
	"fmt"
	"net/http"
	"time"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
)

// cancelWait gives prompt downstreams the time to stop, so that most cancels
// are answered with their result.
const cancelWait = 250 * time.Millisecond

// cancelAll serves a v1 cancel command (RFC 8007, section 4.3).
func (c *call) cancelAll(cmd cdni.Command) error {
	const most = 10_000
	if len(cmd.Cancel) > most {
		return refuse(http.StatusRequestEntityTooLarge, fmt.Sprintf("cancel lists more than %d triggers; split it", most))
	}
	ids := make([]uuid.UUID, len(cmd.Cancel))
	for i, link := range cmd.Cancel {
		var err error
		if ids[i], err = cascade.IDOf(link); err != nil {
			return refuse(http.StatusNotFound, fmt.Sprintf("cancel[%d] is not the URL of a trigger here", i))
		}
	}
	if err := c.server.Cascade.Cancel(c.name(), cmd.Path, ids...); err != nil {
		return err
	}
	c.release()
	ctx, done := c.hold(max(c.wait(), cancelWait))
	defer done()
	for _, id := range ids {
		if v, err := c.server.Cascade.Await(ctx, c.name(), id, nil); err == nil && !v.State.Finished() {
			return c.NoContent(http.StatusAccepted)
		}
	}
	return c.NoContent(http.StatusOK)
}

// cancelOne serves a v2 change to the cancelled state.
func (c *call) cancelOne(id uuid.UUID) error {
	if err := c.server.Cascade.Cancel(c.name(), nil, id); err != nil {
		return err
	}
	return c.answerChange(id, func(v cascade.Version) bool { return v.State.Finished() })
}

// answerChange says 200 if a change is soon complete, and otherwise 202.
func (c *call) answerChange(id uuid.UUID, complete func(cascade.Version) bool) error {
	res, err := c.afterChange(max(c.wait(), cancelWait), id, complete)
	if err != nil {
		return err
	}
	if complete(res.Version) {
		return c.answer(http.StatusOK, res)
	}
	return c.answer(http.StatusAccepted, res)
}
