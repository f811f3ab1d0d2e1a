package console

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/labstack/echo/v4"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/format/yamlfile"
	"github.com/tcdn/tcdn/internal/operator/replay"
	"github.com/tcdn/tcdn/store"
)

// replayWait is how long an answer is held, so that a small replay is answered with its result.
const replayWait = 2 * time.Second

// replayQuery is strict. A misspelt dry-run, or an empty since, would otherwise send everything.
type replayQuery struct {
	url.Values
	err error
}

func (q *replayQuery) only(names ...string) {
	for _, name := range slices.Sorted(maps.Keys(q.Values)) {
		switch values := q.Values[name]; {
		case !slices.Contains(names, name):
			q.err = badRequest("the query has no %.40q; %s", name, yamlfile.Suggest(name, names))
		case len(values) > 1 && name != "cause":
			q.err = badRequest("%s is given twice", name)
		case slices.Contains(values, "") && name != "dry-run" && name != "again":
			q.err = badRequest("%s is empty; give it a value, or leave it out", name)
		}
	}
}

func (q *replayQuery) flag(name string) bool {
	if q.Get(name) == "" {
		return q.Has(name)
	}
	on, err := strconv.ParseBool(q.Get(name))
	if err != nil {
		q.err = badRequest("%s must be true or false", name)
	}
	return on
}

func (q *replayQuery) time(name string) time.Time {
	if q.Get(name) == "" {
		return time.Time{}
	}
	// A "+" that was not escaped has become a space.
	at, err := text.ParseMoment(strings.ReplaceAll(q.Get(name), " ", "+"), time.Now())
	if err != nil {
		q.err = badRequest("%s: %v", name, err)
	}
	return at
}

// parseReplayQuery reads what retries, backfills and dismissals have in common. more names what else the query may have.
func (c *Console) parseReplayQuery(ec echo.Context, more ...string) (*replayQuery, replay.Request) {
	var q replayQuery
	var err error
	if q.Values, err = url.ParseQuery(ec.QueryString()); err != nil {
		q.err = badRequest("the query cannot be read")
	}
	q.only(append([]string{"since", "until", "upstream", "dry-run"}, more...)...)
	what := replay.Request{Upstream: q.Get("upstream"), Since: q.time("since"), Until: q.time("until"), Causes: q.Values["cause"], Again: q.flag("again")}
	if _, unknown := c.Config().Sender(what.Upstream); unknown != nil && what.Upstream != "" {
		q.err = badRequest("upstream: %v", unknown)
	}
	return &q, what
}

func (c *Console) replay(backfill bool) echo.HandlerFunc {
	return func(ec echo.Context) error {
		q, what := c.parseReplayQuery(ec, map[bool]string{false: "cause", true: "again"}[backfill])
		what.Downstream, what.Backfill = ec.Param("name"), backfill
		if what.Downstream != cascade.Lists || backfill {
			q.err = cmp.Or(c.checkDownstream(what.Downstream), q.err)
		}
		ctx, dryRun := ec.Request().Context(), q.flag("dry-run")
		if q.err != nil {
			return q.err
		}
		if dryRun {
			p, err := c.Replays.DryRun(ctx, what, callerOf(ec).Name)
			return answer(ec, http.StatusOK, p, err)
		}
		id, err := c.Replays.Start(what, callerOf(ec).Name)
		if err != nil {
			return replayError(err)
		}
		c.Audit.Add(Entry(ec, map[bool]string{false: "retry", true: "backfill"}[backfill], what.Downstream, strings.TrimSpace("replay "+id.String()+" "+ec.QueryString())))
		ec.Response().Header().Set(echo.HeaderLocation, "/api/replays/"+id.String())
		soon, cancel := context.WithTimeout(ctx, replayWait)
		defer cancel()
		c.Replays.Await(soon, id)
		p, err := c.Replays.Progress(id)
		if err == nil && !p.Ended() {
			return answer(ec, http.StatusAccepted, p, nil)
		}
		return answer(ec, http.StatusOK, p, err)
	}
}

func replayError(err error) error {
	switch {
	case errors.Is(err, replay.ErrBusy):
		return echo.NewHTTPError(http.StatusTooManyRequests, err.Error())
	case errors.Is(err, replay.ErrUnknown):
		return echo.NewHTTPError(http.StatusNotFound, replay.ErrUnknown.Error())
	}
	return err
}

// replayID returns one that no job has, for what is no ID.
func replayID(ec echo.Context) uuid.UUID {
	id, _ := uuid.Parse(ec.Param("id"))
	return id
}

func (c *Console) replayByID(ec echo.Context) error {
	p, err := c.Replays.Progress(replayID(ec))
	return answer(ec, http.StatusOK, p, replayError(err))
}

func (c *Console) stopReplay(ec echo.Context) error {
	if err := c.Replays.Stop(ec.Request().Context(), replayID(ec)); err != nil {
		return replayError(err)
	}
	c.Audit.Add(Entry(ec, "stop", replayID(ec).String(), ""))
	return c.replayByID(ec)
}

func (c *Console) replays(ec echo.Context) error {
	list, err := c.Replays.List()
	return answer(ec, http.StatusOK, list, err)
}

// mostNote is the bytes of a dismissal's note, which each of its legs keeps.
const mostNote = 500

// dismiss writes off the failures of one trigger, or at one downstream, or both.
func (c *Console) dismiss(ec echo.Context) error {
	q, what := c.parseReplayQuery(ec, "cause", "downstream", "trigger", "note")
	what.Downstream = q.Get("downstream")
	note, dryRun := strings.TrimSpace(q.Get("note")), q.flag("dry-run")
	var id uuid.UUID
	var err error
	switch {
	case q.err != nil:
		return q.err
	case note == "" && !dryRun || len(note) > mostNote:
		return badRequest("a dismissal needs a note of up to %d bytes that says why", mostNote)
	case q.Has("trigger"):
		id, err = cascade.IDOf(q.Get("trigger"))
	case what.Downstream == "":
		return badRequest("name a trigger or a downstream")
	}
	if err == nil && what.Downstream != "" {
		err = c.checkPlace(what.Downstream)
	}
	if err != nil {
		return err
	}
	d := &replay.Dismissed{DryRun: dryRun}
	d.Count, err = c.Cascade.Dismiss(ec.Request().Context(), what.Replay(uuid.Nil), id, callerOf(ec).Name, note, dryRun)
	if d.Count > 0 && !dryRun {
		c.Audit.Add(Entry(ec, "dismiss", cmp.Or(q.Get("trigger"), what.Downstream), fmt.Sprintf("%s: %s", text.Count(d.Count, "failure"), note)))
	}
	return answer(ec, http.StatusOK, d, err)
}

// checkPlace is checkDownstream, but also allows wherever something has failed.
func (c *Console) checkPlace(name string) error {
	return c.Store.View(func(tx *store.Tx) error {
		if name == cascade.Lists || name == cascade.Itself || len(c.Cascade.Places(tx, name)) > 0 {
			return nil
		}
		return c.checkDownstream(name)
	})
}
