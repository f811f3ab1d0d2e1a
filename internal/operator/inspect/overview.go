// Package inspect reads triggers and lanes for people: who is holding a trigger
// up, and what was sent where. Its types are the JSON of the admin API.
package inspect

import (
	"sync"
	"time"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/store"
)

// Reader looks at one running node, and changes nothing.
type Reader struct {
	Store   *store.Store
	Cascade *cascade.Cascade
	// Config returns the one in force.
	Config func() *config.Config

	// reading is held to read triggers whole, so that one large trigger at a time is in memory.
	reading sync.Mutex
}

// Overview is a node and its neighbours at one moment.
type Overview struct {
	PID         cdni.PID     `json:"pid"`
	Now         time.Time    `json:"now"`
	Upstreams   []Upstream   `json:"upstreams"`
	Downstreams []Downstream `json:"downstreams"`
}

// Peer is what upstreams and downstreams have in common.
type Peer struct {
	Name string   `json:"name"`
	PID  cdni.PID `json:"pid"`
	// Backlog counts an upstream's open triggers, or a downstream's open legs.
	Backlog int `json:"backlog"`
	// Oldest is when the first of them was accepted.
	Oldest time.Time `json:"oldest,omitzero"`
	// Total counts, since the start, an upstream's accepted triggers or a
	// downstream's finished legs. A Reader leaves it zero.
	Total int64 `json:"total"`
}

// Upstream is a CDN that sends triggers.
type Upstream struct {
	Peer
	Hosts []string `json:"hosts"`
}

// Downstream is a CDN that is sent triggers, with its lane.
type Downstream struct {
	Peer
	Kind      string    `json:"kind"`
	After     []string  `json:"after,omitempty"`
	Breaker   string    `json:"breaker"`
	ShutUntil time.Time `json:"shut-until,omitzero"`
	Paused    time.Time `json:"paused-since,omitzero"`
	Trouble   string    `json:"trouble,omitempty"`
}

var openStates = []cdni.State{cdni.Pending, cdni.Active, cdni.Cancelling}

// Overview takes the same time whatever the backlog.
func (r *Reader) Overview() (*Overview, error) {
	c := r.Config()
	o := &Overview{PID: c.PID, Now: time.Now()}
	return o, r.Store.View(func(tx *store.Tx) error {
		for _, u := range c.Upstreams {
			o.Upstreams = append(o.Upstreams, Upstream{Peer{Name: u.Name, PID: u.PID, Backlog: tx.Backlog(u.Name), Oldest: oldestOpen(tx, u.Name)}, u.Hosts})
		}
		for _, d := range c.Downstreams {
			lane, err := r.Cascade.Lane(d.Name)
			if err != nil {
				continue // A reload is just removing it.
			}
			backlog, oldest := tx.OpenLegs(d.Name)
			o.Downstreams = append(o.Downstreams, Downstream{
				Peer{Name: d.Name, PID: d.PID, Backlog: backlog, Oldest: oldest.Time()},
				d.Kind, d.After, lane.Breaker, lane.ShutUntil, lane.Paused, lane.Trouble,
			})
		}
		return nil
	})
}

func oldestOpen(tx *store.Tx, upstream string) (oldest time.Time) {
	for _, state := range openStates {
		for e := range tx.InState(upstream, state) {
			if r, err := tx.Peek(e.ID); err == nil && (oldest.IsZero() || r.Created.Time().Before(oldest)) {
				oldest = r.Created.Time()
			}
			break
		}
	}
	return oldest
}
