package server

import (
	"cmp"
	"fmt"
	"net/http"
	"strconv"
	"time"

	"github.com/google/uuid"
	"github.com/labstack/echo/v4"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/operator/inspect"
	"github.com/tcdn/tcdn/internal/operator/telemetry"
	"github.com/tcdn/tcdn/loopguard"
)

const idempotencyKey, maxKey = "Idempotency-Key", 255

// command serves a POST to a root.
func (c *call) command() error {
	body, dialect, err := c.body(0)
	if err != nil {
		return err
	}
	cmd, res, err := c.accept(dialect, body)
	if err != nil {
		return err
	}
	if res == nil {
		return c.cancelAll(cmd)
	}
	return c.created(res, c.url(c.root.of(res.Dialect.Edition())), func(*cascade.Resource) int { return http.StatusCreated })
}

// created answers for a new trigger. status chooses the code by how that stands after any wait, or by nil if it cannot be read.
func (c *call) created(res *cascade.Resource, base string, status func(*cascade.Resource) int) error {
	c.header().Set(echo.HeaderLocation, base+"/"+res.ID.String())
	res = c.waited(res)
	if res == nil {
		return c.NoContent(status(nil)) // It has been stored all the same.
	}
	return c.answer(status(res), res)
}

// waited returns a new trigger as it is after any wait that the caller has asked for, or nil if it cannot be read then.
func (c *call) waited(res *cascade.Resource) *cascade.Resource {
	wait := c.wait()
	if wait > 0 && res.LargeBytes > 0 { // A large trigger waits in the store.
		res, _ = c.afterChange(wait, res.ID, nil)
	} else if wait > 0 {
		ctx, done := c.hold(wait)
		defer done()
		c.release()
		res = c.server.Cascade.Settle(ctx, c.name(), res, nil)
	}
	return res
}

// afterChange reads a trigger that the call has stored or changed, once until accepts it, it
// has finished, or wait is over. The call holds no memory meanwhile.
func (c *call) afterChange(wait time.Duration, id uuid.UUID, until func(cascade.Version) bool) (*cascade.Resource, error) {
	c.release()
	c.committed = true
	ctx, done := c.hold(wait)
	defer done()
	v, err := c.server.Cascade.Await(ctx, c.name(), id, until)
	if err != nil {
		return nil, err
	}
	return c.get(id, v)
}

// get reads a trigger once there is memory for it.
func (c *call) get(id uuid.UUID, v cascade.Version) (*cascade.Resource, error) {
	if err := c.reserveWork(v.LargeBytes); err != nil {
		return nil, err
	}
	return c.server.Cascade.Get(c.name(), id)
}

// accept returns no Resource if the command is a cancel.
func (c *call) accept(dialect cdni.Dialect, body []byte) (cmd cdni.Command, res *cascade.Resource, err error) {
	defer c.server.turns.leave(c.server.turns.enter(c.upstream.Name))
	if cmd, err = dialect.DecodeCommand(body); err != nil || cmd.Trigger == nil {
		return cmd, nil, err
	}
	res, err = c.create(cmd.Trigger, c.Request().Header.Get(idempotencyKey))
	return cmd, res, err
}

// createInTurn is create for a trigger that has been decoded already.
func (c *call) createInTurn(t *cdni.Trigger, key string) (*cascade.Resource, error) {
	defer c.server.turns.leave(c.server.turns.enter(c.upstream.Name))
	return c.create(t, key)
}

func (c *call) create(t *cdni.Trigger, key string) (*cascade.Resource, error) {
	if err := c.admit(t.Specs, t.Extensions, t.Labels); err != nil {
		return nil, err
	}
	if err := c.checkQuota(); err != nil {
		return nil, err
	}
	header := c.Request().Header
	if len(header.Get(idempotencyKey)) > maxKey {
		return nil, refuse(http.StatusBadRequest, fmt.Sprintf("Idempotency-Key is longer than %d bytes", maxKey))
	}
	mark := loopguard.ParseMark(header.Values(loopguard.Header))
	res, err := c.server.Cascade.Accept(cascade.Request{Upstream: c.name(), Trigger: t, Key: key, Trace: telemetry.TraceOf(header), Mark: mark, Operator: c.operator})
	c.committed = err == nil
	return res, err
}

func (c *call) etag(v cascade.Version) string {
	if c.extended {
		return `"` + strconv.FormatUint(v.Revision, 10) + `x"`
	}
	return `"` + strconv.FormatUint(v.Revision, 10) + `"`
}

func (c *call) validators(v cascade.Version) validators {
	return validators{c.etag(v), v.Modified, v.State.Finished()}
}

