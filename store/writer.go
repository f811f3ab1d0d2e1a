package store

import (
	"cmp"
	"fmt"
	"runtime"
	"sync"
)

// writer gathers changes into groups, and commits one group at a time.
type writer struct {
	most   int
	commit func([]*change)

	mu      sync.Mutex
	waiting []*change
	closed  bool
	wake    chan struct{}
	done    chan struct{}
}

type change struct {
	Scope
	fn func(*Tx) error
	// refusal is what fn has returned.
	refusal error
	result  chan error
	// tx is set once fn has begun.
	tx *Tx
}

// run returns what a change has put, or nil if nothing of it is to be written.
func (c *change) run(s *Store, from Indexes) *Tx {
	tx := &Tx{Indexes: from, store: s}
	c.tx = tx
	c.refusal = c.fn(tx)
	for _, content := range tx.contents {
		c.refusal = cmp.Or(c.refusal, content.err)
	}
	if c.refusal != nil {
		c.undo()
		return nil
	}
	return tx
}

func (c *change) undo() {
	if c.tx != nil {
		for _, undo := range c.tx.undo {
			undo()
		}
		c.tx = nil
	}
}

// finish tells each change of a group how its commit went.
func finish(group []*change, err error) {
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

func newWriter(most int, commit func([]*change)) *writer {
	w := &writer{most: most, commit: commit, wake: make(chan struct{}, 1), done: make(chan struct{})}
	go w.write()
	return w
}

func (w *writer) submit(scope Scope, fn func(*Tx) error) error {
	c := &change{Scope: scope, fn: fn, result: make(chan error, 1)}
	w.mu.Lock()
	if w.closed {
		w.mu.Unlock()
		return ErrClosed
	}
	w.waiting = append(w.waiting, c)
	w.mu.Unlock()
	nudge(w.wake)
	return <-c.result
}

// close finishes the changes under way.
func (w *writer) close() {
	w.mu.Lock()
	w.closed = true
	w.mu.Unlock()
	nudge(w.wake)
	<-w.done
}

// nudge wakes the owner of a channel with room for one.
func nudge(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// write runs until close. Whatever arrives during one commit makes up the
// next, so a lone change waits for no timer.
func (w *writer) write() {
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
func (w *writer) gather() {
	const mostYields = 8
	for yields, before := 0, 0; yields < mostYields; yields++ {
		w.mu.Lock()
		n := len(w.waiting)
		w.mu.Unlock()
		if n == before || n >= w.most {
			return
		}
		before = n
		runtime.Gosched()
	}
}
