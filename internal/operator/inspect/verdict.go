package inspect

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/operator/control"
	"github.com/tcdn/tcdn/store"
)

// Tone says how well something is. Its zero value is none of these, and so is never taken for good.
type Tone string

// The tones, from the best to the worst.
const (
	// Good means that nothing is open, failed or owed.
	Good Tone = "good"
	// Idle is that of a remark which is neither good nor bad news.
	Idle Tone = "idle"
	// Busy means that work is under way, and in good time.
	Busy Tone = "busy"
	// Held means that something is late, paused or being sent again.
	Held Tone = "held"
	// Bad means that something has failed or is broken.
	Bad Tone = "bad"
)

var tones = []Tone{Good, Idle, Busy, Held, Bad}

// Well reports whether nothing needs a look.
func (t Tone) Well() bool { return t == Good || t == Busy }

// Finding is a judgement in words.
type Finding struct {
	Tone  Tone   `json:"tone"`
	Words string `json:"words"`
}

// Verdict says whether anything is wrong. The console and the command line both show it, and judge nothing themselves.
type Verdict struct {
	// Tone is the worst of the Findings, each of which is a sentence.
	Tone     Tone      `json:"tone"`
	Findings []Finding `json:"findings"`
}

func (v *Verdict) add(tone Tone, format string, args ...any) {
	v.Findings = append(v.Findings, Finding{tone, fmt.Sprintf(format, args...)})
	if slices.Index(tones, tone) > slices.Index(tones, v.Tone) {
		v.Tone = tone
	}
}

const (
	// longWait is the age at which a backlog is worth a look.
	longWait = time.Minute
	// nearlyFull is the share of the store's quota at which the shipped alert fires, too.
	nearlyFull = 0.8
)

func (p *Peer) late(now time.Time) bool { return p.Backlog > 0 && now.Sub(p.Oldest) > longWait }

func (p *Peer) health(now time.Time) Finding {
	switch {
	case p.Failed != 0:
		return Finding{Bad, fmt.Sprint(p.Failed, " failed")}
	case p.late(now):
		return Finding{Held, "behind"}
	case p.Backlog != 0:
		return Finding{Busy, "keeping up"}
	}
	return Finding{Good, "keeping up"}
}

// obstacle returns what keeps requests from a downstream, if anything does.
func (d *Downstream) obstacle() (_ Finding, found bool) {
	switch {
	case !d.Paused.IsZero():
		return Finding{Held, "paused"}, true
	case d.Breaker != "closed":
		return Finding{Bad, "breaker " + d.Breaker}, true
	case d.Trouble != "":
		return Finding{Held, "retrying"}, true
	}
	return Finding{}, false
}

func (d *Downstream) health(now time.Time, t store.Tally) Finding {
	obstacle, blocked := d.obstacle()
	switch {
	case blocked && d.Failed != 0:
		return Finding{Bad, obstacle.Words + ", " + d.Peer.health(now).Words}
	case blocked:
		return obstacle
	case d.Failed == 0 && t != store.Tally{}:
		return Finding{Held, "still owed"}
	}
	return d.Peer.health(now)
}

// judge sets the Verdict, and the Health of each peer, from the rest of the overview.
func (o *Overview) judge() {
	for i := range o.Upstreams {
		o.Upstreams[i].Health = o.Upstreams[i].health(o.Now)
	}
	for i := range o.Downstreams {
		d := &o.Downstreams[i]
		d.Health = d.health(o.Now, o.Tallies[d.Name])
	}
	o.Verdict = Verdict{}
	o.judgeFailures()
	o.judgeNode()
	o.judgeBacklog()
}

func (o *Overview) judgeFailures() {
	v := &o.Verdict
	if legs, where := o.tallied(func(t store.Tally) int { return t.Failed }); legs > 0 {
		v.add(Bad, "%s failed at %s.", text.Count(legs, "leg"), where)
	} else if triggers := sum(o.Upstreams, func(u Upstream) int { return u.Failed }); triggers > 0 { // A tenant is shown no tallies.
		v.add(Bad, "%s failed.", text.Count(triggers, "trigger"))
	}
	if legs, where := o.tallied(func(t store.Tally) int { return t.Repaying }); legs > 0 {
		v.add(Held, "%s still owed at %s, and being sent again.", text.Count(legs, "leg"), where)
	}
}

