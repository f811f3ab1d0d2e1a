package fleet

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/tcdn/tcdn/internal/format/text"
)

// longestAbsence is how long a node that has left is remembered.
const longestAbsence = 30 * 24 * time.Hour

// attendance is what the store remembers of a downstream's nodes. A node that leaves DNS or the config is not waited for,
// so legs end without it. It is stored before any such leg ends.
type attendance struct {
	Present []string `json:"present"`
	// Left has when each of the others was first missed.
	Left map[string]time.Time `json:"left"`
	// Owed is set from when a node returns until the purges since then have been sent again.
	Owed time.Time `json:"owed,omitzero"`
}

// update notes who is there now. A persistent cache may come back at another address, so a new one could be any node that has left.
func (a *attendance) update(origins []string, persistent bool, now time.Time) {
	maps.DeleteFunc(a.Left, func(_ string, at time.Time) bool { return now.Sub(at) > longestAbsence })
	for _, origin := range origins {
		if slices.Contains(a.Present, origin) {
			continue
		}
		_, known := a.Left[origin]
		latest := origin
		for other, at := range a.Left {
			if other != origin && (known || !persistent) {
				continue
			}
			if a.Owed.IsZero() || at.Before(a.Owed) {
				a.Owed = at
			}
			if at.After(a.Left[latest]) {
				latest = other
			}
		}
		delete(a.Left, latest)
	}
	for _, origin := range a.Present {
		if !slices.Contains(origins, origin) {
			a.Left[origin] = now
		}
	}
	a.Present = origins
}

// storeAttendance changes the stored attendance. The caller holds r.mu.
func (r *roster) storeAttendance(change func(*attendance)) error {
	if r.with.Ledger == nil {
		return nil
	}
	name, a := "nodes of "+r.config.Name, attendance{Left: map[string]time.Time{}}
	stored, err := r.with.Ledger.Recall(name)
	if err == nil && len(stored) > 0 {
		err = json.Unmarshal(stored, &a)
	}
	if err == nil {
		change(&a)
		err = r.with.Ledger.Remember(name, text.JSON(a))
	}
	if err != nil {
		return fmt.Errorf("cannot store which nodes there are: %w", err)
	}
	r.owed = a.Owed
	return nil
}

// WatchNodes implements driver.Watched.
func (r *roster) WatchNodes(ctx context.Context, catchUp func(since time.Time) error) {
	for {
		_, err := r.find(ctx)
		r.mu.Lock()
		owed, changes := r.owed, r.changes
		r.mu.Unlock()
		if !owed.IsZero() {
			err = catchUp(owed)
			if err == nil {
				err = r.clearOwed(changes)
			}
		}
		if err == nil && r.config.Discover == "" {
			return
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(rosterAge):
		}
	}
}

// clearOwed notes that a catch-up is done, unless the nodes have changed again while it ran.
func (r *roster) clearOwed(changes int) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.changes != changes {
		return nil
	}
	return r.storeAttendance(func(a *attendance) { a.Owed = time.Time{} })
}
