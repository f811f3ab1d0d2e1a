// Package budget shares out memory among those who need much of it for a while.
package budget

import (
	"context"
	"slices"
	"sync"
)

const (
	// Small is the size in bytes up to which a trigger needs no budget, and so never waits behind a large one.
	Small = 16 << 10
	// Decoded is how many times its size a trigger takes while it is worked on.
	Decoded = 8
)

// Pool serves in order of arrival. It lends any amount as long as something is left, so a
// large loan never starves, and the pool is overdrawn by one loan at most.
type Pool struct {
	mu         sync.Mutex
	size, lent int64
	line       []Ticket
}

// Ticket is a place in a Pool's line. It must have room for one, and is sent to when its turn may have come.
type Ticket = chan struct{}

// Resize sets how many bytes there are. Loans stay as they are.
func (p *Pool) Resize(size int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.size = size
	p.call()
}

// call tells the first in line if there is something to lend.
func (p *Pool) call() {
	if len(p.line) > 0 && p.free() {
		select {
		case p.line[0] <- struct{}{}:
		default:
		}
	}
}

func (p *Pool) free() bool { return p.lent == 0 || p.lent < p.size }

// Try lends n bytes, or else puts t in line. It stays there until a Try succeeds, or until Leave.
func (p *Pool) Try(t Ticket, n int64) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.free() || len(p.line) > 0 && p.line[0] != t {
		if !slices.Contains(p.line, t) {
			p.line = append(p.line, t)
		}
		return false
	}
	if p.lent += n; len(p.line) > 0 {
		p.line = p.line[1:]
		p.call()
	}
	return true
}

// Leave takes t out of the line, if it is there.
func (p *Pool) Leave(t Ticket) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if i := slices.Index(p.line, t); i >= 0 {
		p.line = slices.Delete(p.line, i, i+1)
		p.call()
	}
}

// Return ends a loan.
func (p *Pool) Return(n int64) {
	if n == 0 {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.lent -= n
	p.call()
}

// Borrow waits until it has n bytes, and returns false if ctx ends first.
func (p *Pool) Borrow(ctx context.Context, n int64) bool {
	if n == 0 {
		return true
	}
	for t := make(Ticket, 1); !p.Try(t, n); {
		select {
		case <-t:
		case <-ctx.Done():
			p.Leave(t)
			return false
		}
	}
	return true
}