func (o *Overview) judgeNode() {
	v := &o.Verdict
	if o.Reload != nil && o.Reload.Refused {
		v.add(Bad, "A reload was refused.")
	}
	if !control.Agree(o.Replicas) {
		v.add(Held, "The replicas' configs differ, or one is behind the newest.")
	}
	for _, r := range o.Replicas {
		if r.LeftOut != nil {
			v.add(Bad, "Stored customers do not pass the checks at %s, and are refused there: %s.", r.Name, few(r.LeftOut))
		}
		if r.Stuck || r.Refused != "" && !r.This {
			v.add(Bad, "The replica %s has kept its old config.", r.Name)
		}
	}
	switch s := o.Store; {
	case s == nil:
	case !s.Writable:
		v.add(Bad, "The store cannot be written, so triggers are refused.")
	case s.Quota > 0 && float64(s.Bytes) >= nearlyFull*float64(s.Quota):
		v.add(Bad, "The store is at %d%% of limits.store; at 100%%, triggers are refused.", 100*s.Bytes/s.Quota)
	}
}

func (o *Overview) judgeBacklog() {
	var holding, slow, paused []string
	for _, d := range o.Downstreams {
		switch obstacle, blocked := d.obstacle(); {
		case blocked && d.Backlog > 0:
			holding = append(holding, fmt.Sprintf("%s (%s)", d.Name, obstacle.Words))
		case d.late(o.Now):
			slow = append(slow, d.Name)
		case !d.Paused.IsZero():
			paused = append(paused, d.Name)
		}
	}
	if paused != nil {
		o.Verdict.add(Held, "Paused: %s.", few(paused))
	}
	triggers := sum(o.Upstreams, func(u Upstream) int { return u.Backlog })
	legs := sum(o.Downstreams, func(d Downstream) int { return d.Backlog })
	open := text.Count(triggers, "trigger")
	if triggers == 0 { // The legs of a trigger that was deleted may still be open.
		open = text.Count(legs, "leg")
	}
	switch v := &o.Verdict; {
	case holding != nil:
		v.add(Bad, "%s open, held up by %s.", open, few(holding))
	case slow != nil:
		v.add(Held, "%s open, some for over a minute at %s.", open, few(slow))
	case slices.ContainsFunc(o.Upstreams, func(u Upstream) bool { return u.late(o.Now) }):
		v.add(Held, "%s open, some for over a minute.", open)
	case triggers != 0 || legs != 0:
		v.add(Busy, "%s open.", open)
	case v.Findings == nil && o.settled():
		v.add(Good, "No trigger is open. No failure is outstanding.")
	default:
		v.add(Idle, "No trigger is open.")
	}
}

// settled requires evidence that all is well. The mere absence of findings would turn a count that no rule covers green.
func (o *Overview) settled() bool {
	return o.counted && len(o.Tallies) == 0 && !slices.ContainsFunc(o.Upstreams, func(u Upstream) bool { return u.Health.Tone != Good })
}

// tallied adds up one of the counts of every place, and names those that have some, the largest first.
func (o *Overview) tallied(count func(store.Tally) int) (legs int, where string) {
	names := slices.Sorted(maps.Keys(o.Tallies))
	names = slices.DeleteFunc(names, func(name string) bool { return count(o.Tallies[name]) == 0 })
	slices.SortStableFunc(names, func(a, b string) int { return count(o.Tallies[b]) - count(o.Tallies[a]) })
	for i, name := range names {
		legs += count(o.Tallies[name])
		names[i] = cmp.Or(ownPlaces[name], name)
	}
	return legs, few(names)
}

var ownPlaces = map[string]string{cascade.Itself: "tcdn itself", cascade.Lists: "tcdn (lists or metadata)"}

func sum[T any](all []T, count func(T) int) (n int) {
	for _, one := range all {
		n += count(one)
	}
	return n
}

// few names the first three, and counts the others.
func few(names []string) string {
	const most = 3
	if len(names) > most {
		return strings.Join(names[:most], ", ") + " and " + text.Count(len(names)-most, "other")
	}
	return strings.Join(names, ", ")
}
