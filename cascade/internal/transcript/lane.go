package transcript

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"
	"github.com/tcdn/tcdn/cascade/internal/machine"
	"github.com/tcdn/tcdn/cascade/internal/model"
	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// The commands of a lane and its downstream. tcdn's own lanes have the names lists and callbacks.

func laneOf(w *words) string {
	switch name := w.next(); name {
	case "lists":
		return plan.ListLane
	case "callbacks":
		return store.CallbackLane
	default:
		return w.x.Topology().DownstreamID(name)
	}
}

func (x *example) nameOf(lane string) string {
	return strings.TrimPrefix(x.Topology().DownstreamName(lane), "\x01")
}

// begin LANE starts its next job, and leaves a request under way. It waits for a leg to be due, which for=#N may choose.
// A job with no request is committed, unless it has the flag stall. With lapsed, another replica may have sent the leg.
func (x *example) begin(w *words) { x.start(laneOf(w), w) }

func (x *example) start(lane string, w *words) *model.Job {
	only := w.values("for")
	unwanted := func(leg store.LegID) bool { return only != nil && leg.Trigger != w.id(only[0]) }
	var next store.Time
	x.must(x.Pass(time.Millisecond / 100)) // A preposition that has moved on wakes its waiters in a step of its own.
	for r := range x.Records() {
		for leg := store.CallbackLeg; leg < len(r.Legs); leg++ {
			if t, queued := r.Queued(leg); queued && t.In.Downstream == lane && !x.Claimed(t.LegID) && !unwanted(t.LegID) {
				next = min(cmp.Or(next, t.Due), t.Due)
			}
		}
	}
	if next > x.Now() {
		x.must(x.Pass(next.Time().Sub(x.Now().Time())))
	}
	due := slices.DeleteFunc(x.Due(lane), func(q store.Queued) bool { return unwanted(q.LegID) })
	if len(due) == 0 {
		x.Fatalf("%s: the lane has nothing to do", x.where)
	}
	if w.flag("lapsed") {
		x.must(x.Lapse(due[0].LegID))
	}
	return x.carryOn(x.Begin(model.Batch(due)), w)
}

func (x *example) carryOn(j *model.Job, w *words) *model.Job {
	for stall := w.flag("stall"); j.Events != nil && !stall; {
		x.must(j.Commit())
	}
	if j.Request != nil {
		x.print("%s is asked to %s%s", x.nameOf(j.Lane), j.Request, x.markOf(j.Request))
	}
	return j
}

// markOf names a request's mark, once the example has sent a trigger with one. Those that tcdn has made are numbered.
func (x *example) markOf(r *model.Request) string {
	id := r.Order.Mark.ID
	if len(x.marks) == 0 || id == uuid.Nil {
		return ""
	}
	if x.marks[id] == "" {
		x.marks[id] = fmt.Sprint("new-", len(x.marks))
	}
	return ", mark " + x.marks[id]
}

// answer LANE ANSWER ends its oldest job, and begins one if it has none. A job that has stalled needs no ANSWER.
func (x *example) answer(w *words) {
	lane := laneOf(w)
	if i := slices.IndexFunc(x.Jobs, func(j *model.Job) bool { return j.Lane == lane }); i >= 0 {
		x.finish(x.Jobs[i], w)
	} else {
		x.finish(x.start(lane, w), w)
	}
}

// poll LANE ANSWER polls its first location. A poll that makes no request needs no ANSWER.
func (x *example) poll(w *words) {
	lane := laneOf(w)
	watched := x.Watched(lane)
	if watched == nil {
		x.Fatalf("%s: the lane watches nothing", x.where)
	}
	x.finish(x.carryOn(x.Poll(lane, watched[0]), w), w)
}

func (x *example) finish(j *model.Job, w *words) {
	for j.Request != nil {
		j.Answer(x.report(j.Request, w))
		if j.Request != nil {
			x.print("%s is asked to %s", x.nameOf(j.Lane), j.Request)
		}
	}
	x.carryOn(j, w)
}

// report reads a verdict, a state, or lost. An error is CODE, or CODE:ITEM with the item as the downstream knows it.
func (x *example) report(asked *model.Request, w *words) (r machine.Report) {
	word := w.next()
	if state, ok := cdni.ParseState(word); ok {
		r.Status = &cdni.Status{State: state}
	} else if word == "lost" {
		r.Verdict, r.Unsure = machine.Down, true
	} else {
		r.Verdict = machine.Verdict(slices.Index(model.Verdicts, word))
	}
	if r.Verdict < 0 {
		x.Fatalf("%s: %q is no answer", x.where, word)
	}
	if r.Verdict != machine.Answered && r.Verdict != machine.Unfinished {
		r.Cause = cmp.Or(strings.ReplaceAll(w.text("cause"), "_", " "), "it is "+word)
	}
	r.Resume, r.Pause, r.Outage, r.Identity = w.text("resume"), w.duration("pause"), w.flag("outage"), uint64(w.number("identity"))
	r.TooLarge, r.Done = w.flag("too-large"), w.number("done")
	if wait := w.duration("until"); wait != 0 {
		r.Until = x.Now().Time().Add(wait)
	}
	r.Location = w.text("at")
	if r.Location == "" && asked.Call == "send" && r.Status != nil && !r.Status.State.Finished() && !w.flag("nowhere") {
		x.locations++
		r.Location = fmt.Sprint("L", x.locations)
	}
	errs := w.values("error")
	if errs != nil && r.Status == nil {
		r.Status = &cdni.Status{}
	}
	if r.Status != nil {
		x.describe(r.Status, errs, w)
	}
	return r
}

func (x *example) describe(s *cdni.Status, errs []string, w *words) {
	quoted, by := w.flag("quoted"), cdni.PID(w.text("by"))
	for _, text := range errs {
		code, item, _ := strings.Cut(text, ":")
		e := cdni.Error{Code: cdni.Code(code), CDN: by, Description: "it went wrong"}
		if item != "" && quoted {
			e.Specs = (&words{x, []string{item}}).specs()
		} else if item != "" {
			e.Objects, e.Description = []string{absolute(item)}, "cannot do "+absolute(item)
		}
		e.Extensions = x.extensions(w)
		s.Errors = append(s.Errors, e)
	}
	s.Reason = strings.ReplaceAll(w.text("reason"), "_", " ")
	s.Verified = cdni.Verification{Fresh: int64(w.number("fresh")), Stale: int64(w.number("stale")), Unknown: int64(w.number("unknown")), Gone: int64(w.number("gone"))}
	s.Joins = cdni.Joins{Covers: list[string](w, "covers"), ReliesOn: list[string](w, "relies"), ElseComplete: w.flag("else-complete"), Proved: w.flag("proved")}
	if n := w.number("objects"); n > 0 {
		s.Counts.Objects = new(int64(n))
	}
	if n := w.number("nodes"); n > 0 {
		s.Counts.Nodes = new(int64(n))
	}
	if eta := w.duration("eta"); eta != 0 { // Its clock is far from tcdn's.
		s.Modified, s.Expected = time.Unix(1, 0), time.Unix(1, 0).Add(eta)
	}
	for _, url := range w.values("widened") {
		s.Widened = append(s.Widened, cdni.Widening{Description: "all below " + url})
	}
}
