package server

import (
	"context"
	"net/http"
	"time"

	"github.com/tcdn/tcdn/internal/budget"
)

// memoryWait is how long a request waits for memory before it is told to come back.
const memoryWait = 15 * time.Second

var errNoMemory = refuse(http.StatusServiceUnavailable, "other large triggers are using all of limits.memory; nothing was changed, so try again")

// memory is the server's part of limits.memory. A caller that is slow to send or to read
// holds only its bytes, so it keeps nobody from being worked on.
type memory struct {
	// bytes is for bodies on their way in or out, and work for triggers that are decoded.
	bytes, work budget.Pool
}

// loans is what one call has borrowed. bytes is always taken before work, so no two calls wait for one another.
type loans struct {
	bytes, work budget.Loan
	// size is that of the body or trigger that bytes was borrowed for.
	size int64
	// committed is set once the call has stored something, or begun its answer. It can then no longer be refused.
	committed bool
}

func (c *call) borrow(from *budget.Pool, held *budget.Loan, size, times int64) error {
	if size <= budget.Small || *held != (budget.Loan{}) {
		return nil
	}
	ctx := c.Request().Context()
	if !c.loans.committed {
		var done func()
		ctx, done = context.WithTimeout(ctx, memoryWait)
		defer done()
	}
	loan, ok := from.Borrow(ctx, c.upstream.Name, size*times)
	if !ok {
		return errNoMemory
	}
	*held, c.loans.size = loan, size
	return nil
}

// reserveBytes is called before a body of some size is read or made.
func (c *call) reserveBytes(size int64) error {
	if c.loans.work != (budget.Loan{}) {
		return nil
	}
	return c.borrow(&c.server.memory.bytes, &c.loans.bytes, size, 1)
}

// reserveWork is called before a trigger of some size is decoded.
func (c *call) reserveWork(size int) error {
	if err := c.reserveBytes(int64(size)); err != nil {
		return err
	}
	return c.borrow(&c.server.memory.work, &c.loans.work, int64(size), budget.Decoded)
}

func (c *call) releaseWork() { c.loans.work.Return() }

func (c *call) releaseAll() {
	c.releaseWork()
	c.loans.bytes.Return()
	c.loans.size = 0
}
