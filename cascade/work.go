package cascade

import (
	"cmp"
	"context"
	"errors"
	"time"

	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cascade/internal/lane"
	"github.com/tcdn/tcdn/cascade/internal/loop"
	"github.com/tcdn/tcdn/cascade/internal/machine"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/bell"
	"github.com/tcdn/tcdn/internal/budget"
	"github.com/tcdn/tcdn/internal/exchange"
	"github.com/tcdn/tcdn/store"
)

// These functions make the requests that package machine asks for. They have no rules of their own.

// view is the machine.View of the store.
func (c *Cascade) view(read func(machine.Reader) error) error {
	return c.store.View(func(tx *store.Tx) error { return read(tx) })
}

// within returns the machine.View of a snapshot that is open.
func within(tx *store.Tx) machine.View {
	return func(read func(machine.Reader) error) error { return read(tx) }
}

// reserve returns once there is memory to read a trigger of some size, or ctx has ended.
func (c *Cascade) reserve(ctx context.Context, size uint32) budget.Loan {
	loan, _ := c.reading.Borrow(ctx, "", int64(size)*budget.Decoded)
	return loan
}

// Work implements loop.Setup.
func (s *setup) Work(ctx context.Context, j *loop.Job) []machine.Event {
	first := j.Members[0]
	asked, events := s.begin(ctx, j)
	// If tcdn is stopping, what was read may be cut short. If the lease has lapsed, the legs may be another replica's.
	if ctx.Err() != nil || first.Holder != s.store.Replica() {
		return j.Abandon()
	}
	if asked == nil {
		return events
	}
	asking := ctx
	for i := 0; asked.Call != machine.Notify && i < len(j.Members); i++ {
		asking = s.observer.Working(asking, s.topo.Named(j.Members[i].Record), j.Members[i].Leg)
	}
	answer := s.ask(asking, j, asked)
	if next := asked.Next(answer); next != nil {
		asked, answer = next, s.ask(asking, j, next)
	}
	answer, ofHealth := j.Take(asked, answer)
	if ofHealth {
		j.Slot.Report(ctx, answer, first.State().FailingSince)
	}
	for i := 0; asked.Call != machine.Notify && i < len(j.Members); i++ {
		s.logReport(j.Members[i], answer)
	}
	return j.Conclude(answer)
}

// begin holds the memory for what a job reads only until it has its request, or has to wait for a list or a mirror.
func (s *setup) begin(ctx context.Context, j *loop.Job) (*machine.Request, []machine.Event) {
	var reading budget.Loan
	defer reading.Return()
	first := j.Members[0]
	j.Now, j.View = store.Now(), s.view
	j.Reserve = func(size uint32) {
		reading.Return()
		reading = s.reserve(ctx, size)
	}
	j.Sources.Leaving = func() context.Context {
		reading.Return()
		if j.Reading == nil {
			ctx, j.Reading = s.lists.Begin(ctx, first.Record.Upstream)
		}
		return ctx
	}
	asked, events, err := j.Begin()
	if err != nil && !errors.Is(err, ErrNotFound) {
		s.log.Error("cannot read a leg", zap.Stringer("trigger", first.Trigger), zap.Error(err))
	}
	return asked, events
}

func (s *setup) ask(ctx context.Context, j *loop.Job, r *machine.Request) machine.Report {
	switch d := s.downstreams[j.To.ID]; r.Call {
	case machine.Send:
		ctx, answered := exchange.Counting(ctx)
		report := d.Driver.Send(ctx, Order(r.Order)).forRules()
		report.Requests = int(answered.Load())
		if report.Verdict == machine.Answered { // A driver may have a client of its own.
			report.Requests = max(report.Requests, 1)
		}
		return report
	case machine.Start:
		return d.Driver.Start(ctx, r.Location).forRules()
	case machine.Stop:
		return d.Driver.Cancel(ctx, r.Location, r.Path).forRules()
	case machine.Delete:
		return d.Driver.Delete(ctx, r.Location).forRules()
	case machine.Identify:
		return d.Identifier.Identify(ctx).forRules()
	case machine.ReadBack:
		return readBack(ctx, d.Verifier, ReadBack(r.Reading))
	default:
		return s.notify(ctx, j.Members[0].Record.Upstream, Notice(r.Notice))
	}
}

