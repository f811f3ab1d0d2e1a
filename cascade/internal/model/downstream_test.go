package model_test

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/tcdn/tcdn/cascade/internal/machine"
	"github.com/tcdn/tcdn/cascade/internal/model"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// site is a downstream at one address, with its cache. It does its prepositions in the
// order in which they came, and so its other jobs, but either kind may pass the other.
type site struct {
	*downstream
	driver string
	jobs   []*job
	// fetched has when each copy left the origin. At first every object is cached, and stale.
	fetched map[copyOf]store.Time
	// purgedFor has the latest purge of each copy.
	purgedFor map[copyOf]*trigger
	// odds is one in how many requests fail.
	odds, restarts int
	// forgotten has the jobs that it had before each restart.
	forgotten [][]*job
}

// copyOf is an object under one of the names that a rule may give it.
type copyOf struct {
	object
	edge int
}

type job struct {
	machine.Order
	copies []copyOf
	// triggers are those that its labels name.
	triggers []*trigger
	status   cdni.Status
	sent     store.Time
	deleted  bool
}

func (s *simulation) newSite(d *downstream) *site {
	at := &site{
		downstream: d, driver: fmt.Sprint("site", len(s.sites)), odds: 2 + s.IntN(12),
		fetched: map[copyOf]store.Time{}, purgedFor: map[copyOf]*trigger{},
	}
	s.sites[at.driver] = at
	return at
}

// copyAt reads a URL such as https://e0.test/2/a.
func (s *simulation) copyAt(url string) copyOf {
	if len(url) != len("https://e0.test/2/a") {
		s.fail("%s is no downstream's name for an object", url)
	}
	return copyOf{object{int(url[16] - '0'), url[18]}, int(url[9] - '0')}
}

func (s *simulation) jobOf(o machine.Order) *job {
	j := &job{Order: o, sent: s.left[o.Trigger], status: cdni.Status{State: cdni.Pending}}
	for _, spec := range o.Trigger.Specs {
		for _, url := range spec.Items() {
			j.copies = append(j.copies, s.copyAt(url))
		}
	}
	for _, label := range o.Trigger.Labels {
		n, err := strconv.Atoi(strings.TrimPrefix(label, "n="))
		s.must(err)
		j.triggers = append(j.triggers, s.triggers[n-1])
	}
	return j
}

// identity stands for the action and the set of URLs, as a real driver's does.
func (j *job) identity() uint64 {
	var urls []string
	for _, spec := range j.Trigger.Specs {
		urls = append(urls, spec.Items()...)
	}
	slices.Sort(urls)
	return hash(string(j.Trigger.Action) + strings.Join(slices.Compact(urls), " "))
}

// deliver takes a request to its site, by a link that may fail on either way.
func (s *simulation) deliver(r *model.Request) (report machine.Report) {
	at := s.sites[r.To]
	if name, _, ok := strings.Cut(r.Location, "/"); ok {
		at = s.sites[name]
	}
	switch {
	case r.Call == "read":
		report = s.read(at, r.Reading)
	case s.fault(at.odds):
		report = pick(s, []machine.Report{{Verdict: machine.Down, Outage: true}, {Verdict: machine.Down}, {Verdict: machine.Deferred}})
	default:
		if report = s.serve(at, r); s.fault(2 * at.odds) {
			report = machine.Report{Verdict: machine.Down, Unsure: r.Call == "send"}
		}
	}
	if s.story != nil {
		s.tell("%s: %s", at.driver, model.Describe(r, report))
	}
	return report
}

