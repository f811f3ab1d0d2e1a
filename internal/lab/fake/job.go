package fake

import "time"

// job is an operation. It takes effect only when it ends.
type job struct {
	ID      int
	Created time.Time
	// Key is the caller's name for it, or a fake's own note.
	Key           string
	Values        []string
	Done, Aborted bool

	due     time.Time
	selects func(cacheKey) bool
}

func (c *CDN) finishJobs() {
	for _, j := range c.jobs {
		if !j.Done && !j.due.After(time.Now()) {
			j.Done = true
			if !j.Aborted {
				c.evict(false, j.selects)
			}
		}
	}
}
