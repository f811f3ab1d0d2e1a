package console

import (
	"context"
	"net/http"
	"time"

	"github.com/labstack/echo/v4"

	"github.com/tcdn/tcdn/internal/budget"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/transfer"
)

// The console's own pools count turns, since what a request will take is not known beforehand. A pool of poolSize makes
// 16 loans of one at once, and four to each caller. A budget.Task that outgrows those takes one of two large loans.
const poolSize = 32

// largeDryRun is the size of a body from which a budget.Task needs a large loan.
const largeDryRun = 512 << 10

// turnWait is how long a request waits for its turn before it is told to come back.
const turnWait = 2 * time.Minute

var errBusy = echo.NewHTTPError(http.StatusServiceUnavailable, "too many other requests are being worked on; try again")

// memory has a pool for each kind of work, since a dry run may wait for an object list, and no reading must wait for that.
type memory struct{ reading, planning budget.Pool }

// New returns a Console with the exported fields of another, which must all be set.
func New(c Console) *Console {
	c.memory = &memory{}
	c.memory.reading.Resize(poolSize)
	c.memory.planning.Resize(poolSize)
	return &c
}

// ownerOf returns whose share a request uses. A tenant has the same one as on the CI/T listener.
func ownerOf(ec echo.Context) string {
	who := callerOf(ec)
	if who.Tenant() != "" {
		return who.Tenant()
	}
	return "operator " + who.Name
}

// Serves returns what lets only callers with a role through, and sends each its answer once the handler has returned.
func (c *Console) Serves(identify Identify, role config.Role) echo.MiddlewareFunc {
	return func(next echo.HandlerFunc) echo.HandlerFunc {
		return identify.Needs(role)(func(ec echo.Context) error {
			return c.Transfers.Hold(ec, ownerOf(ec), func(*transfer.Answer) error { return next(ec) })
		})
	}
}

// Light bounds how many of a handler's answers are made at once. It is for one that reads no trigger whole.
func (c *Console) Light(handle echo.HandlerFunc) echo.HandlerFunc {
	return inTurn(&c.memory.reading, handle)
}

// heavy is for a handler that reads triggers whole. Any of them may be of the largest size.
func (c *Console) heavy(handle echo.HandlerFunc) echo.HandlerFunc {
	return inTurn(c.Largest, handle)
}

func inTurn(from *budget.Pool, handle echo.HandlerFunc) echo.HandlerFunc {
	return func(ec echo.Context) error {
		ctx, cancel := context.WithTimeout(ec.Request().Context(), turnWait)
		defer cancel()
		loan, ok := from.Borrow(ctx, ownerOf(ec), 1)
		if !ok {
			return errBusy
		}
		defer loan.Return()
		return handle(ec)
	}
}

// beginPlanning waits for the turn of a dry run of some bytes. Its task grows further as it reads object lists with the context.
func (c *Console) beginPlanning(ec echo.Context, size int) (context.Context, *budget.Task, error) {
	owner := ownerOf(ec)
	if size > largeDryRun {
		owner = "large dry runs" // They share one owner's turn, so that one at a time is in memory.
	}
	ctx, task := c.memory.planning.Begin(ec.Request().Context(), owner)
	soon, cancel := context.WithTimeout(ctx, turnWait)
	defer cancel()
	task.Add(max(size, budget.Small+1)) // Even the smallest builds a topology of its own.
	task.Wait(soon)
	if soon.Err() != nil {
		task.End()
		return nil, nil, errBusy
	}
	return ctx, task, nil
}
