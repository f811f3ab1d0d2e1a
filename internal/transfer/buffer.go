// Package transfer keeps the pace of a client apart from the work that is done for it.
//
// A request's body is received into a Buffer before it is worked on, and its answer is written to one
// before it is sent. So a client that stalls pins only bytes, and never a decoded trigger or a lock.
//
// A Buffer is charged as it grows, and never waits: what finds no memory goes to a file. So uploads that
// are half done cannot deadlock, and an owner is refused only for what its own other transfers hold.
package transfer

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"os"
	"sync"

	"github.com/labstack/echo/v4"

	"github.com/tcdn/tcdn/internal/budget"
)

const (
	// uncharged is how much a Buffer holds without a loan. It is less than its connection takes in any case.
	uncharged = 2 << 10
	// largestChunk bounds the memory that a Buffer has taken and not yet filled.
	largestChunk = 64 << 10
)

var (
	errShare = echo.NewHTTPError(http.StatusServiceUnavailable, "too many of this caller's uploads and downloads are unfinished; try again")
	errDisk  = errors.New("cannot keep a transfer on disk")
)

// Limits bound the transfers of a Space.
type Limits struct {
	// Memory is for all the buffers together. One owner may have a quarter of it.
	Memory int64
	// Disk is for each owner. A transfer is refused once its owner's others have that much.
	Disk int64
	// Uploads and Streams are how many calls of Receive and of Stream each owner may have under way.
	Uploads, Streams int
	// Dir is where files are made.
	Dir string
}

// Space is what the transfers of all listeners share. It is safe for concurrent use.
type Space struct {
	// warn is told when a file cannot be made or written.
	warn func(error)

	memory budget.Pool

	mu               sync.Mutex
	limits           Limits
	onDisk           map[string]int64
	uploads, streams map[string]int
}

// NewSpace returns one that needs SetLimits before it is used.
func NewSpace(warn func(error)) *Space {
	return &Space{warn: warn, onDisk: map[string]int64{}, uploads: map[string]int{}, streams: map[string]int{}}
}

// SetLimits leaves the buffers that exist as they are.
func (s *Space) SetLimits(l Limits) {
	s.memory.Resize(2 * l.Memory) // Chunks are modest loans, which have half of a pool.
	s.mu.Lock()
	defer s.mu.Unlock()
	s.limits = l
}

// count changes how many transfers of a kind an owner has, and returns that number and the limits in force.
func (s *Space) count(kind map[string]int, owner string, more int) (int, Limits) {
	s.mu.Lock()
	defer s.mu.Unlock()
	kind[owner] += more
	return kind[owner], s.limits
}

// Buffer is bytes on their way from or to a client. It is not safe for concurrent use.
type Buffer struct {
	space *Space
	owner string
	size  int64
	// The bytes are either all in chunks or all in file.
	chunks [][]byte
	loans  []budget.Loan
	file   *os.File
	// onDisk is what its owner has been charged for file.
	onDisk int64
}

// NewBuffer returns an empty one, which must be Reset in the end.
func (s *Space) NewBuffer(owner string) *Buffer { return &Buffer{space: s, owner: owner} }

// Len returns how many bytes it has.
func (b *Buffer) Len() int { return int(b.size) }

// Write adds to the end, and never fails for a buffer that stays small. What it has written before an error can still be read.
func (b *Buffer) Write(p []byte) (int, error) {
	total := b.size + int64(len(p))
	n := b.appendToChunks(p, uncharged)
	if n == len(p) {
		return n, nil
	}
	if !b.chargeDisk(total) {
		return n, errShare
	}
	err := b.appendToFile(p[n:])
	if err == nil {
		return len(p), nil
	}
	b.space.warn(err)
	if total <= budget.Small && b.file == nil {
		return n + b.appendToChunks(p[n:], budget.Small), nil
	}
	return n, errDisk
}

// appendToChunks returns how much there was memory for. A buffer needs no loan up to the size free.
func (b *Buffer) appendToChunks(p []byte, free int) (n int) {
	for b.file == nil && n < len(p) && b.makeRoom(len(p)-n, free) {
		last := &b.chunks[len(b.chunks)-1]
		fits := min(len(p)-n, cap(*last)-len(*last))
		*last = append(*last, p[n:n+fits]...)
		n += fits
		b.size += int64(fits)
	}
	return n
}

// makeRoom sees that the last chunk is not full, and returns false if there is no memory for that.
func (b *Buffer) makeRoom(wanted, free int) bool {
	if last := len(b.chunks) - 1; last >= 0 && len(b.chunks[last]) < cap(b.chunks[last]) {
		return true
	}
	size := min(max(b.Len(), wanted), largestChunk)
	if b.Len() < free {
		size = min(size, free-b.Len())
	} else if loan, ok := b.space.memory.Try(b.owner, int64(size)); ok {
		b.loans = append(b.loans, loan)
	} else {
		return false
	}
	b.chunks = append(b.chunks, make([]byte, 0, size))
	return true
}

// chargeDisk leaves the buffer's own bytes out of its owner's share, so that even the largest answer can be sent.
func (b *Buffer) chargeDisk(total int64) bool {
	s := b.space
	s.mu.Lock()
	defer s.mu.Unlock()
	others := s.onDisk[b.owner] - b.onDisk
	if total > budget.Small && others >= s.limits.Disk {
		return false
	}
	s.onDisk[b.owner], b.onDisk = others+total, total
	return true
}

func (b *Buffer) appendToFile(p []byte) error {
	if b.file == nil {
		if err := b.moveToFile(); err != nil {
			return err
		}
	}
	if _, err := b.file.Write(p); err != nil {
		return err
	}
	b.size += int64(len(p))
	return nil
}

func (b *Buffer) moveToFile() error {
	b.space.mu.Lock()
	dir := b.space.limits.Dir
	b.space.mu.Unlock()
	file, err := os.CreateTemp(dir, ".tcdn-transfer-*")
	if err != nil {
		return err
	}
	// A file with no name leaves nothing behind after a crash. Where an open one cannot be removed, discard does it.
	_ = os.Remove(file.Name())
	if _, err := io.Copy(file, b.Reader()); err != nil {
		discard(file)
		return err
	}
	b.file = file
	b.dropChunks()
	return nil
}

func discard(file *os.File) {
	// Nothing in it is wanted, and it has usually been removed already.
	_ = file.Close()
	_ = os.Remove(file.Name())
}

func (b *Buffer) dropChunks() {
	for i := range b.loans {
		b.loans[i].Return()
	}
	b.chunks, b.loans = nil, nil
}

// Reader reads from the start. The buffer must not change meanwhile.
func (b *Buffer) Reader() io.Reader {
	if b.file != nil {
		return io.NewSectionReader(b.file, 0, b.size)
	}
	readers := make([]io.Reader, len(b.chunks))
	for i, chunk := range b.chunks {
		readers[i] = bytes.NewReader(chunk)
	}
	return io.MultiReader(readers...)
}

// Take returns the bytes and empties the buffer. The caller must have reserved the memory for them.
func (b *Buffer) Take() ([]byte, error) {
	defer b.Reset()
	if len(b.chunks) == 1 {
		return b.chunks[0], nil
	}
	all := make([]byte, b.size)
	_, err := io.ReadFull(b.Reader(), all)
	return all, err
}

// Reset empties the buffer, and gives back its memory and its file.
func (b *Buffer) Reset() {
	b.dropChunks()
	if b.file != nil {
		discard(b.file)
	}
	if b.onDisk > 0 {
		b.chargeDisk(0)
	}
	b.file, b.size = nil, 0
}
