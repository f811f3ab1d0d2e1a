package control

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/tcdn/tcdn/internal/bell"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/format/yamlfile"
	"github.com/tcdn/tcdn/internal/operator/audit"
	"github.com/tcdn/tcdn/store"
)

// Reload is how a reading of the config's files has gone.
type Reload struct {
	At      time.Time `json:"at"`
	Refused bool      `json:"refused"`
	// Problems has those that it was refused for, and then the warnings.
	Problems []string `json:"problems"`
	// Replicas is for a reload that was asked of them all.
	Replicas []Replica `json:"replicas,omitempty"`
}

// LastReload returns nil until there has been one.
func (p *Plane) LastReload() *Reload { return p.last.Load() }

// ReloadAll has every replica read its files, and waits a while for them all. by says who has asked.
func (p *Plane) ReloadAll(ctx context.Context, by audit.Entry) *Reload {
	end := p.takeTurn()
	var round int64
	var err error
	if p.Store.Replicated() { // The others read theirs meanwhile.
		err = p.Store.Update(func(tx *store.Tx) error {
			return tx.ChangeConfigs(func(c *store.Configs) error {
				c.Reloads++
				round = c.Reloads
				return nil
			})
		})
	}
	r := *p.reload(by)
	if err == nil {
		p.heeded.Store(round)
	}
	end()
	if err == nil && p.Store.Replicated() {
		r.Replicas, err = p.conclude(ctx, store.Changes{Reloads: round})
	}
	if err != nil {
		r.Refused, r.Problems = true, append(slices.Clip(r.Problems), "the other replicas may not have been told to reload: "+err.Error())
	}
	return &r
}

// reload is for whoever has the turn. With no one in by, it is not audited, since another replica has done that.
func (p *Plane) reload(by audit.Entry) *Reload {
	p.watched = p.watched.Again()
	bare, problems := p.watched.Load()
	var faults, warnings []string
	if bare != nil {
		var err error
		if problems, err = p.replaceFiles(bare, problems); err != nil {
			faults = append(faults, err.Error())
		}
	}
	for _, problem := range problems {
		if problem.Warning {
			warnings = append(warnings, problem.String())
		} else {
			faults = append(faults, problem.String())
		}
	}
	r := &Reload{At: time.Now(), Refused: faults != nil, Problems: slices.Concat(faults, warnings)}
	p.last.Store(r)
	p.Reloaded(r.Refused)
	by.Action = "reload"
	if r.Refused {
		by.Detail = "refused: " + faults[0]
		p.Log.Error("reload refused; the old config stays in force", zap.Strings("problems", r.Problems))
	} else {
		p.Log.Info("reloaded", zap.Strings("warnings", warnings))
	}
	if by.Who != "" {
		p.trail().Add(by)
	}
	return r
}

func (p *Plane) trail() audit.Trail { return audit.Trail{Store: p.Store, Log: p.Log} }

// Put is a reload of this process alone, from files that the caller has read.
func (p *Plane) Put(bare *config.Config) error {
	defer p.takeTurn()()
	problems, err := p.replaceFiles(bare, nil)
	if i := slices.IndexFunc(problems, func(p yamlfile.Problem) bool { return !p.Warning }); i >= 0 {
		return errors.New(problems[i].String())
	}
	return err
}

// replaceFiles takes the config of the files alone with its warnings, and returns the problems that they have with the stored customers.
func (p *Plane) replaceFiles(bare *config.Config, problems []yamlfile.Problem) ([]yamlfile.Problem, error) {
	if err := p.Check(bare); err != nil {
		return problems, err
	}
	before := p.state.Load()
	next, _, err := p.withStored()
	if err != nil {
		return problems, fmt.Errorf("cannot read the stored customers: %w", err)
	}
	c := bare
	next.files, next.Files, next.digest, next.leftOut, next.Partial = bare.Files, bare.Digest, bare.Digest, nil, false
	if len(next.customers) > 0 {
		// New files must not cost a customer that is being served.
		served := func(name string) bool {
			return before.customers[name] == next.customers[name] && before.leftOut[name] == nil
		}
		c, problems = next.load(func(name string) bool { return !served(name) })
		if c == nil {
			return problems, nil
		}
	}
	if err := p.enter(next, next.Files != before.Files); err != nil {
		return problems, err
	}
	return problems, p.apply(next, c)
}

// knownFiles is how many digests the store remembers.
const knownFiles = 32

// enter tells the store of the files that are about to be in force. They are the newest if they have just been changed, if
// no replica has had them before, or if they were written after the newest came. So a replica that restarts with old files stays behind.
func (p *Plane) enter(s *state, changed bool) error {
	if !p.Store.Replicated() {
		return nil
	}
	return p.Store.Update(func(tx *store.Tx) error {
		return tx.ChangeConfigs(func(c *store.Configs) error {
			if i := slices.Index(c.Files, s.Files); i < 0 || i < len(c.Files)-1 && (changed || s.files.Modified().After(c.Since.Time())) {
				older := slices.DeleteFunc(c.Files, func(digest string) bool { return digest == s.Files })
				c.Files, c.Since = append(older[max(len(older)-knownFiles, 0):], s.Files), store.Now()
			}
			return nil
		})
	})
}

// watchRound is how often Watch looks.
const watchRound = time.Second

// Watch reloads this process when its files have changed, and have then rested for a round. It lasts until ctx is done.
func (p *Plane) Watch(ctx context.Context) {
	customers := p.state.Load().Customers
	for due := false; bell.Pause(ctx, watchRound); {
		end := p.takeTurn()
		changed := p.watched.Changed()
		if now, last := p.state.Load().Customers, p.last.Load(); now != customers { // The files may have been refused for a customer that has now gone.
			customers, changed = now, changed || last != nil && last.Refused
		}
		if due && !changed {
			p.reload(audit.Entry{Who: "(serve --watch)"})
		}
		due = changed
		end()
	}
}
