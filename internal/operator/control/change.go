package control

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/format/yamlfile"
	"github.com/tcdn/tcdn/internal/operator/audit"
	"github.com/tcdn/tcdn/store"
)

// Change asks for one customer to be edited.
type Change struct {
	Name string
	Edit Edit
	// IfMatch and IfNoneMatch are those headers (RFC 9110). Either may be empty.
	IfMatch, IfNoneMatch string
	DryRun               bool
	By                   audit.Entry
}

// Outcome is what a Change has done or, in a dry run, would do.
type Outcome struct {
	Name string `json:"name"`
	// Result is created, changed, unchanged or removed.
	Result string `json:"result"`
	DryRun bool   `json:"dry-run,omitzero"`
	// ETag is that of the customer as it is stored now, if it is.
	ETag        string       `json:"etag,omitempty"`
	Differences []Difference `json:"differences"`
	Warnings    []string     `json:"warnings"`
	// Token is a new one. It is shown this once.
	Token    string    `json:"token,omitempty"`
	Replicas []Replica `json:"replicas,omitempty"`
}

// Lagging returns the replicas that are running, and do not have the change in force.
func (o *Outcome) Lagging() (replicas []Replica) {
	for _, r := range o.Replicas {
		if r.Silent && r.Working || r.Stuck || slices.Contains(r.LeftOut, o.Name) {
			replicas = append(replicas, r)
		}
	}
	return replicas
}

// The results of a Change.
const (
	Created   = "created"
	Changed   = "changed"
	Unchanged = "unchanged"
	Removed   = "removed"
)

// Errors that callers tell apart.
var (
	ErrPrecondition = errors.New("the customer is not as If-Match or If-None-Match expects, so someone else has changed it; read it again")
	// ErrNotInForce is for a change that has been stored.
	ErrNotInForce = errors.New("the change is stored, and not yet in force")
	errOvertaken  = errors.New("another replica has changed the customers")
)

type request struct {
	Change
	outcome Outcome
	// revision is the store's Customers with the change in it.
	revision int64
	err      error
	done     chan struct{}
}

// Change returns once the change is on disk and in force, at each replica that answers in time. Changes
// that are asked for together are checked and applied as one, since that costs the same for any number.
func (p *Plane) Change(ctx context.Context, c Change) (*Outcome, error) {
	r := &request{Change: c, done: make(chan struct{})}
	if c.DryRun {
		defer p.takeTurn()()
		p.settle([]*request{r})
		return &r.outcome, r.err
	}
	p.queueing.Lock()
	p.queue = append(p.queue, r)
	p.queueing.Unlock()
	select {
	case <-r.done:
	case p.turn <- struct{}{}:
		p.queueing.Lock()
		batch := p.queue
		p.queue = nil
		p.queueing.Unlock()
		p.settle(batch)
		p.endTurn()
		for _, r := range batch {
			close(r.done)
		}
		<-r.done // It may have been in the batch before.
	}
	if r.err == nil && p.Store.Replicated() {
		var err error
		if r.outcome.Replicas, err = p.conclude(ctx, store.Changes{Customers: r.revision}); err != nil { // The change is made, and a new token must not be lost for want of this list.
			r.outcome.Replicas = []Replica{{Name: "(the others)", Silent: true, Working: true, Condition: "the store could not be read"}}
		}
	}
	return &r.outcome, r.err
}

// settle gives each request its outcome. A batch that is refused says nothing of its members, so it is tried again in halves.
func (p *Plane) settle(batch []*request) {
	err := errOvertaken
	for len(batch) > 0 && errors.Is(err, errOvertaken) {
		err = p.try(batch)
	}
	if _, refused := errors.AsType[*Refusal](err); refused && len(batch) > 1 {
		p.settle(batch[:len(batch)/2])
		p.settle(batch[len(batch)/2:])
		return
	}
	for _, r := range batch {
		if r.err == nil {
			r.err = err
		}
	}
}