func (s *simulation) serve(at *site, r *model.Request) machine.Report {
	_, number, _ := strings.Cut(r.Location, "/")
	i, _ := strconv.Atoi(number)
	if r.Call == "send" {
		if at.most > 0 && r.Order.Trigger.Len() > at.most {
			return machine.Report{Verdict: machine.Refused, TooLarge: true}
		}
		if i = slices.IndexFunc(at.jobs, func(j *job) bool { return j.Key == r.Order.Key && !j.deleted }); i < 0 {
			i, at.jobs = len(at.jobs), append(at.jobs, s.jobOf(r.Order))
		}
		if at.jobs[i].identity() != s.jobOf(r.Order).identity() {
			s.fail("the key %s has come with two triggers", r.Order.Key)
		}
		for more := at.prompt; more; {
			more = s.executeAt(at, r.Order.Trigger.Action == cdni.Preposition)
		}
	}
	if i >= len(at.jobs) || at.jobs[i].deleted {
		return machine.Report{Verdict: machine.Gone}
	}
	j := at.jobs[i]
	if (r.Call == "cancel" || r.Call == "delete") && !j.status.State.Finished() {
		j.status.State = cdni.Cancelled
		s.excuse("a stop was on its way to a location that was given out again", func(t *trigger) bool { return at.restarts > 0 && slices.Contains(j.triggers, t) })
		for _, earlier := range at.forgotten {
			s.excuse("an equal trigger was stopped at its location, which tcdn may not know yet", func(t *trigger) bool {
				return i < len(earlier) && earlier[i].identity() == j.identity() && slices.Contains(earlier[i].triggers, t)
			})
		}
	}
	if j.deleted = r.Call == "delete"; j.deleted {
		return machine.Report{}
	}
	return machine.Report{Location: fmt.Sprint(at.driver, "/", i), Status: new(j.status), Identity: j.identity()}
}

func (s *simulation) allSites() (all []*site) {
	for _, name := range slices.Sorted(maps.Keys(s.sites)) {
		all = append(all, s.sites[name])
	}
	return all
}

func (s *simulation) execute() { s.executeAt(pick(s, s.allSites()), s.oneIn(3)) }

func (s *simulation) executeSome() bool {
	return slices.ContainsFunc(s.allSites(), func(at *site) bool { return s.executeAt(at, false) || s.executeAt(at, true) })
}

// executeAt does the next preposition, or the next other job, and reports whether there was one.
func (s *simulation) executeAt(at *site, preposition bool) bool {
	i := slices.IndexFunc(at.jobs, func(j *job) bool {
		return !j.status.State.Finished() && (j.Trigger.Action == cdni.Preposition) == preposition && j.start() <= s.node.Now()
	})
	if i < 0 {
		return false
	}
	j := at.jobs[i]
	s.tell("%s carries out %d", at.driver, i)
	s.checkExecution(at, j)
	j.status.State = cdni.Complete
	for _, c := range j.copies {
		switch {
		case c.name == 'x':
			j.status.State, j.status.Errors = cdni.Failed, []cdni.Error{{Code: cdni.EContent, Objects: []string{fmt.Sprintf("https://e%d.test/%d/x", c.edge, c.host)}}}
		case preposition:
		case at.verified && s.fault(4):
			s.excuse("an edge may stay stale", func(t *trigger) bool { return slices.Contains(j.triggers, t) })
		default: // A viewer asks for it at once.
			at.fetched[c] = s.refill(at.downstream, c.object)
		}
	}
	return true
}

// start is that of the job's time policy.
func (j *job) start() (at store.Time) {
	for _, e := range j.Trigger.Extensions {
		if w, err := e.Window(); err == nil {
			at = store.At(w.Start)
		}
	}
	return at
}

// refill returns when the copy that a downstream would fetch now left the origin.
func (s *simulation) refill(d *downstream, o object) store.Time {
	if d.parent == nil || d.parent.removed {
		return s.node.Now()
	}
	return newest(d.parent.homes, o)
}

func newest(homes []home, o object) (at store.Time) {
	for _, h := range homes {
		at = max(at, h.fetched[copyOf{o, h.edge}])
	}
	return at
}

func (s *simulation) read(at *site, r machine.Reading) machine.Report {
	status := &cdni.Status{}
	for _, c := range s.jobOf(machine.Order{Trigger: r.Trigger}).copies {
		if at.fetched[c] >= store.At(r.Since) {
			status.Verified.Fresh++
		} else {
			status.Verified.Stale++
			status.Errors = []cdni.Error{{Code: cdni.ECDN, Description: "stale"}}
		}
	}
	return machine.Report{Status: status}
}

// forget restarts a site that keeps its jobs in memory, so that it gives out the same locations again.
func (s *simulation) forget() {
	at := pick(s, s.allSites())
	s.tell("%s forgets its jobs", at.driver)
	at.forgotten = append(at.forgotten, at.jobs)
	if at.jobs, at.restarts = nil, at.restarts+1; at.restarts > 2 {
		s.excuse("a downstream may lose it each time", func(*trigger) bool { return true })
	}
}
