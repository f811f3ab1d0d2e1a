package transcript

import (
	"cmp"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/cascade/internal/model"
	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/loopguard"
	"github.com/tcdn/tcdn/rewrite"
)

// The commands of an operator. Each change is a reload. A peer's PID is its first name in capitals, unless pid= says otherwise.

// reload puts a changed config in force, or prints why it cannot be.
func (x *example) reload(change func(*plan.Config)) {
	next := x.config
	next.Upstreams, next.Downstreams = slices.Clone(next.Upstreams), slices.Clone(next.Downstreams)
	change(&next)
	err := x.Reload(next)
	x.refused(err)
	if err == nil {
		x.config = next
	}
}

func put[T any](all []T, one T, same func(T) bool) []T {
	if i := slices.IndexFunc(all, same); i >= 0 {
		return slices.Replace(all, i, i+1, one)
	}
	return append(all, one)
}

func pidOf(w *words, name string) cdni.PID {
	return cdni.PID(cmp.Or(w.text("pid"), strings.ToUpper(name)))
}

// upstream NAME adds or replaces one.
func (x *example) upstream(w *words) {
	u := plan.Upstream{Name: w.next(), Owns: w.scope("owns"), CCIDs: list[string](w, "ccids"), MaxBacklog: w.number("backlog"), Notified: w.flag("notified")}
	u.PID = pidOf(w, u.Name)
	if u.Owns == nil {
		u.Owns = (&words{x, []string{"owns=w.test"}}).scope("owns")
	}
	if holds := w.scope("mirror"); holds != nil {
		u.Mirror = mirror{x, holds}
	}
	x.reload(func(c *plan.Config) {
		c.Upstreams = put(c.Upstreams, u, func(o plan.Upstream) bool { return o.Name == u.Name })
	})
}

// downstream NAME adds or replaces one. It speaks v2 unless dialect= says otherwise, and reads no list unless it has the flag lists.
// says= is the PID that it gives as its own, or nothing. With the flag end, it is a cache, and no CDN that could be in a loop.
func (x *example) downstream(w *words) {
	d := plan.Downstream{
		Name: w.next(), Can: cdni.Dialect(cmp.Or(w.text("dialect"), "v2")).Capabilities(), Place: w.text("place"),
		Serves: w.scope("serves"), RegexOn: rewrite.RegexTarget(w.text("regex-on")), After: list[string](w, "after"), Widen: rewrite.Breadth(w.text("widen")),
		ForwardLoops: w.flag("forward-loops"), Merge: w.flag("merge"), Mirrored: w.flag("mirrored"),
		Repeat: w.duration("repeat"), GiveUpAfter: w.duration("give-up"), MaxItems: w.number("batch"), MaxBytes: w.number("bytes"),
	}
	d.Cache, d.Whole = w.text("cache"), w.text("whole")
	d.PID, d.Can.Unmixed, d.Verified = pidOf(w, d.Name), w.flag("unmixed"), w.flag("verify")
	d.Readable = w.flag("readable") || d.Verified
	d.PageItems, d.PagesInTurn, d.Concurrency = w.number("page"), w.flag("in-turn"), w.number("concurrency")
	if own := cmp.Or(w.text("says"), string(d.PID)); !w.flag("end") {
		x.Peers[d.Name] = &model.Peer{Own: cdni.PID(strings.TrimPrefix(own, "nothing"))}
		d.Identity = x.Peers[d.Name].Identity
	}
	for _, text := range w.values("rule") {
		from, to, _ := strings.Cut(text, ">")
		rule, err := rewrite.ParseRule(from, to)
		x.must(err)
		d.Rules = append(d.Rules, rule)
	}
	if !w.flag("lists") {
		d.Can.ObjectTypes = nil
	}
	if actions := list[cdni.Action](w, "actions"); actions != nil {
		d.Can.Actions = actions
	}
	for _, action := range list[cdni.Action](w, "advertises") {
		d.Can.Scopes = append(d.Can.Scopes, cdni.Scope{Action: action, Subject: cdni.Content, Specs: []cdni.SpecType{cdni.URLs}})
	}
	if w.flag("vendor") {
		d.Fitter = vendor{}
	}
	x.reload(func(c *plan.Config) {
		c.Downstreams = put(c.Downstreams, d, func(o plan.Downstream) bool { return o.Name == d.Name })
	})
}

// set changes what belongs to no peer.
func (x *example) set(w *words) {
	x.reload(func(c *plan.Config) {
		c.PID, c.MaxHops, c.MaskPIDs = cdni.PID(cmp.Or(w.text("pid"), "T")), w.number("max-hops"), w.flag("mask-pids")
		c.Memory, c.Keep = int64(w.number("memory")), w.duration("keep")
		c.Diamonds, c.Lists = loopguard.Policy(w.text("diamonds")), x.lists
		if w.flag("no-lists") {
			c.Lists = nil
		}
	})
}

// rename OLD NEW [OLD NEW…] renames peers of either side at once.
func (x *example) rename(w *words) {
	names := map[string]string{}
	for len(w.left) > 0 {
		old := w.next()
		names[old] = w.next()
	}
	x.reload(func(c *plan.Config) {
		for i, u := range c.Upstreams {
			c.Upstreams[i].Name = cmp.Or(names[u.Name], u.Name)
		}
		for i, d := range c.Downstreams {
			c.Downstreams[i].Name, c.Downstreams[i].After = cmp.Or(names[d.Name], d.Name), nil
			for _, name := range d.After {
				c.Downstreams[i].After = append(c.Downstreams[i].After, cmp.Or(names[name], name))
			}
		}
	})
}

// remove NAME takes a peer out.
func (x *example) remove(w *words) {
	name := w.next()
	x.reload(func(c *plan.Config) {
		c.Upstreams = slices.DeleteFunc(c.Upstreams, func(u plan.Upstream) bool { return u.Name == name })
		c.Downstreams = slices.DeleteFunc(c.Downstreams, func(d plan.Downstream) bool { return d.Name == name })
	})
}

// rehome is the housekeeping that follows a reload.
func (x *example) rehome(*words) { x.must(x.EndOrphans()) }

// replica starts another that keeps the config in force. With the flag gone, it stops.
func (x *example) replica(w *words) {
	x.Elsewhere = x.Topology().Offered()
	if w.flag("gone") {
		x.Elsewhere = nil
	}
}

// pause NAME is an operator's.
func (x *example) pause(w *words) { x.Pauses[laneOf(w)] = true }

// pass DURATION lets time go by.
func (x *example) pass(w *words) { x.must(x.Pass(w.asDuration(w.next()))) }

// restart DURATION stops tcdn for that long.
func (x *example) restart(w *words) { x.Restart(w.asDuration(w.next())) }
