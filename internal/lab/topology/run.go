package topology

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/operator/inspect"
	"github.com/tcdn/tcdn/internal/operator/remote"
)

// Result is how a whole lab went.
type Result struct {
	Lab      string     `json:"lab"`
	Passed   bool       `json:"passed"`
	Triggers []*Outcome `json:"triggers"`
}

// Outcome is how one trigger went.
type Outcome struct {
	Name   string         `json:"name"`
	From   string         `json:"from"`
	Action cdni.Action    `json:"action"`
	Items  []inspect.Item `json:"items"`
	// State is as its upstream saw it last. It is empty if a node never took it.
	State cdni.State `json:"state"`
	// Reason says why it is not finished, if it is not.
	Reason string `json:"reason,omitempty"`
	// Errors have nodes by their names.
	Errors   []remote.Error `json:"errors"`
	Seconds  float64        `json:"seconds"`
	Flow     []*Hop         `json:"flow"`
	Sequence []Step         `json:"sequence"`
	Checks   []Check        `json:"checks"`

	// prepared is when the lab turned to it, and to those that are concurrent with it.
	prepared time.Time
}

func (o *Outcome) passed() bool {
	return !slices.ContainsFunc(o.Checks, func(c Check) bool { return !c.Passed })
}

// Run sends the triggers one by one, or together where they are concurrent, and tells each
// how each went. If ctx ends first, the result has not passed.
func (l *Lab) Run(ctx context.Context, each func(number int, o *Outcome)) *Result {
	r := &Result{Lab: l.name, Passed: true}
	for i := 0; i < len(l.Triggers) && ctx.Err() == nil; {
		group := []*Trigger{&l.Triggers[i]}
		for i++; i < len(l.Triggers) && l.Triggers[i].Concurrent; i++ {
			group = append(group, &l.Triggers[i])
		}
		for _, o := range l.try(ctx, group) {
			r.Triggers = append(r.Triggers, o)
			r.Passed = r.Passed && o.passed()
			each(len(r.Triggers), o)
		}
	}
	r.Passed = r.Passed && ctx.Err() == nil
	return r
}

// worseLast orders states by which speaks for a trigger that went to several nodes.
var worseLast = []cdni.State{cdni.Complete, cdni.Processed, cdni.Failed, cdni.Cancelled, cdni.Pending, cdni.Active, cdni.Cancelling, ""}

// arrival is where a trigger has been taken, once it has been.
type arrival struct {
	// done is closed when each of its first nodes has taken or refused it. keys and urls are by its sender's links.
	done       chan struct{}
	keys, urls []string
}

// try judges the triggers of a group once they have all ended.
func (l *Lab) try(ctx context.Context, group []*Trigger) []*Outcome {
	outcomes, objects, prepared := make([]*Outcome, len(group)), l.stock(group), time.Now()
	for _, r := range l.running {
		r.faults.Restart()
	}
	for i, t := range group {
		o := &Outcome{Name: t.Name, From: t.From, Action: t.Action, Items: inspect.ItemsOf(l.specsOf(t)...), State: cdni.Complete, prepared: prepared}
		outcomes[i], o.Checks = o, slices.Concat(l.judgeMetadata(ctx, t, true), l.change(ctx, t), l.visit(ctx, t))
		links := len(l.byName[t.From].To)
		l.taken[t] = &arrival{make(chan struct{}), make([]string, links), make([]string, links)}
	}
	l.recorder.cut()
	endRestarts := l.beginRestarts()

	began, delay, sendings := time.Now(), time.Duration(0), make([][]sending, len(group))
	var wg sync.WaitGroup
	for i, t := range group {
		delay += t.Delay
		at := began.Add(delay)
		wg.Go(func() { sendings[i] = l.sendAt(ctx, at, t, outcomes[i]) })
	}
	wg.Wait()

	all := l.recorder.cut()
	for i, t := range group {
		o, hops := outcomes[i], all
		if len(group) > 1 {
			hops = causedBy(l.taken[t].keys, all)
		}
		o.Flow, o.Sequence = l.tree(hops), sequenceOf(hops, began)
		o.Checks = slices.Concat(o.Checks, l.judge(t, o, hops, objects[i]), l.judgeMetadata(ctx, t, false), l.judgeAdverts(ctx, t), l.judgeLogs(ctx, t))
	}
	// This comes after the judging, so that a cache which was still at work when its trigger ended gets no time to finish.
	outcomes[0].Checks = append(outcomes[0].Checks, endRestarts()...)
	for _, s := range slices.Concat(sendings...) {
		if s.URL != "" && !s.State.Finished() {
			_, _ = s.server.Stop(ctx, s.Trigger) // So that it does not spill into the next. It has been judged.
		}
	}
	return outcomes
}

