package control

import (
	"bytes"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/tcdn/tcdn/internal/bell"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/store"
)

// Replica is one process, as it has last described itself.
type Replica struct {
	ID      int64  `json:"id"`
	Name    string `json:"name"`
	Version string `json:"version"`
	// Digest is that of its config, stored customers included. It is empty until it has said.
	Digest string `json:"digest"`
	// Condition has the rest in words.
	Condition string `json:"condition"`
	// This is set for the one that answers.
	This bool `json:"this,omitzero"`
	// Behind is set if a newer config has been put in force at another.
	Behind bool `json:"behind,omitzero"`
	// Silent is set if it has yet to say how the last reload or change of customers has gone there.
	Silent bool `json:"silent,omitzero"`
	// Working is set while it is putting one in force.
	Working bool `json:"working,omitzero"`
	// Refused is the first fault of the last reload or change of customers, if it has kept its old config for that.
	Refused string `json:"refused,omitempty"`
	// Stuck is set if that was a change of customers. It then takes none until its files are mended.
	Stuck bool `json:"stuck,omitzero"`
	// LeftOut names the first few of the stored customers that do not pass with its files.
	LeftOut []string `json:"left-out,omitempty"`
}

func (r *Replica) condition() string {
	switch {
	case r.Silent && r.Working:
		return "still putting it in force"
	case r.Silent:
		return "has not answered; it accepts no trigger until it has caught up"
	case r.Refused != "":
		return "has kept its old config: " + r.Refused
	case r.LeftOut != nil:
		return "leaves out " + text.Few(r.LeftOut)
	case r.Behind:
		return "behind: another has had a newer config"
	}
	return "up to date"
}

// Agree reports whether replicas have the same config, as far as they have said, and that is the newest.
func Agree(replicas []Replica) bool {
	said := slices.DeleteFunc(slices.Clone(replicas), func(r Replica) bool { return r.Digest == "" })
	return !slices.ContainsFunc(said, func(r Replica) bool { return r.Behind || r.Digest != said[0].Digest })
}

// description is what a replica keeps in the store.
type description struct {
	Replica   `json:",embed"`
	Files     string `json:"files"`
	Customers int64  `json:"customers"`
	Reloads   int64  `json:"reloads"`
	// Tried is the last change of customers that it has refused.
	Tried int64 `json:"tried,omitzero"`
}

const namedLeftOut = 20

func (p *Plane) describe() description {
	s := p.state.Load()
	d := description{Replica: Replica{Name: p.Name, Version: p.Version, Digest: s.digest, Working: p.working.Load()}, Files: s.Files, Customers: s.Customers, Reloads: p.heeded.Load(), Tried: p.refused.Load()}
	d.LeftOut = slices.Sorted(maps.Keys(s.leftOut))
	if len(d.LeftOut) > namedLeftOut {
		d.LeftOut = d.LeftOut[:namedLeftOut]
	}
	if trouble := p.trouble.Load(); trouble != nil {
		d.Refused, d.Stuck = *trouble, true
	} else if last := p.last.Load(); last != nil && last.Refused {
		d.Refused = last.Problems[0]
	}
	return d
}

type announcement struct {
	id   int64
	data []byte
}

// announce tells the others how this replica stands, if that or its ID has changed. If it cannot, it is tried at the next beat.
func (p *Plane) announce() {
	if !p.Store.Replicated() {
		return
	}
	p.announcing.Lock()
	defer p.announcing.Unlock()
	d := p.describe()
	// This comes before the others are told, since their answer makes the change a condition of accepting triggers.
	p.Store.Heed(store.Changes{Customers: max(d.Customers, d.Tried), Reloads: d.Reloads})
	if data := text.Value(d); p.announced.id != p.Store.Replica() || !bytes.Equal(data, p.announced.data) {
		if id, err := p.Store.Announce(data); err == nil {
			p.announced = announcement{id, data}
		}
	}
}

// Replicas returns all that are running, the oldest first. On a file, that is this process alone.
func (p *Plane) Replicas() ([]Replica, error) {
	configs, err := store.Read(p.Store, (*store.Tx).Configs)
	if err != nil {
		return nil, err
	}
	return p.replicas(configs.Reloads, configs.Customers)
}

// replicas takes the reload and the change of customers of which each should have said something.
func (p *Plane) replicas(reload, customers int64) (all []Replica, err error) {
	said := map[int64][]byte{}
	var configs store.Configs
	if p.Store.Replicated() {
		if said, err = p.Store.Announcements(); err == nil {
			configs, err = store.Read(p.Store, (*store.Tx).Configs)
		}
	}
	if err != nil {
		return nil, err
	}
	own := p.Store.Replica()
	said[own] = text.Value(p.describe())
	for _, id := range slices.Sorted(maps.Keys(said)) {
		var d description
		_ = json.Unmarshal(said[id], &d) // One that has said nothing has no digest.
		d.ID, d.This = id, id == own
		d.Behind = configs.Supersedes(store.Edition{Files: d.Files, Customers: d.Customers})
		d.Silent = d.Digest == "" || d.Reloads < reload || max(d.Customers, d.Tried) < customers
		d.Condition = d.condition()
		all = append(all, d.Replica)
	}
	return all, nil
}

// patience is how long a replica that is Working is waited for. One that shows no sign within
// a beat and a half is not waited for: it has died, is frozen or cannot reach the store.
const patience = 15 * time.Second

// conclude waits for the replicas to heed a reload or a change of customers. It then has the store refuse
// the triggers of any that has not, so that from the answer on, no trigger is planned without that change.
func (p *Plane) conclude(ctx context.Context, done store.Changes) ([]Replica, error) {
	all, err := p.await(context.WithoutCancel(ctx), done.Reloads, done.Customers)
	if err != nil {
		return nil, err
	}
	configs, err := store.Read(p.Store, (*store.Tx).Configs)
	if err != nil || configs.Reported.Covers(done) { // It has been done for another of the same batch.
		return all, err
	}
	return all, p.Store.Update(func(tx *store.Tx) error {
		return tx.ChangeConfigs(func(c *store.Configs) error {
			c.Reported = store.Changes{Customers: max(c.Reported.Customers, done.Customers), Reloads: max(c.Reported.Reloads, done.Reloads)}
			return nil
		})
	})
}

// await returns the replicas once none is Silent, or when it has run out of patience.
func (p *Plane) await(ctx context.Context, reload, customers int64) ([]Replica, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	grace := max(p.Store.Beat()*3/2, time.Second)
	for rest, sign := 5*time.Millisecond, time.Now(); ; rest = min(rest*3/2, 50*time.Millisecond) {
		all, err := p.replicas(reload, customers)
		if slices.ContainsFunc(all, func(r Replica) bool { return r.Silent && r.Working }) {
			sign = time.Now()
		}
		if err == nil && !slices.ContainsFunc(all, func(r Replica) bool { return r.Silent }) || time.Since(sign) > grace || !bell.Pause(ctx, rest) {
			return all, err
		}
	}
}