// readBack runs a Verifier, and reports as a Driver would.
func readBack(ctx context.Context, v Verifier, r ReadBack) machine.Report {
	var found Findings
	if v != nil { // A reload may have turned it off.
		found = v.Verify(ctx, r)
	}
	if ctx.Err() != nil { // Reads that were cut short show nothing.
		return machine.Report{Verdict: machine.Deferred, Cause: "tcdn stopped while it was reading back", Err: ctx.Err()}
	}
	return machine.Report{Status: &cdni.Status{Verified: found.Verified, Errors: found.Errors, Reason: found.Doubt}, Readings: found.Readings}
}

// notify runs a Notifier, and reports as a Driver would. A callback stays owed while its upstream has none, which may be a mistake.
func (s *setup) notify(ctx context.Context, upstream string, n Notice) machine.Report {
	if s.notifiers[upstream] == nil {
		return machine.Report{Verdict: machine.Down, Cause: "its upstream takes no callbacks now"}
	}
	err := s.notifiers[upstream].Notify(ctx, n)
	if err == nil {
		return machine.Report{}
	}
	if ctx.Err() == nil {
		s.log.Warn("callback failed", zap.Stringer("trigger", n.ID), zap.String("upstream", s.topo.UpstreamName(upstream)), zap.Error(err))
	}
	return machine.Report{Verdict: machine.Down, Cause: "the callback was not taken", Err: err}
}

// poll is that of lane.Deps.
func (c *Cascade) poll(ctx context.Context, id, location string, ask lane.Ask) (r machine.Report, open bool) {
	s := c.setup.Load()
	d := s.downstreams[id]
	if d == nil {
		return r, false
	}
	var w machine.Watch
	read := func(tx machine.Reader) (err error) {
		w, err = machine.WatchAt(tx, s.topo, id, location)
		return err
	}
	err := c.view(read)
	if err == nil && w.Strays != nil {
		err = c.loop.DoAll(w.Strays...)
	}
	if err == nil && w.Members != nil {
		first := w.Members[0]
		r = ask(first.Record.Upstream, first.State().LargeBytes, func(etag string, wait time.Duration) machine.Report {
			return d.Driver.Poll(ctx, location, etag, wait).forRules()
		}, func(r machine.Report) {
			if events := w.Conclude(s.topo, c.view, r); events != nil {
				s.logReport(first, r)
				err = cmp.Or(c.loop.DoAll(events...), c.view(read))
			}
		})
	}
	if err != nil { // The news has not been stored, so it is asked for again.
		c.log.Error("cannot record a poll", zap.String("downstream", d.Name), zap.Error(err))
		pause(ctx)
		return machine.Report{Verdict: machine.Deferred}, true
	}
	return r, w.Members != nil
}

// open is that of lane.Deps.
func (c *Cascade) open(ctx context.Context, id string) (func(location string) bool, machine.Report) {
	d := c.setup.Load().downstreams[id]
	if d == nil {
		return nil, machine.Report{Verdict: machine.Unsupported}
	}
	isOpen, r := d.Driver.Open(ctx)
	return isOpen, r.forRules()
}

func (s *setup) logReport(m machine.Member, r machine.Report) {
	id, to := zap.Stringer("trigger", m.Trigger), zap.String("downstream", s.topo.DownstreamName(m.State().Downstream))
	if r.Verdict != machine.Answered && r.Verdict != machine.Unsupported && r.Verdict != machine.Unfinished {
		s.log.Warn("request failed", to, id, zap.Bool("retry", r.TryAgain()), zap.String("cause", r.Cause), zap.Error(r.Err))
	} else if entry := s.log.Check(zap.DebugLevel, "request answered"); entry != nil && r.Status != nil {
		entry.Write(to, id, zap.String("state", string(r.Status.State)))
	}
}

// pause waits a second before something is tried again. It returns false if ctx ends first.
func pause(ctx context.Context) bool { return bell.Pause(ctx, time.Second) }
