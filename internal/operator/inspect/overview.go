// Package inspect reads triggers and lanes for people: who is holding a trigger
// up, and what was sent where. Its types are the JSON of the admin API.
//
// Its invariants:
//   - It changes no record, leg or breaker.
//   - A tenant is shown only its own triggers, and no more of them than its statuses would tell it.
//   - A URL is called purged only if that is complete at every downstream that serves it, and a verdict is good only on evidence.
//   - A search, a dry run and a tree each have a budget, and say so when it has cut them short.
package inspect

import (
	"time"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/operator/control"
	"github.com/tcdn/tcdn/store"
)

// Reader looks at one running node, and changes nothing. Search and Trigger
// read triggers whole, so the caller bounds how many of them run at once.
type Reader struct {
	Store   *store.Store
	Cascade *cascade.Cascade
	// Config returns the one in force.
	Config  func() *config.Config
	Control *control.Plane

	walks walks
}

// Overview is a node and its neighbours at one moment.
type Overview struct {
	PID         cdni.PID     `json:"pid"`
	Now         time.Time    `json:"now"`
	Verdict     Verdict      `json:"verdict"`
	Upstreams   []Upstream   `json:"upstreams"`
	Downstreams []Downstream `json:"downstreams"`
	// Store, Reload and Replicas are not a tenant's to see.
	Store    *Space            `json:"store,omitzero"`
	Reload   *control.Reload   `json:"reload,omitzero"`
	Replicas []control.Replica `json:"replicas,omitempty"`
	// You is who has asked. A Reader leaves it zero.
	You Caller `json:"you"`
	// Tallies has those of every place by its name, tcdn's own and removed downstreams too. A tenant has none.
	Tallies map[string]store.Tally `json:"-"`

	// counted is set once the store's counters have been read.
	counted bool
}

// Caller is who makes a request of the admin API. A tenant's Name is that of its upstream.
type Caller struct {
	Name string      `json:"name"`
	Role config.Role `json:"role"`
}

// Tenant returns the upstream that it is confined to, or "".
func (c Caller) Tenant() string {
	if c.Role.Has(config.AsViewer) {
		return ""
	}
	return c.Name
}

// Space is the bytes in the store.
type Space struct {
	Bytes int64 `json:"bytes"`
	// Quota is zero for none.
	Quota int64 `json:"quota,omitzero"`
	// Receipts is the bytes that receipts take.
	Receipts int64 `json:"receipts"`
	Writable bool  `json:"writable"`
}

// Peer is what upstreams and downstreams have in common.
type Peer struct {
	Name string   `json:"name"`
	PID  cdni.PID `json:"pid"`
	// Backlog counts an upstream's open triggers, or a downstream's open legs.
	Backlog int `json:"backlog"`
	// Oldest is when the first of them was accepted.
	Oldest time.Time `json:"oldest,omitzero"`
	// Failed counts an upstream's triggers, or a downstream's legs, whose failure has been neither retried nor dismissed.
	Failed int     `json:"failed"`
	Health Finding `json:"health"`
	// Total counts, since the start, an upstream's accepted triggers or a
	// downstream's finished legs. A Reader leaves it zero.
	Total int64 `json:"total"`
}

// Upstream is a CDN that sends triggers.
type Upstream struct {
	Peer
	Hosts []string `json:"hosts"`
	// DailyItems is its cap, if it has one, and ItemsToday how much of that it has used.
	DailyItems int   `json:"daily-items,omitzero"`
	ItemsToday int64 `json:"items-today,omitzero"`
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

// Overview takes the same time whatever the backlog. Its counts are of one snapshot of the store.
func (r *Reader) Overview() (*Overview, error) {
	c := r.Config()
	o := newOverview(c)
	size, err := r.Store.Size()
	if err == nil {
		o.Replicas, err = r.Control.Replicas()
	}
	if err != nil {
		return o, err
	}
	o.Store, o.Reload = &Space{Bytes: size, Quota: int64(c.Limits.Store), Writable: r.Store.Check() == nil}, r.Control.LastReload()
	return o, r.judged(o, func(tx *store.Tx) {
		tx.LoadCounts(r.Cascade.Peers(), store.At(o.Now).Day())
		o.Tallies, o.Store.Receipts = r.Cascade.Tallies(tx), tx.ReceiptBytes()
		for i := range c.Upstreams {
			o.Upstreams = append(o.Upstreams, r.upstreamOf(tx, &c.Upstreams[i]))
		}
		for _, d := range c.Downstreams {
			lane, err := r.Cascade.Lane(d.Name)
			if err != nil {
				continue // A reload is just removing it.
			}
			backlog, oldest := tx.OpenLegs(r.Cascade.DownstreamID(d.Name))
			o.Downstreams = append(o.Downstreams, Downstream{
				Peer{Name: d.Name, PID: d.PID, Backlog: backlog, Oldest: oldest.Time(), Failed: o.Tallies[d.Name].Failed},
				d.Kind, d.After, lane.Breaker, lane.ShutUntil, lane.Paused, lane.Trouble,
			})
		}
	})
}

// judged has count fill an overview in, and then gives it a verdict. It has none if the store cannot be read.
func (r *Reader) judged(o *Overview, count func(*store.Tx)) error {
	err := r.Store.View(func(tx *store.Tx) error {
		count(tx)
		return nil
	})
	if err == nil {
		o.counted = true
		o.judge()
	}
	return err
}

func newOverview(c *config.Config) *Overview { return &Overview{PID: c.PID, Now: time.Now()} }

func (r *Reader) upstreamOf(tx *store.Tx, u *config.Upstream) Upstream {
	id := r.Cascade.UpstreamID(u.Name)
	p := Peer{Name: u.Name, PID: u.PID, Backlog: tx.Backlog(id), Failed: tx.UnsettledTriggers(id)}
	if p.Backlog > 0 {
		p.Oldest = oldestOpen(tx, id)
	}
	shown := Upstream{Peer: p, Hosts: u.Hosts, DailyItems: u.DailyItems}
	if u.DailyItems > 0 {
		shown.ItemsToday, _ = tx.Asked(id, store.Now().Day()) // An error fails the transaction.
	}
	return shown
}

// OpenLegs counts those of every downstream.
func (r *Reader) OpenLegs() (sum int, _ error) {
	err := r.Store.View(func(tx *store.Tx) error {
		tx.LoadCounts(store.Peers{Downstreams: r.Cascade.Peers().Downstreams}, 0)
		for _, d := range r.Config().Downstreams {
			count, _ := tx.OpenLegs(r.Cascade.DownstreamID(d.Name))
			sum += count
		}
		return nil
	})
	return sum, err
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
