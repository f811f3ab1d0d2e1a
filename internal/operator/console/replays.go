package console

import (
	"context"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/labstack/echo/v4"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/format/yamlfile"
	"github.com/tcdn/tcdn/internal/operator/inspect"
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

func (c *Console) replayOf(ec echo.Context, backfill bool) (what cascade.Replay, dryRun bool, err error) {
	var q replayQuery
	if q.Values, err = url.ParseQuery(ec.QueryString()); err != nil {
		return what, false, badRequest("the query cannot be read")
	}
	q.only("since", "until", "upstream", "dry-run", map[bool]string{false: "cause", true: "again"}[backfill])
	what = cascade.Replay{Downstream: ec.Param("name"), Upstream: q.Get("upstream"), Since: q.time("since"), Until: q.time("until"), Backfill: backfill, Again: q.flag("again")}
	if causes := q.Values["cause"]; causes != nil {
		what.Wanted = func(l *store.Leg) bool { return slices.Contains(causes, inspect.CauseOf(l)) }
	}
	if _, unknown := c.Config().Sender(what.Upstream); unknown != nil && what.Upstream != "" {
		q.err = badRequest("upstream: %v", unknown)
	}
	if what.Downstream == inspect.Lists && !backfill {
		what.Downstream = ""
	} else if err := c.checkDownstream(what.Downstream); err != nil {
		return what, false, err
	}
	dryRun = q.flag("dry-run")
	return what, dryRun, q.err
}

func (c *Console) replay(backfill bool) echo.HandlerFunc {
	return func(ec echo.Context) error {
		what, dryRun, err := c.replayOf(ec, backfill)
		if err != nil {
			return err
		}
		job, err := c.Replays.Start(what, ec.Param("name"), callerOf(ec).Name, dryRun)
		if err != nil {
			return echo.NewHTTPError(http.StatusTooManyRequests, err.Error())
		}
		if dryRun { // Nobody could ask for its result later.
			defer job.Stop()
			job.Await(ec.Request().Context())
			return c.progress(ec, job)
		}
		c.Audit.Add(Entry(ec, map[bool]string{false: "retry", true: "backfill"}[backfill], ec.Param("name"), strings.TrimSpace("replay "+job.ID()+" "+ec.QueryString())))
		ec.Response().Header().Set(echo.HeaderLocation, "/api/replays/"+job.ID())
		soon, cancel := context.WithTimeout(ec.Request().Context(), replayWait)
		defer cancel()
		job.Await(soon)
		c.Recount()
		p, err := job.Progress()
		if err == nil && !p.Ended() {
			return answer(ec, http.StatusAccepted, p, nil)
		}
		return answer(ec, http.StatusOK, p, err)
	}
}

func (c *Console) progress(ec echo.Context, job *replay.Job) error {
	if job == nil {
		return echo.NewHTTPError(http.StatusNotFound, "there is no such retry or backfill; a restart forgets them, and each replica knows only its own")
	}
	p, err := job.Progress()
	return answer(ec, http.StatusOK, p, err)
}

func (c *Console) replayByID(ec echo.Context) error {
	return c.progress(ec, c.Replays.Find(ec.Param("id")))
}

func (c *Console) stopReplay(ec echo.Context) error {
	job := c.Replays.Find(ec.Param("id"))
	if job != nil {
		job.Stop()
		c.Audit.Add(Entry(ec, "stop", job.ID(), ""))
	}
	return c.progress(ec, job)
}

func (c *Console) replays(ec echo.Context) error {
	var all replay.List
	for _, job := range c.Replays.Jobs() {
		p, err := job.Progress()
		if err != nil {
			return err
		}
		all.Replays = append(all.Replays, p)
	}
	return answer(ec, http.StatusOK, &all, nil)
}
