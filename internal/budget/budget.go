// Package budget shares out memory among owners who need much of it for a while.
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

// Pool lends memory so that no owner can keep another waiting by itself.
//
// Modest loans and large ones have separate room, and an owner may fill only a share of either.
// Any amount is lent as long as some of the room and of the owner's share is left, so a loan
// that is larger than the pool is still made.
type Pool struct {
	mu            sync.Mutex
	size          int64
	modest, large room
	// line has those who wait in Borrow, the next to be served first.
	line []*borrower
}

type room struct {
	lent  int64
	owing map[string]int64
}

type borrower struct {
	owner   string
	bytes   int64
	granted chan Loan
}

// Loan is memory that has been lent. The zero value is none.
type Loan struct {
	pool    *Pool
	room    *room
	owner   string
	counted int64
}

// Resize sets how many bytes there are. Loans stay as they are.
func (p *Pool) Resize(size int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.size = size
	p.serve()
}

// lend is called with the lock held.
func (p *Pool) lend(owner string, bytes int64) (Loan, bool) {
	r, all, share := &p.large, p.size, p.size/2
	if bytes <= p.size/32 {
		r, all, share = &p.modest, p.size/2, p.size/8
	}
	if r.lent >= max(all, 1) || r.owing[owner] >= max(share, 1) {
		return Loan{}, false
	}
	if r.owing == nil {
		r.owing = map[string]int64{}
	}
	// What an owner takes beyond its share is not counted, or it would leave nothing for the others.
	counted := min(bytes, max(share, 1)-r.owing[owner])
	r.lent += counted
	r.owing[owner] += counted
	return Loan{p, r, owner, counted}, true
}

// serve lends to each who waits and can be lent to. The lock is held.
func (p *Pool) serve() {
	p.line = slices.DeleteFunc(p.line, func(b *borrower) bool {
		loan, ok := p.lend(b.owner, b.bytes)
		if ok {
			b.granted <- loan
		}
		return ok
	})
}

// Try lends some bytes if it can do so at once. It can always lend none.
func (p *Pool) Try(owner string, bytes int64) (Loan, bool) {
	if bytes == 0 {
		return Loan{}, true
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.lend(owner, bytes)
}

// Borrow waits until it has some bytes, and returns false if ctx ends first.
func (p *Pool) Borrow(ctx context.Context, owner string, bytes int64) (Loan, bool) {
	if loan, ok := p.Try(owner, bytes); ok {
		return loan, true
	}
	b := &borrower{owner, bytes, make(chan Loan, 1)}
	p.mu.Lock()
	p.line = append(p.line, b)
	p.serve()
	p.mu.Unlock()
	select {
	case loan := <-b.granted:
		return loan, true
	case <-ctx.Done():
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if i := slices.Index(p.line, b); i >= 0 {
		p.line = slices.Delete(p.line, i, i+1)
		return Loan{}, false
	}
	return <-b.granted, true
}

// Return ends a loan, and leaves the zero value in its place.
func (l *Loan) Return() {
	p := l.pool
	if p == nil {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	l.room.lent -= l.counted
	l.room.owing[l.owner] -= l.counted
	if l.room.owing[l.owner] == 0 {
		delete(l.room.owing, l.owner)
	}
	p.sendToBack(l.owner)
	*l = Loan{}
	p.serve()
}

// sendToBack puts an owner who has had a turn behind all others, or two with long queues would keep a third waiting. The lock is held.
func (p *Pool) sendToBack(owner string) {
	var own []*borrower
	p.line = slices.DeleteFunc(p.line, func(b *borrower) bool {
		if b.owner == owner {
			own = append(own, b)
		}
		return b.owner == owner
	})
	p.line = append(p.line, own...)
}
