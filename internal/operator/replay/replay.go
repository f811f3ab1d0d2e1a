// Package replay runs retries and backfills in bulk, and reports how far each has come.
//
// A job selects its legs, and then creates a trigger for each. Its invariants:
//   - A job is in the store before Start returns, so a restart or another replica goes on with it.
//   - One replica holds a job at a time, and only the holder can save its progress.
//   - A resumed job selects again. It passes over what has been sent, and what has failed or come since it was started.
//   - A dry run stores nothing and sends nothing.
package replay

import (
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/operator/inspect"
	"github.com/tcdn/tcdn/store"
)

// Request says what a job is to send. Its fields are those of a cascade.Replay.
type Request struct {
	Downstream string    `json:"downstream"`
	Upstream   string    `json:"upstream"`
	Since      time.Time `json:"since"`
	Until      time.Time `json:"until"`
	// Causes has the keys of the causes to retry. It is empty for all.
	Causes   []string `json:"causes"`
	Backfill bool     `json:"backfill"`
	Again    bool     `json:"again"`
}

// Replay returns what the cascade is asked to select for the job with an ID.
func (q Request) Replay(id uuid.UUID) cascade.Replay {
	what := cascade.Replay{Downstream: q.Downstream, Upstream: q.Upstream, Since: q.Since, Until: q.Until, Backfill: q.Backfill, Again: q.Again, ID: id}
	if len(q.Causes) > 0 {
		what.Wanted = func(faults []store.Fault) bool { return slices.Contains(q.Causes, inspect.CauseOf(faults)) }
	}
	return what
}

// The states of a job. A dry run is Done once it has selected.
const (
	Selecting = "selecting"
	Sending   = "sending"
	Done      = "done"
	Stopped   = "stopped"
)

// Progress is a job at one moment.
type Progress struct {
	ID uuid.UUID `json:"id"`
	// Kind is retry or backfill.
	Kind       string    `json:"kind"`
	Downstream string    `json:"downstream"`
	Upstream   string    `json:"upstream,omitempty"`
	By         string    `json:"by"`
	DryRun     bool      `json:"dry-run"`
	Started    time.Time `json:"started"`
	State      string    `json:"state"`
	// Error says why it has stopped, unless it was told to.
	Error string `json:"error,omitempty"`
	// Horizon is set if it was asked of a time before the oldest receipt, and is the time from which it has missed nothing.
	Horizon time.Time `json:"horizon,omitzero"`
	// Selected counts what it is to send, and Examples are the first few of the triggers that it repeats.
	Selected int         `json:"selected"`
	Examples []uuid.UUID `json:"examples"`
	// Created counts its new triggers, and Skipped what it has passed over, by the reason.
	Created int            `json:"created"`
	Skipped map[string]int `json:"skipped"`
	// LeftOwed counts the failed purges that a retry has had to pass over.
	LeftOwed int `json:"left-owed,omitzero"`
	// Open counts the new triggers, and the earlier retries that were still open, which have not been seen to finish, and Finished the others by their state.
	Open     int                `json:"open"`
	Finished map[cdni.State]int `json:"finished"`
}

// Ended reports whether it will create no more triggers.
func (p *Progress) Ended() bool { return p.State == Done || p.State == Stopped }

// List is the jobs that are remembered, the newest first.
type List struct {
	Replays []*Progress `json:"replays"`
}

// Dismissed counts the failures that have been written off, or would be.
type Dismissed struct {
	Count  int  `json:"count"`
	DryRun bool `json:"dry-run"`
}
