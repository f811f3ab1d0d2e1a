package cascade

import (
	"errors"

	"github.com/google/uuid"
	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cascade/internal/machine"
	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/loopguard"
	"github.com/tcdn/tcdn/rewrite"
	"github.com/tcdn/tcdn/store"
)

// Request is a trigger from an upstream.
type Request struct {
	Upstream string
	Trigger  *cdni.Trigger
	// Key, if set, makes a repeat of the request return the first one's trigger.
	Key string
	// Trace is kept in the Record, for the Observer.
	Trace string
	// Mark is the one that it came with, if any.
	Mark loopguard.Mark
	// Operator names the one that sends it on the upstream's behalf, if one does. It is then outside the daily cap.
	Operator string
}

// Accept stores a trigger with its legs, and returns once they are on disk. A
// trigger that cannot be carried out is no error: it is created, and failed.
// The trigger must not be changed afterwards.
func (c *Cascade) Accept(req Request) (*Resource, error) {
	r := &store.Record{Upstream: c.UpstreamID(req.Upstream), Key: req.Key, Trace: req.Trace, Via: req.Mark.Via, Operator: req.Operator}
	if req.Mark.ID != uuid.Nil {
		r.Mark = new(req.Mark.ID)
	}
	return c.accept(r, req.Trigger, nil)
}

func (c *Cascade) accept(r *store.Record, t *cdni.Trigger, repeats *machine.Repeats) (res *Resource, err error) {
	if r.ID, err = uuid.NewV7(); err != nil {
		return nil, err
	}
	heeded := c.store.Heeded() // It is read first, so that the setup is no older.
	s := c.setup.Load()
	accept, err := machine.NewAccept(s.topo, r, t, repeats)
	if err != nil {
		return nil, err
	}
	accept.Heeded = heeded
	c.store.Encode(r.ID, accept.Content)
	err = c.loop.Do(accept)
	if repeat, ok := errors.AsType[*machine.Repeat](err); ok {
		return c.get(r.Upstream, repeat.First)
	}
	if err != nil {
		return nil, err
	}
	s.observer.Accepted(s.topo.Named(r))
	c.log.Info("trigger accepted", zap.Stringer("trigger", r.ID), zap.String("upstream", s.topo.UpstreamName(r.Upstream)),
		zap.String("action", string(r.Action)), zap.Int("legs", len(r.Legs)))
	return resourceOf(s.topo, r, t, c.view)
}

// Modify changes a pending trigger, or makes it active (v2, "Modifying
// Triggers"). On an error, the trigger stays as it was.
//
// Legs that a downstream holds as pending are cancelled there and sent anew,
// which works in every dialect.
func (c *Cascade) Modify(upstream string, id uuid.UUID, change cdni.Change) error {
	var before *store.Record
	var t *cdni.Trigger
	err := c.store.View(func(tx *store.Tx) (err error) {
		if before, err = owned(tx, c.UpstreamID(upstream), id); err == nil {
			t, err = tx.Trigger(id)
		}
		return err
	})
	if err != nil {
		return err
	}
	modify, err := machine.NewModify(c.topology(), before, t, change)
	if refusal, ok := errors.AsType[*rewrite.Error](err); ok {
		return &RefusedError{refusal.Code, refusal.Cause}
	}
	if err != nil {
		return err
	}
	return c.do(modify, "trigger modified", zap.Stringer("trigger", id), zap.String("upstream", upstream))
}

// do commits an event, and logs it if that has worked.
func (c *Cascade) do(event machine.Event, message string, fields ...zap.Field) error {
	err := c.loop.Do(event)
	if err == nil {
		c.log.Info(message, fields...)
	}
	return err
}

// Cancel stops an upstream's triggers: all of them, or none if one is not
// found. path is the cdn-path that the request came by, if it had one. The wish
// is on disk when Cancel returns, and the legs stop as their downstreams answer.
func (c *Cascade) Cancel(upstream string, path []cdni.PID, ids ...uuid.UUID) error {
	return c.stop(machine.Cancel{Upstream: upstream, Path: path, IDs: ids})
}

// Delete removes a trigger at once, and goes on to stop its legs.
func (c *Cascade) Delete(upstream string, id uuid.UUID) error {
	return c.stop(machine.Cancel{Upstream: upstream, IDs: []uuid.UUID{id}, Delete: true})
}

func (c *Cascade) stop(cancel machine.Cancel) error {
	name := cancel.Upstream
	cancel.Upstream = c.UpstreamID(name)
	err := c.loop.Do(cancel)
	for i := 0; err == nil && i < len(cancel.IDs); i++ {
		c.log.Info("trigger told to stop", zap.Stringer("trigger", cancel.IDs[i]), zap.String("upstream", name), zap.Bool("deleted", cancel.Delete))
	}
	return err
}

// IDOf returns the trigger that a URL names, by its last segment. Origins are
// not compared, since a proxy in front may have given tcdn another.
func IDOf(link string) (uuid.UUID, error) { return plan.IDOf(link) }
