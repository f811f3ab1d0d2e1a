package store

import (
	"errors"
	"fmt"
	"runtime"
	"runtime/debug"
	"sync"
	"sync/atomic"

	bolt "go.etcd.io/bbolt"

	"github.com/tcdn/tcdn/cdni"
)

// Errors that callers tell apart.
var (
	ErrNotFound = errors.New("no such trigger")
	ErrClosed   = errors.New("the store is closed")
	ErrLocked   = errors.New("is locked: another process, probably a running tcdn, has it open")
	ErrCorrupt  = errors.New("the store is damaged")
)

// Store is an open store. It is safe for concurrent use.
type Store struct {
	db *bolt.DB

	mu      sync.Mutex
	waiting []*change
	closed  bool
	wake    chan struct{}
	done    chan struct{}

	failing atomic.Bool

	records  cache[Record]
	triggers cache[cdni.Trigger]
	plans    cache[Plan]
}

type change struct {
	fn     func(*Tx) error
	result chan error
}

// maxGroup keeps one commit, and so everybody's wait for the next, short.
const maxGroup = 1024

// Update runs fn once and commits what it put. If fn returns an error, nothing
// of it is written. fn holds up every other writer, so it must not block.
func (s *Store) Update(fn func(*Tx) error) error {
	c := &change{fn, make(chan error, 1)}
	s.mu.Lock()
	if s.closed {
		s.mu.Unlock()
		return ErrClosed
	}
	s.waiting = append(s.waiting, c)
	s.mu.Unlock()
	s.signal()
	return <-c.result
}

// View runs fn on a snapshot.
func (s *Store) View(fn func(*Tx) error) error {
	return guarded(func() error {
		return s.db.View(func(tx *bolt.Tx) error { return fn(&Tx{buckets: &buckets{store: s, tx: tx}}) })
	})
}

// Check reports whether the store can be written. Once a commit has failed, that
// takes room for a megabyte: on a full disk, an empty commit still fits in the
// pages that are free.
func (s *Store) Check() error {
	if !s.failing.Load() {
		return nil
	}
	const probeKey = "probe"
	err := guarded(func() error {
		meta := func(tx *bolt.Tx) *bolt.Bucket { return tx.Bucket([]byte(bucketNames[metaBucket])) }
		if err := s.db.Update(func(tx *bolt.Tx) error { return meta(tx).Put([]byte(probeKey), make([]byte, 1<<20)) }); err != nil {
			return err
		}
		return s.db.Update(func(tx *bolt.Tx) error { return meta(tx).Delete([]byte(probeKey)) })
	})
	s.failing.Store(err != nil)
	return err
}

// Close finishes the changes under way and releases the file.
func (s *Store) Close() error {
	s.mu.Lock()
	s.closed = true
	s.mu.Unlock()
	s.signal()
	<-s.done
	return s.db.Close()
}

func (s *Store) signal() {
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

// write is the only writer. Whatever arrives during one commit makes up the
// next, so a lone change waits for no timer.
func (s *Store) write() {
	defer close(s.done)
	for {
		s.gather()
		s.mu.Lock()
		n, closed := min(len(s.waiting), maxGroup), s.closed
		group := s.waiting[:n:n]
		if s.waiting = s.waiting[n:]; len(s.waiting) == 0 {
			s.waiting = nil
		}
		s.mu.Unlock()
		switch {
		case n > 0:
			s.commit(group)
		case closed:
			return
		default:
			<-s.wake
		}
	}
}

// gather lets the goroutines that are ready to run go first, for as long as they
// keep adding changes. A commit costs much the same for few as for many, and on
// an idle machine this takes no time.
func (s *Store) gather() {
	const mostYields = 8
	for yields, before := 0, 0; yields < mostYields; yields++ {
		s.mu.Lock()
		n := len(s.waiting)
		s.mu.Unlock()
		if n == before || n >= maxGroup {
			return
		}
		before = n
		runtime.Gosched()
	}
}

func (s *Store) commit(group []*change) {
	results := make([]error, len(group))
	err := guarded(func() error {
		raw, err := s.db.Begin(true)
		if err != nil {
			return err
		}
		defer func() { _ = raw.Rollback() }() // It does nothing after a commit.
		b, dirty := &buckets{store: s, tx: raw}, false
		for i, c := range group {
			tx := Tx{buckets: b}
			if results[i] = c.fn(&tx); results[i] != nil {
				continue
			}
			dirty = dirty || len(tx.records)+len(tx.contents)+len(tx.pauses) > 0
			if err := tx.apply(); err != nil {
				return err
			}
		}
		if !dirty {
			return nil
		}
		if err := b.flush(); err != nil {
			return err
		}
		return raw.Commit()
	})
	if err != nil {
		s.failing.Store(true)
	}
	for i, c := range group {
		// Even a refusal may rest on a change that was not committed.
		if err != nil {
			results[i] = fmt.Errorf("writing to the store: %w", err)
		}
		c.result <- results[i]
	}
}

// guarded turns the panic with which bbolt meets a damaged page into an error.
func guarded(fn func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%w: %v", ErrCorrupt, cause)
		}
	}()
	return fn()
}
