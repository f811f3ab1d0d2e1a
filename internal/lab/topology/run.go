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
	Errors  []remote.Error `json:"errors"`
	Seconds float64        `json:"seconds"`
	Flow    []*Hop         `json:"flow"`
	Checks  []Check        `json:"checks"`
}

// Run sends the triggers one by one, and tells each how each went. If ctx
// ends first, the result has not passed.
func (l *Lab) Run(ctx context.Context, each func(number int, o *Outcome)) *Result {
	r := &Result{Lab: l.name, Passed: true}
	for i := 0; i < len(l.Triggers) && ctx.Err() == nil; i++ {
		o := l.try(ctx, &l.Triggers[i])
		r.Triggers = append(r.Triggers, o)
		r.Passed = r.Passed && !slices.ContainsFunc(o.Checks, func(c Check) bool { return !c.Passed })
		each(i+1, o)
	}
	r.Passed = r.Passed && ctx.Err() == nil
	return r
}

// worseLast orders states by which speaks for a trigger that went to several nodes.
var worseLast = []cdni.State{cdni.Complete, cdni.Processed, cdni.Failed, cdni.Cancelled, cdni.Pending, cdni.Active, cdni.Cancelling, ""}

func (l *Lab) try(ctx context.Context, t *Trigger) *Outcome {
	from := l.byName[t.From]
	o := &Outcome{Name: t.Name, From: t.From, Action: t.Action, Items: inspect.ItemsOf(l.specsOf(t)...), State: cdni.Complete}
	objects, before := l.stock(t), l.judgeMetadata(ctx, t, true)
	for _, r := range l.running {
		r.restart()
	}
	before = append(before, l.change(ctx, t)...)
	before = append(before, l.visit(ctx, t)...)
	l.recorder.cut()

	began, sendings := time.Now(), make([]sending, len(from.To))
	limited, cancel := context.WithTimeout(ctx, t.Within)
	defer cancel()
	var wg sync.WaitGroup
	for i, link := range from.To {
		wg.Go(func() { sendings[i] = l.send(limited, t, from, l.running[link.Node]) })
	}
	wg.Wait()
	o.Seconds = time.Since(began).Seconds()

	for _, s := range sendings {
		if slices.Index(worseLast, s.State) >= slices.Index(worseLast, o.State) {
			o.State, o.Reason = s.State, s.Reason
		}
		for _, e := range s.Errors {
			e.CDN = cdni.PID(l.nameOf(e.CDN))
			o.Errors = append(o.Errors, e)
		}
	}
	hops := l.recorder.cut()
	o.Flow, o.Checks = l.tree(hops), slices.Concat(before, l.judge(t, o, hops, objects), l.judgeMetadata(ctx, t, false), l.judgeAdverts(ctx, t), l.judgeLogs(ctx, t))
	for _, s := range sendings {
		if s.URL != "" && !s.State.Finished() {
			_, _ = s.server.Stop(ctx, s.Trigger) // So that it does not spill into the next. It has been judged.
		}
	}
	return o
}

// sending is a trigger at the first node on its way.
type sending struct {
	*remote.Trigger
	server *remote.Server
}

func (l *Lab) send(ctx context.Context, t *Trigger, from *Node, to *running) sending {
	client := &cdni.Client{Root: to.root(), Token: tokenOf(from), Transport: l.transport}
	if to.Kind == external {
		var err error
		if client, err = to.link().Client(); err != nil {
			return sending{Trigger: &remote.Trigger{Reason: err.Error()}}
		}
	}
	client.Dialect, client.Transport = to.Dialect, l.tap(from, to.Name, client.Transport)
	server := &remote.Server{Client: client}
	for _, name := range append(slices.Clip(t.Path), from.Name) {
		server.Path = append(server.Path, l.pidOf(name))
	}
	sent, err := sendWithRetry(ctx, server, &cdni.Trigger{Action: t.Action, Specs: l.specsOf(t)})
	if err != nil {
		return sending{Trigger: &remote.Trigger{Reason: err.Error()}}
	}
	quietly := func(*remote.Trigger, error) {}
	if t.CancelAfter > 0 {
		until, cancel := context.WithTimeout(ctx, t.CancelAfter)
		sent, _ = server.Follow(until, sent, quietly) // An error comes again below.
		cancel()
		if stopped, err := server.Stop(ctx, sent); err == nil {
			sent = stopped
		}
	}
	if sent, err = server.Follow(ctx, sent, quietly); err != nil {
		sent.Reason = err.Error()
	}
	return sending{sent, server}
}

// sendWithRetry sends a trigger until it is taken or refused, as an upstream CDN would.
func sendWithRetry(ctx context.Context, s *remote.Server, t *cdni.Trigger) (*remote.Trigger, error) {
	for key := uuid.NewString(); ; {
		sent, err := s.Send(ctx, t, key)
		refusal, refused := errors.AsType[*cdni.HTTPError](err)
		if _, inexpressible := errors.AsType[*cdni.InexpressibleError](err); err == nil || inexpressible || refused && refusal.Status < 500 && refusal.Status != 429 {
			return sent, err
		}
		select {
		case <-ctx.Done():
			return nil, err
		case <-time.After(100 * time.Millisecond):
		}
	}
}
