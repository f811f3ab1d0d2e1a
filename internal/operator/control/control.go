// Package control keeps the config in force in step with its files, with the stored customers and with the other replicas.
//
// The files are read only at a start or a reload. A change of customers is checked against them as they
// were then, so that a file which is being edited, or has gone missing, neither takes effect nor stands in the way.
//
// Its invariants:
//
//   - A change of customers is stored only if the whole config passes with it, and in one commit with its audit entry.
//   - A customer that does not pass at some replica is left out there, and takes no other down.
//   - Once a change or a reload has been answered, no replica accepts a trigger before it has heeded that.
package control

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"go.uber.org/zap"

	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/format/yamlfile"
	"github.com/tcdn/tcdn/internal/operator/audit"
	"github.com/tcdn/tcdn/store"
)

// Node is what a Plane needs of the process that it is in.
type Node struct {
	Store *store.Store
	Log   *zap.Logger
	// Name and Version are for the list of replicas.
	Name, Version string
	// Check refuses files that cannot be put in force while the process runs.
	Check func(*config.Config) error
	// Apply puts a config in force, or returns an error and keeps the old one.
	Apply func(*config.Config, store.Edition) error
	// Reloaded is told of each reading of the files after the first.
	Reloaded func(refused bool)
}

// Plane is one process's. It is safe for concurrent use.
type Plane struct {
	Node
	masks config.Masks
	state atomic.Pointer[state]
	// trouble says why the stored customers could not be put in force, while that is so.
	trouble atomic.Pointer[string]
	last    atomic.Pointer[Reload]
	// heeded is the last of the store's Reloads for which this process has read its files.
	heeded atomic.Int64
	// refused is the last of the store's Customers that has not passed with its files.
	refused atomic.Int64
	working atomic.Bool

	announcing sync.Mutex
	announced  announcement

	// turn is full from when files or customers are read until they are in force, so that an older reading never wins.
	turn chan struct{}
	// watched are the files as they were last read, in force or not. They are for whoever has the turn.
	watched config.Files

	queueing sync.Mutex
	queue    []*request
}

// state is what is in force. It never changes, though its files may be loaded only by whoever has the turn.
type state struct {
	files config.Files
	store.Edition
	customers map[string]*customer
	// leftOut has the faults of each customer that does not pass with these files.
	leftOut map[string][]string
	digest  string
}

// customer is a stored one. Its document is nil if that cannot be parsed.
type customer struct {
	store.Customer
	document *yamlfile.Attachment
}

// attachmentPrefix and a customer's name stand for its file in a problem.
const attachmentPrefix = "customer "

// Start returns the first config, which is that of some files with the stored customers. The caller puts it in force.
func Start(n Node, bare *config.Config) (*Plane, *config.Config, store.Edition, error) {
	p := &Plane{Node: n, masks: bare.Files.Masks(), turn: make(chan struct{}, 1), watched: bare.Files}
	p.state.Store(&state{files: bare.Files, Edition: store.Edition{Files: bare.Digest}})
	next, configs, err := p.withStored()
	if err != nil {
		return nil, nil, store.Edition{}, fmt.Errorf("cannot read the stored customers: %w", err)
	}
	c := bare
	if len(next.customers) > 0 {
		var faults []yamlfile.Problem
		c, faults = next.load(anyone)
		if c == nil {
			return nil, nil, store.Edition{}, fmt.Errorf("the config does not pass its checks with the stored customers: %s", faults[0])
		}
	}
	next.digest = c.Digest
	p.heeded.Store(configs.Reloads)
	p.adopt(next)
	p.Store.Heed(configs.Changes)
	return p, c, next.Edition, p.enter(next, false)
}

// takeTurn returns what gives it back.
func (p *Plane) takeTurn() func() {
	p.turn <- struct{}{}
	return p.endTurn
}

func (p *Plane) endTurn() {
	p.announce()
	<-p.turn
}

// withStored returns a copy of the state, with the customers that the store has now.
func (p *Plane) withStored() (_ *state, configs store.Configs, _ error) {
	next := *p.state.Load()
	var stored []store.Customer
	err := p.Store.View(func(tx *store.Tx) (err error) {
		if configs, err = tx.Configs(); err == nil && configs.Customers != next.Customers {
			stored, err = tx.Customers()
		}
		return err
	})
	if err != nil || configs.Customers == next.Customers {
		return &next, configs, err
	}
	known := next.customers
	next.Customers, next.customers = configs.Customers, make(map[string]*customer, len(stored))
	for _, c := range stored {
		next.customers[c.Name] = known[c.Name]
		if known[c.Name] == nil || known[c.Name].Revision != c.Revision {
			document, _ := yamlfile.Attach(attachmentPrefix+c.Name, c.Entries) // load leaves it out.
			next.customers[c.Name] = &customer{c, document}
		}
	}
	return &next, configs, nil
}