// try makes all of some changes or none, but for those that it refuses by themselves.
func (p *Plane) try(batch []*request) error {
	next, _, err := p.withStored()
	if err != nil {
		return err
	}
	inForce, base := p.state.Load(), next.Customers
	next.Customers, next.customers = base+1, maps.Collect(maps.All(next.customers))
	edited := map[string]bool{}
	var changes []*request
	for _, r := range batch {
		r.revision, r.err = base, p.edit(next, r)
		if r.err == nil && r.outcome.Result != Unchanged {
			edited[r.Name], changes = true, append(changes, r)
		}
	}
	if changes == nil {
		return p.followCustomers() // What is unchanged may have yet to come into force here.
	}
	c, problems := next.load(func(name string) bool {
		return !edited[name] && (inForce.leftOut[name] != nil || inForce.customers[name] != next.customers[name])
	})
	if c == nil {
		if len(changes) == 1 && changes[0].outcome.Result == Removed {
			return &Refusal{append([]string{"other entries depend on this customer; change those first"}, lines(problems)...)}
		}
		return &Refusal{lines(problems)}
	}
	warnings := map[string][]yamlfile.Problem{}
	for _, warning := range problems {
		warnings[next.customerAt(warning)] = append(warnings[next.customerAt(warning)], warning)
	}
	for _, r := range batch {
		r.revision, r.outcome.Warnings = next.Customers, lines(warnings[r.Name])
	}
	if changes[0].DryRun {
		return nil
	}
	if err := p.commit(next, changes); err != nil {
		return err
	}
	if err := p.apply(next, c); err != nil {
		return fmt.Errorf("%w: %w", ErrNotInForce, err)
	}
	return nil
}

// edit makes one change in a state, and fills in its outcome.
func (p *Plane) edit(s *state, r *request) (err error) {
	old := s.customers[r.Name]
	var was, is *yamlfile.Attachment
	switch {
	case r.IfMatch != "" && !matches(r.IfMatch, old.etag()), matches(r.IfNoneMatch, old.etag()):
		return ErrPrecondition
	case old != nil:
		was = old.document
	case r.Edit.needsOld:
		return ErrNoCustomer
	}
	if is, err = r.Edit.next(was); err != nil {
		return err
	}
	r.outcome = Outcome{Name: r.Name, Result: Changed, DryRun: r.DryRun, ETag: old.etag(), Differences: p.differences(was, is)}
	switch {
	case is == nil:
		r.outcome.Result = Removed
		delete(s.customers, r.Name)
	case old != nil && bytes.Equal(canonical(old.Entries), canonical(is.JSON())):
		r.outcome.Result = Unchanged
	case old == nil:
		r.outcome.Result = Created
		fallthrough
	default:
		s.customers[r.Name] = &customer{store.Customer{Name: r.Name, Revision: s.Customers, Changed: store.Now(), By: r.By.Who, Entries: is.JSON()}, is}
	}
	if !r.DryRun {
		r.outcome.ETag, r.outcome.Token = s.customers[r.Name].etag(), r.Edit.token
	}
	return nil
}

// canonical has the members in one order, since a portal may write them in any.
func canonical(entries []byte) []byte {
	value := jsontext.Value(bytes.Clone(entries))
	_ = value.Format(jsontext.ReorderRawObjects(true)) // What is not JSON stays as it is.
	return value
}

// matches reports whether a header lists the ETag of a customer, which is empty if there is none. A proxy may have made it weak.
func matches(header, etag string) bool {
	return etag != "" && slices.ContainsFunc(strings.Split(header, ","), func(listed string) bool {
		listed = strings.TrimPrefix(strings.TrimSpace(listed), "W/")
		return listed == "*" || strings.Trim(listed, `"`) == strings.Trim(etag, `"`)
	})
}

// commit stores some changes with their audit entries.
func (p *Plane) commit(next *state, changes []*request) error {
	var entries []audit.Entry
	for _, r := range changes {
		var keys []string
		for _, d := range r.outcome.Differences {
			keys = append(keys, d.Key)
		}
		e := r.By
		e.Action, e.Target, e.Detail = r.Edit.action, r.Name, r.outcome.Result
		if e.Detail == Changed && keys != nil {
			e.Detail += " " + text.Few(slices.Compact(keys))
		}
		entries = append(entries, e)
	}
	return p.trail().AddWith(entries, func(tx *store.Tx) error {
		return tx.ChangeConfigs(func(c *store.Configs) error {
			c.Customers++
			if c.Customers != next.Customers {
				return errOvertaken
			}
			for _, r := range changes {
				if kept := next.customers[r.Name]; kept != nil {
					tx.PutCustomer(kept.Customer)
				} else {
					tx.PutCustomer(store.Customer{Name: r.Name})
				}
			}
			return nil
		})
	})
}
