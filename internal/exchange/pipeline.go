package exchange

import (
	"cmp"
	"context"
	"io"
	"net/http"
	"time"
)

// Pipeline makes requests to one origin in HTTP/1.1, each without waiting for the answer to the one before, which spares both ends most of their
// work. They have no bodies, and may be made twice. The answers are without theirs, and each must come within the timeout of the one before.
func (t *Inline) Pipeline(ctx context.Context, timeout time.Duration, requests []*http.Request) (answers []*Answer, err error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	limit := time.AfterFunc(timeout, func() { cancel(context.DeadlineExceeded) })
	defer limit.Stop()
	answers = make([]*Answer, 0, len(requests))
	for most := len(requests); len(answers) < len(requests); {
		h, _ := t.hostOf(requests[0].URL)
		c, reused, err := t.connect(ctx, h, requests[0].URL)
		if err != nil {
			return nil, cmp.Or(context.Cause(ctx), err)
		}
		before := len(answers)
		// A server may close a connection after any answer, and the rest then go on a new one. It may reset it
		// for the requests that it has not read, and that can take its answers away, so fewer are then sent at once.
		answers, err = c.pipeline(ctx, requests[before:min(before+most, len(requests))], answers, func() { limit.Reset(timeout) })
		if failed := err != nil && !reused && len(answers) == before; ctx.Err() != nil && err != nil || failed && most == 1 {
			return nil, cmp.Or(context.Cause(ctx), err)
		} else if failed {
			most = 1
		}
		limit.Reset(timeout)
	}
	return answers, nil
}

// pipeline writes no more requests than a socket's buffer takes, since a server reads no further while its answers are not read.
func (c *connection) pipeline(ctx context.Context, requests []*http.Request, answers []*Answer, answered func()) (_ []*Answer, err error) {
	stop, open := context.AfterFunc(ctx, c.interrupt), true
	defer func() {
		if clean := stop() && err == nil && open && c.in.Buffered() == 0; !clean || !c.pool.keep(c) {
			c.close()
		}
	}()
	written := 0
	for size := 0; written < len(requests) && size < maxInline; written++ {
		req := requests[written]
		if err := withHost(req).Write(c.out); err != nil {
			return answers, err
		}
		size += len(req.URL.Path) + len(req.URL.RawQuery) + usualHeaders
	}
	if err := c.out.Flush(); err != nil {
		return answers, err
	}
	for i := 0; i < written && open; i++ {
		resp, err := c.readHeaders(requests[i])
		if err == nil {
			_, err = io.Copy(io.Discard, resp.Body)
			err = cmp.Or(err, resp.Body.Close())
		}
		if err != nil {
			return answers, err
		}
		answers, open = append(answers, answerOf(resp, requests[i].URL)), staysOpen(resp)
		answered()
		count(ctx)
	}
	return answers, nil
}

// usualHeaders is about how many bytes a request has beside its target.
const usualHeaders = 250
