package exchange

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"io"
	"math"
	"net"
	"net/http"
	"os"
	"sync"
	"time"
)

const (
	// watchAfter is how long a connection is idle before a goroutine waits for its server to close it.
	watchAfter = 10 * time.Millisecond
	// refusalWait is how long an answer is listened for after a write has failed.
	refusalWait = 200 * time.Millisecond
)

// longAgo is a deadline that ends any read or write at once.
var longAgo = time.Unix(1, 0)

// connection is one of Inline's. Either a request has it, or it is idle.
type connection struct {
	net.Conn
	pool *Inline
	host *host
	// limit bounds the headers of an answer.
	limit io.LimitedReader
	in    *bufio.Reader
	out   *bufio.Writer
	// interrupt ends the read or write that is under way.
	interrupt func()

	// idling starts watch, which says on watched whether the connection is still good.
	idling  *time.Timer
	watched chan bool
	// wanted is set while a request waits for watch to end.
	wantedMu sync.Mutex
	wanted   bool
}

func newConnection(pool *Inline, h *host, raw net.Conn) *connection {
	c := &connection{Conn: raw, pool: pool, host: h, limit: io.LimitedReader{R: raw, N: math.MaxInt64}, out: bufio.NewWriterSize(raw, 16<<10), watched: make(chan bool, 1)}
	c.in, c.interrupt = bufio.NewReader(&c.limit), func() { _ = raw.SetDeadline(longAgo) } // One that is closed has ended already.
	return c
}

func (c *connection) close() {
	if c.idling != nil {
		c.idling.Stop()
	}
	_ = c.Close() // Nothing more is wanted of it.
}

// exchange sets unanswered if it has failed before any of an answer came.
func (c *connection) exchange(req *http.Request) (resp *http.Response, unanswered bool, err error) {
	ctx := req.Context()
	stop := context.AfterFunc(ctx, c.interrupt)
	unsent := req.Write(c.out)
	if unsent == nil {
		unsent = c.out.Flush()
	}
	if unsent != nil {
		// A server may refuse a request and close the connection before it has read the body. Its answer says more than the failed write.
		defer time.AfterFunc(refusalWait, c.interrupt).Stop()
	}
	_, err = c.in.Peek(1)
	unanswered = err != nil
	if !unanswered {
		resp, err = c.readHeaders(req)
	}
	if err != nil {
		stop()
		c.close()
		return nil, unanswered, cmp.Or(context.Cause(ctx), unsent, err)
	}
	b := &inlineBody{from: resp.Body, ctx: ctx, c: c, stop: stop, reusable: unsent == nil && staysOpen(resp)}
	if resp.Body == http.NoBody {
		b.end(io.EOF)
	} else {
		resp.Body = b
		c.pool.decompress(resp)
	}
	return resp, false, nil
}

// readHeaders passes over any number of interim answers (RFC 9110, section 15.2). Only the request's deadline ends them.
func (c *connection) readHeaders(req *http.Request) (*http.Response, error) {
	defer func() { c.limit.N = math.MaxInt64 }()
	for {
		c.limit.N = cmp.Or(c.pool.full.MaxResponseHeaderBytes, http.DefaultMaxHeaderBytes)
		resp, err := http.ReadResponse(c.in, req)
		if err != nil || resp.StatusCode/100 != 1 || resp.StatusCode == http.StatusSwitchingProtocols {
			return resp, err
		}
	}
}

// staysOpen reports whether another request may follow an answer on its connection.
func staysOpen(resp *http.Response) bool {
	return !resp.Close && !resp.Request.Close && resp.StatusCode >= http.StatusOK
}

// inlineBody gives its connection back once it has been read to the end.
type inlineBody struct {
	from io.Reader
	ctx  context.Context
	c    *connection
	// stop keeps the end of ctx from interrupting the connection, and returns false if it is too late for that.
	stop     func() bool
	reusable bool
	// ended is what every further read returns.
	ended error
}

func (b *inlineBody) Read(p []byte) (int, error) {
	if b.ended != nil {
		return 0, b.ended
	}
	n, err := b.from.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = cmp.Or(context.Cause(b.ctx), err)
	}
	if err != nil {
		b.end(err)
	}
	return n, err
}

func (b *inlineBody) Close() error {
	if b.ended == nil {
		b.end(http.ErrBodyReadAfterClose)
	}
	return nil
}

func (b *inlineBody) end(err error) {
	b.ended = err
	// Bytes that follow an answer would be taken for the next one's.
	clean := b.stop() && errors.Is(err, io.EOF) && b.reusable && b.c.in.Buffered() == 0
	if !clean || !b.c.pool.keep(b.c) {
		b.c.close()
	}
}

// rest is called as a connection becomes idle.
func (c *connection) rest() {
	if c.idling == nil {
		c.idling = time.AfterFunc(watchAfter, c.watch)
	} else {
		c.idling.Reset(watchAfter)
	}
}

// watch waits until a request wants the connection. It closes one that has been idle
// for too long, or whose server has closed it or has sent something unasked.
func (c *connection) watch() {
	c.wantedMu.Lock()
	if !c.wanted {
		_ = c.SetReadDeadline(time.Now().Add(cmp.Or(c.pool.full.IdleConnTimeout, time.Minute))) // If it is closed, the read fails.
	}
	c.wantedMu.Unlock()
	_, err := c.in.Peek(1)
	c.wantedMu.Lock()
	good := c.wanted && errors.Is(err, os.ErrDeadlineExceeded)
	c.wantedMu.Unlock()
	if !good {
		c.pool.forget(c)
		_ = c.Close() // Nothing more is wanted of it.
	}
	c.watched <- good
}

// wake takes an idle connection for a request, and returns false if it has ended.
func (c *connection) wake() bool {
	if c.idling.Stop() {
		return true
	}
	c.wantedMu.Lock()
	c.wanted = true
	_ = c.SetReadDeadline(longAgo) // If it is closed, watch says so.
	c.wantedMu.Unlock()
	good := <-c.watched
	c.wanted = false
	return good && c.SetReadDeadline(time.Time{}) == nil
}