// sendAt sends a trigger to each of its first nodes, follows it, and puts in o how it ended.
func (l *Lab) sendAt(ctx context.Context, at time.Time, t *Trigger, o *Outcome) []sending {
	pause(ctx, time.Until(at))
	from, own := l.byName[t.From], l.taken[t]
	sendings := make([]sending, len(from.To))
	ctx, cancel := context.WithTimeout(ctx, t.Within)
	defer cancel()
	var sent, followed sync.WaitGroup
	for i := range from.To {
		sent.Add(1)
		followed.Go(func() {
			own.keys[i] = uuid.NewString()
			sendings[i] = l.send(ctx, t, from, i)
			own.urls[i] = sendings[i].URL
			sent.Done()
			sendings[i].follow(ctx, t.CancelAfter)
		})
	}
	sent.Wait()
	close(own.done)
	followed.Wait()
	o.Seconds = time.Since(at).Seconds()
	for _, s := range sendings {
		if slices.Index(worseLast, s.State) >= slices.Index(worseLast, o.State) {
			o.State, o.Reason = s.State, s.Reason
		}
		for _, e := range s.Errors {
			e.CDN = cdni.PID(l.nameOf(e.CDN))
			o.Errors = append(o.Errors, e)
		}
	}
	return sendings
}

// sending is a trigger at the first node on its way.
type sending struct {
	*remote.Trigger
	server *remote.Server
}

// send takes the index of one of the sender's links. The sending has no server if the trigger was not taken.
func (l *Lab) send(ctx context.Context, t *Trigger, from *Node, link int) sending {
	by := from.To[link]
	to := l.running[by.Node]
	client := &cdni.Client{Root: to.rootFor(by.Dialect), Token: tokenOf(from), Transport: l.transport}
	if to.Kind == external {
		var err error
		if client, err = to.link().Client(); err != nil {
			return sending{Trigger: &remote.Trigger{Reason: err.Error()}}
		}
	}
	client.Dialect, client.Transport = by.Dialect, l.tap(from, by, client.Transport)
	server := &remote.Server{Client: client}
	for _, name := range append(slices.Clip(t.Path), from.Name) {
		server.Path = append(server.Path, l.pidOf(name))
	}
	var prerequisites []string
	for i := 0; &l.Triggers[i] != t; i++ {
		if earlier := &l.Triggers[i]; earlier.From == t.From && slices.Contains(t.WaitsFor, earlier.Name) {
			<-l.taken[earlier].done // That ends within its own time.
			prerequisites = append(prerequisites, l.taken[earlier].urls[link])
		}
	}
	trigger := &cdni.Trigger{Action: t.Action, Specs: l.specsOf(t), Labels: t.Labels, Extensions: t.extensions(prerequisites, time.Now())}
	sent, err := sendWithRetry(ctx, server, trigger, l.taken[t].keys[link])
	if err != nil {
		return sending{Trigger: &remote.Trigger{Reason: err.Error()}}
	}
	return sending{sent, server}
}

func (s *sending) follow(ctx context.Context, cancelAfter time.Duration) {
	if s.server == nil {
		return
	}
	quietly := func(*remote.Trigger, error) {}
	if cancelAfter > 0 {
		until, cancel := context.WithTimeout(ctx, cancelAfter)
		s.Trigger, _ = s.server.Follow(until, s.Trigger, quietly) // An error comes again below.
		cancel()
		if stopped, err := s.server.Stop(ctx, s.Trigger); err == nil {
			s.Trigger = stopped
		}
	}
	var err error
	if s.Trigger, err = s.server.Follow(ctx, s.Trigger, quietly); err != nil {
		s.Reason = err.Error()
	}
}

// sendWithRetry sends a trigger until it is taken or refused, as an upstream CDN would.
func sendWithRetry(ctx context.Context, s *remote.Server, t *cdni.Trigger, key string) (*remote.Trigger, error) {
	for {
		sent, err := s.Send(ctx, t, key)
		refusal, refused := errors.AsType[*cdni.HTTPError](err)
		if _, inexpressible := errors.AsType[*cdni.InexpressibleError](err); err == nil || inexpressible || refused && refusal.Status < 500 && refusal.Status != 429 {
			return sent, err
		}
		if !pause(ctx, 100*time.Millisecond) {
			return nil, err
		}
	}
}
