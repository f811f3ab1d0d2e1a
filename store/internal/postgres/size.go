package postgres

import (
	"sync"
	"sync/atomic"
	"time"
)

// measured is the size of the triggers when they were last added up. The size of a table
// would be quicker to learn, but it does not shrink when triggers expire.
type measured struct {
	bytes atomic.Int64
	// mu is held to measure, and guards next.
	mu   sync.Mutex
	next time.Time
}

// Size implements engine.Engine. One caller at a time measures, and the others get the last result.
func (d *Database) Size() (_ int64, err error) {
	m := &d.size
	if !m.mu.TryLock() {
		return m.bytes.Load(), nil
	}
	defer m.mu.Unlock()
	if began := time.Now(); began.After(m.next) {
		var size int64
		one := session{pool: d.reads, err: d.replica.trouble()}
		one.queue(`SELECT (SELECT coalesce(sum(octet_length(value)), 0) FROM tcdn_records) + (SELECT coalesce(sum(octet_length(value)), 0) FROM tcdn_content)
			+ (SELECT coalesce(sum(octet_length(value)), 0) FROM tcdn_receipts)`).each(nil, &size)
		if err = one.once(); err == nil {
			m.bytes.Store(size)
		}
		// It reads every row, so it gets a hundredth of the time at most.
		m.next = time.Now().Add(max(100*time.Since(began), 2*time.Second))
	}
	return m.bytes.Load(), err
}
