package server

import (
	"context"
	"net/http"
	"os"
	"path/filepath"
	"time"

	"github.com/tcdn/tcdn/internal/budget"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/transfer"
)

// A call gives back all that it has before it asks for more, and takes its turn before its loan, so no two calls wait
// for one another. It has neither while it waits for its client: package transfer has the body before, and the answer after.

const (
	// memoryWait is how long a request waits for memory before it is told to come back.
	memoryWait = 30 * time.Second
	// diskShare is how much of one caller's bodies and answers may wait on disk.
	diskShare = 512 << 20
	// uploadShare is how many bodies one caller may be sending at once. Each connection takes some tens of KiB.
	uploadShare = 4096
	// streamShare is how many log files one caller may download at once.
	streamShare = 64
)

var errNoMemory = refuse(http.StatusServiceUnavailable, "other large triggers are using all of limits.memory; nothing was changed, so try again")

// resize shares out the server's half of limits.memory.
func (s *Server) resize(c *config.Config) {
	quarter, dir := int64(c.Limits.Memory)/4, os.TempDir()
	if c.Store.Postgres == "" { // The store's folder is sure to be writable, and to be on a disk.
		dir = filepath.Dir(c.Store.Path)
	}
	s.transfers.SetLimits(transfer.Limits{Memory: quarter, Disk: diskShare, Uploads: uploadShare, Streams: streamShare, Dir: dir})
	s.work.Resize(quarter)
	s.routing.Resize(quarter / 4)
}

// serve calls a handler, and sends its answer once its loan has been given back.
func (c *call) serve(owner string, handle func(*call) error) error {
	return c.server.transfers.Hold(c.Context, owner, func(answer *transfer.Answer) error {
		defer c.release()
		c.out = answer
		return handle(c)
	})
}

// reserve is called before something of a size in bytes is decoded. A loan that is large enough is kept.
func (c *call) reserve(from *budget.Pool, size int) error {
	if size <= max(budget.Small, c.reserved) {
		return nil
	}
	c.release()
	ctx := c.Request().Context()
	if !c.committed {
		var done func()
		ctx, done = context.WithTimeout(ctx, memoryWait)
		defer done()
	}
	need, ok := int64(size)*budget.Decoded, true
	if from == &c.server.work && need > int64(c.settings.Limits.Memory)/8 {
		// The pool counts no more than an owner's share, and two of the largest at once take several times all of it.
		c.turn, ok = c.server.largest.Borrow(ctx, c.upstream.Name, 1)
	}
	if ok {
		c.loan, ok = from.Borrow(ctx, c.upstream.Name, need)
	}
	if !ok {
		c.release()
		return errNoMemory
	}
	c.reserved = size
	return nil
}

// reserveWork is reserve for triggers and collections.
func (c *call) reserveWork(size int) error { return c.reserve(&c.server.work, size) }

func (c *call) release() {
	c.loan.Return()
	c.turn.Return()
	c.reserved = 0
}

// receive returns the request's body once it has all come, and there is memory to decode it. If it is large,
// the loan also covers a stored trigger of the size beside, since the body must not wait for that once it is decoded.
func (c *call) receive(from *budget.Pool, limit int64, beside int) ([]byte, error) {
	body, err := c.server.transfers.Receive(c.Context, c.upstream.Name, limit)
	if err != nil {
		return nil, err
	}
	defer body.Reset()
	if body.Len() > budget.Small {
		if err := c.reserve(from, body.Len()+beside); err != nil {
			return nil, err
		}
	}
	return body.Take()
}
