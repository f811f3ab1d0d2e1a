package engine

import (
	"cmp"
	"fmt"
	"runtime"
	"sync"

	"github.com/tcdn/tcdn/store/internal/record"
)

// Writer gathers changes into groups, and commits one group at a time.
type Writer struct {
	// A group has at most so many changes. Once enough are waiting, none is waited for.
	enough, most int
	commit       func([]*Change)

	mu      sync.Mutex
	waiting []*Change
	closed  bool
	wake    chan struct{}
	done    chan struct{}
}

// Change is one Update.
type Change struct {
	Scope
	fn func(*Tx) error
	// refusal is what fn has returned.
	refusal error
	result  chan error
	// tx is set once fn has begun.
	tx *Tx
}

// Run returns what a change has put, or nil if nothing of it is to be written.
func (c *Change) Run(from Source, codec *record.Codec) *Writes {
	c.tx = NewTx(from, codec)
	c.refusal = c.fn(c.tx)
	if c.refusal = cmp.Or(c.refusal, c.tx.writes.err); c.refusal != nil {
		c.undo()
		return nil
	}
	return &c.tx.writes
}

func (c *Change) undo() {
	if c.tx != nil {
		for _, undo := range c.tx.undo {
			undo()
		}
		c.tx = nil
	}
}

// Finish tells each change of a group how its commit went.
func Finish(group []*Change, err error) {
	for _, c := range group {
		// Even a refusal may rest on a change that was not committed.
		if err != nil {
			c.undo()
			c.refusal = fmt.Errorf("writing to the store: %w", err)
		}
		for i := 0; c.tx != nil && i < len(c.tx.then); i++ {
			c.tx.then[i]()
		}
	}
	for _, c := range group {
		c.result <- c.refusal
	}
}

// NewWriter starts one. commit must Run each change of a group, and then Finish it.
func NewWriter(enough, most int, commit func([]*Change)) *Writer {
	w := &Writer{enough: enough, most: most, commit: commit, wake: make(chan struct{}, 1), done: make(chan struct{})}
	go w.write()
	return w
}

// Submit returns once a change has been committed, or has failed.
func (w *Writer) Submit(scope Scope, fn func(*Tx) error) error {
	c := &Change{Scope: scope, fn: fn, result: make(chan error, 1)}
	w.mu.Lock()
	if w.closed {
		w.mu.Unlock()
		return ErrClosed
	}
	w.waiting = append(w.waiting, c)
	w.mu.Unlock()
	Nudge(w.wake)
	return <-c.result
}

// Close finishes the changes under way.
func (w *Writer) Close() {
	w.mu.Lock()
	w.closed = true
	w.mu.Unlock()
	Nudge(w.wake)
	<-w.done
}

// Nudge wakes the owner of a channel with room for one.
func Nudge(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// write runs until close. Whatever arrives during one commit makes up the
// next, so a lone change waits for no timer.
func (w *Writer) write() {
	defer close(w.done)
	for {
		w.gather()
		w.mu.Lock()
		n, closed := min(len(w.waiting), w.most), w.closed
		group := w.waiting[:n:n]
		if w.waiting = w.waiting[n:]; len(w.waiting) == 0 {
			w.waiting = nil
		}
		w.mu.Unlock()
		switch {
		case n > 0:
			w.commit(group)
		case closed:
			return
		default:
			<-w.wake
		}
	}
}

// gather lets the goroutines that are ready to run go first, for as long as they
// keep adding changes. A commit costs much the same for few as for many, and on
// an idle machine this takes no time.
func (w *Writer) gather() {
	const mostYields = 8
	for yields, before := 0, 0; yields < mostYields; yields++ {
		w.mu.Lock()
		n := len(w.waiting)
		w.mu.Unlock()
		if n == before || n >= w.enough {
			return
		}
		before = n
		runtime.Gosched()
	}
}
