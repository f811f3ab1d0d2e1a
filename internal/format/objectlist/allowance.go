package objectlist

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"sync"
	"time"

	"github.com/tcdn/tcdn/internal/budget"
)

// allowance is the time and the memory of one expansion. Its clock stands still while it waits for memory.
type allowance struct {
	mu       sync.Mutex
	task     *budget.Task
	limit    *time.Timer
	deadline time.Time
}

// allow returns a context that ends, with a *limitError as its cause, when the time is used up.
func allow(ctx context.Context, most time.Duration) (_ context.Context, a *allowance, end func()) {
	ctx, cancel := context.WithCancelCause(ctx)
	a = &allowance{task: budget.TaskOf(ctx), deadline: time.Now().Add(most)}
	a.limit = time.AfterFunc(most, func() { cancel(&limitError{fmt.Sprintf("the lists took more than %s to fetch", most)}) })
	return ctx, a, func() {
		a.limit.Stop()
		cancel(nil)
	}
}

// grow returns once there is memory for some more bytes, or ctx has ended.
func (a *allowance) grow(ctx context.Context, bytes int) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.task.Add(bytes) && a.limit.Stop() {
		left := time.Until(a.deadline)
		a.task.Wait(ctx)
		a.deadline = time.Now().Add(left)
		a.limit.Reset(left)
	}
}

// counting is a transport whose answers are counted as they are read.
type counting struct {
	http.RoundTripper
	grow func(bytes int)
}

func (c counting) RoundTrip(req *http.Request) (*http.Response, error) {
	resp, err := c.RoundTripper.RoundTrip(req)
	if err == nil {
		// A buffer of the stated length would be made before it is counted.
		resp.Body, resp.ContentLength = countedBody{resp.Body, c.grow}, -1
	}
	return resp, err
}

type countedBody struct {
	io.ReadCloser
	grow func(bytes int)
}

func (b countedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	b.grow(n)
	return n, err
}