// extend adds what ?status=extended asks for.
func (c *call) extend(res *cascade.Resource) (err error) {
	if c.extended && c.reserved == 0 { // A trigger that was small when it came may have had its lists read since.
		err = c.reserveWork(res.LargeBytes)
	}
	if c.extended && err == nil {
		res.Status.Objects, err = c.server.Cascade.Objects(res)
	}
	return err
}

// answer writes a trigger in the dialect that created it.
func (c *call) answer(status int, res *cascade.Resource) error {
	if err := c.extend(res); err != nil {
		return err
	}
	dialect := c.dialectOf(res.Dialect)
	c.validators(res.Version).write(c.header())
	c.header().Set(echo.HeaderContentType, dialect.MediaTypes().Status)
	c.Response().WriteHeader(status)
	err := dialect.WriteStatus(c.Response(), res.Trigger, &res.Status)
	if err == nil {
		_, err = c.Response().Write(newline)
	}
	if c.committed && c.out.Omit() { // A refusal would have the caller send again what has been stored.
		return nil
	}
	return err
}

var newline = []byte("\n")

// version reads a trigger's record alone.
func (c *call) version(id uuid.UUID) (cascade.Version, error) {
	return c.server.Cascade.Await(c.Request().Context(), c.name(), id, func(cascade.Version) bool { return true })
}

// find returns the trigger that the path names.
func (c *call) find() (id uuid.UUID, v cascade.Version, err error) {
	if id, err = cascade.IDOf(c.Param("id")); err != nil {
		return id, v, err
	}
	v, err = c.version(id)
	if home := c.root.of(v.Dialect.Edition()); err == nil && home != c.root {
		return id, v, refuse(http.StatusNotFound, "this trigger was created in the other edition of CI/T, and is at "+c.url(home)+"/"+id.String())
	}
	return id, v, err
}

// read serves a GET of a trigger. A wait lasts until the trigger differs from
// the caller's copy or, if the caller names none, until it has finished.
func (c *call) read() error {
	id, v, err := c.find()
	if err != nil {
		return err
	}
	if wait := c.wait(); wait > 0 {
		ctx, done := c.hold(wait)
		defer done()
		changed := func(v cascade.Version) bool { return c.conditional() && !c.holds(c.etag(v)) }
		if v, err = c.server.Cascade.Await(ctx, c.name(), id, changed); err != nil {
			return err
		}
	}
	if !c.settings.MaskPIDs {
		c.header().Set("Link", "<"+c.url(c.root)+"/"+id.String()+`/downstreams>; rel="`+inspect.ProgressRel+`"`)
	}
	if c.fresh(c.validators(v)) {
		return nil
	}
	res, err := c.get(id, v)
	if err != nil {
		return err
	}
	return c.answer(http.StatusOK, res)
}

// progress serves what the standards have no member for: each downstream's state.
func (c *call) progress() error {
	id, _, err := c.find()
	if err != nil {
		return err
	}
	if c.settings.MaskPIDs {
		return refuse(http.StatusNotFound, "this CDN does not show its downstreams")
	}
	p, err := c.server.reader.Progress(c.name(), id)
	if err != nil {
		return err
	}
	c.header().Set(echo.HeaderCacheControl, "no-store")
	return c.Blob(http.StatusOK, echo.MIMEApplicationJSON, text.JSON(p))
}

func (c *call) remove() error {
	id, _, err := c.find()
	if err == nil {
		err = c.server.Cascade.Delete(c.name(), id)
	}
	if err != nil {
		return err
	}
	return c.NoContent(cmp.Or(c.root.deleted, http.StatusNoContent))
}

// change serves a POST to a v2 trigger.
func (c *call) change() error {
	id, v, err := c.find()
	if err != nil {
		return err
	}
	body, dialect, err := c.body(v.LargeBytes)
	if err != nil {
		return err
	}
	change, err := dialect.DecodeChange(body)
	if err != nil {
		return err
	}
	if change.State == cdni.Cancelled || change.State == cdni.Cancelling {
		return c.cancelOne(id)
	}
	if err := c.admit(change.Specs, change.Extensions, change.Labels); err != nil {
		return err
	}
	if err := c.checkQuota(); err != nil && change.Specs != nil {
		return err
	}
	if err := c.reserveWork(v.LargeBytes); err != nil {
		return err
	}
	if err := c.server.Cascade.Modify(c.name(), id, change); err != nil {
		return err
	}
	return c.answerChange(id, func(v cascade.Version) bool { return !v.Modifying })
}