func anyone(string) bool { return true }

// load returns the state's config and its warnings, or else nil and its faults. A customer that has a
// fault is left out, if it may be, since one customer must not take the others down.
func (s *state) load(mayLeaveOut func(name string) bool) (*config.Config, []yamlfile.Problem) {
	names := slices.Sorted(maps.Keys(s.customers))
	// Of two that clash, the fault is found in the later. So the one that has changed last is loaded last.
	slices.SortStableFunc(names, func(a, b string) int { return cmp.Compare(s.customers[a].Revision, s.customers[b].Revision) })
	for s.leftOut = map[string][]string{}; ; {
		var documents []*yamlfile.Attachment
		for _, name := range names {
			if document := s.customers[name].document; document == nil {
				s.leftOut[name] = []string{attachmentPrefix + name + ": what is stored cannot be read"}
			} else if s.leftOut[name] == nil {
				documents = append(documents, document)
			}
		}
		c, problems := s.files.Load(documents...)
		if c != nil {
			s.Partial, s.digest = len(s.leftOut) > 0, c.Digest
			return c, problems
		}
		before := len(s.leftOut)
		faults := slices.DeleteFunc(problems, func(p yamlfile.Problem) bool { return p.Warning })
		for _, fault := range faults {
			if name := s.customerAt(fault); name != "" && mayLeaveOut(name) {
				s.leftOut[name] = append(s.leftOut[name], fault.String())
			}
		}
		if len(s.leftOut) == before {
			return nil, faults
		}
	}
}

// customerAt returns the name of the one that a problem is in, or "".
func (s *state) customerAt(p yamlfile.Problem) string {
	if name, attached := strings.CutPrefix(p.File, attachmentPrefix); attached && s.customers[name] != nil {
		return name
	}
	return ""
}

func (p *Plane) apply(next *state, c *config.Config) error {
	if err := p.Apply(c, next.Edition); err != nil {
		return err
	}
	p.adopt(next)
	return nil
}

func (p *Plane) adopt(next *state) {
	before := p.state.Swap(next)
	p.trouble.Store(nil)
	for name, faults := range next.leftOut {
		if before.leftOut[name] == nil {
			p.Log.Error("a stored customer is left out, so its requests are refused and its open legs wait", zap.String("customer", name), zap.Strings("problems", faults))
		}
	}
}

// followCustomers puts those that another replica has stored in force.
func (p *Plane) followCustomers() error {
	next, _, err := p.withStored()
	if err != nil || next.Customers == p.state.Load().Customers {
		return err
	}
	c, faults := next.load(anyone)
	if c != nil {
		return p.apply(next, c)
	}
	p.refused.Store(next.Customers)
	trouble := "the stored customers do not pass the checks with this replica's files: " + faults[0].String()
	if before := p.trouble.Swap(&trouble); before == nil || *before != trouble {
		p.Log.Error("the old config stays in force", zap.String("problem", trouble))
	}
	return errors.New(trouble)
}

// Follow does what other replicas ask for, until ctx is done.
func (p *Plane) Follow(ctx context.Context) {
	for ; p.Store.Replicated() && ctx.Err() == nil; p.Store.Heard().Sleep(ctx, nil) {
		configs, err := store.Read(p.Store, (*store.Tx).Configs)
		if err != nil { // The next beat comes back here.
			continue
		}
		reloads := configs.Reloads > p.heeded.Load()
		// Customers that have failed the checks would only fail them again.
		changed := configs.Customers != p.state.Load().Customers && (configs.Customers != p.refused.Load() || p.trouble.Load() == nil)
		p.working.Store(reloads || changed)
		p.announce()
		if !reloads && !changed {
			continue
		}
		end := p.takeTurn()
		if configs.Reloads > p.heeded.Load() { // It may have been this replica that asked.
			p.reload(audit.Entry{})
			p.heeded.Store(configs.Reloads)
		}
		_ = p.followCustomers() // After an error of the store, the next beat comes back here.
		p.working.Store(false)
		end()
	}
}
