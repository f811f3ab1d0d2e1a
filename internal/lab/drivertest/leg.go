package drivertest

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/rewrite"
)

// Leg is a trigger on its way through a Rig's driver.
type Leg struct {
	// State is pending until the downstream has taken some of it.
	State cdni.State
	// Reason says why it waits, or why it is not complete.
	Reason string
	Errors []cdni.Error

	rig      *Rig
	order    cascade.Order
	location string
	widened  []string
}

// Begin fits each item of a trigger to the driver, as a plan does. It sends nothing.
func (r *Rig) Begin(t cdni.Trigger) *Leg {
	r.legs++
	l := &Leg{State: cdni.Pending, rig: r}
	items := driver.Items(&t)
	t.Specs = nil
	for _, item := range items {
		fit, err := r.fit(t.Action, item)
		if refusal, ok := errors.AsType[*rewrite.Error](err); ok {
			l.Errors = append(l.Errors, cdni.Error{Code: refusal.Code, Description: refusal.Cause, Specs: []cdni.Spec{item}})
			continue
		}
		if err != nil {
			r.Fatal(err)
		}
		if fit.Breadth != "" {
			l.widened = append(l.widened, fit.Describe(strings.Join(item.Items(), " "), fit.Prefix))
		}
		t.Specs = append(t.Specs, *cmp.Or(fit.Instead, &item))
	}
	l.order = cascade.Order{Trigger: &t, Key: fmt.Sprint("leg-", r.legs), Own: &r.config.Targets, Alone: !r.Shared}
	if t.Specs == nil {
		l.State = cdni.Failed
	}
	return l
}

func (r *Rig) fit(action cdni.Action, item cdni.Spec) (rewrite.Fit, error) {
	fitter, ok := r.Driver.(rewrite.Fitter)
	if !ok {
		return rewrite.Fit{}, nil
	}
	fit, err := fitter.Fit(action, item, r.config.Targets)
	if err != nil {
		return fit, err
	}
	var widen rewrite.Breadth
	if keys, ok := r.config.Own.(driver.Shaped); ok {
		widen, _ = keys.Shape()
	}
	return fit, fit.Check(widen, r.config.Targets, !r.Shared)
}

// Run sends and polls until the leg has ended, or some time has passed. It asks once a second,
// unless the driver wants a longer pause.
func (l *Leg) Run(limit time.Duration) *Leg {
	for end := time.Now().Add(limit); !l.State.Finished() && time.Now().Before(end); {
		var r cascade.Report
		if l.location == "" {
			r = l.rig.Driver.Send(l.rig.Context(), l.order)
		} else {
			r = l.rig.Driver.Poll(l.rig.Context(), l.location, "", 0)
		}
		l.record(r)
		if r.Verdict == cascade.Unfinished {
			time.Sleep(time.Until(r.Until))
		} else if !l.State.Finished() {
			time.Sleep(max(r.Pause, time.Second))
		}
	}
	return l
}

func (l *Leg) record(r cascade.Report) {
	l.Reason = r.Cause
	l.order.Resume = cmp.Or(r.Resume, l.order.Resume)
	if r.Done > 0 {
		l.State = cdni.Active
	}
	if r.Status != nil {
		l.Errors = append(l.Errors, r.Status.Errors...)
		for _, w := range r.Status.Widened {
			if !slices.Contains(l.widened, w.Description) {
				l.widened = append(l.widened, w.Description)
			}
		}
	}
	switch {
	case r.Verdict == cascade.Refused:
		l.State = cdni.Failed
		l.Errors = append(l.Errors, cdni.Error{Code: r.Code, Description: r.Cause, Specs: l.order.Trigger.Specs})
	case r.Verdict == cascade.Gone:
		l.rig.Fatalf("the downstream has lost the leg: %v", r.Err)
	case r.Verdict == cascade.Answered && r.Err == nil && r.Status != nil:
		l.State, l.Reason = r.Status.State, r.Status.Reason
		l.location = cmp.Or(l.location, r.Location)
	}
	if l.State.Finished() && l.Errors != nil {
		l.State = cdni.Failed
	}
}

// Expect ends the test unless the state, and the code of each kind of error, are as in "failed espec".
func (l *Leg) Expect(want string) *Leg {
	l.rig.Helper()
	words := []string{string(l.State)}
	for _, e := range l.Errors {
		words = append(words, string(e.Code))
	}
	if got := strings.Join(slices.Compact(words), " "); got != want {
		l.rig.Fatalf("the leg is %q, want %q; reason %q, errors %+v", got, want, l.Reason, l.Errors)
	}
	return l
}

// Finish gives a trigger time to end at the slowest downstream, and expects an outcome.
func (r *Rig) Finish(t cdni.Trigger, want string) *Leg {
	r.Helper()
	return r.Begin(t).Run(10 * time.Minute).Expect(want)
}

// Cause returns the description of the first error.
func (l *Leg) Cause() string { return l.Errors[0].Description }

// Failed returns the items that the errors name.
func (l *Leg) Failed() (items []string) {
	for _, e := range l.Errors {
		for _, s := range e.Specs {
			items = append(items, s.Items()...)
		}
	}
	return items
}

// Widenings returns all that is said of what it removes beyond its items, in one text.
func (l *Leg) Widenings() string { return strings.Join(l.widened, "; ") }
