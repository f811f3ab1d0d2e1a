package model_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cascade/indirect"
	"github.com/tcdn/tcdn/cascade/internal/machine"
	"github.com/tcdn/tcdn/cascade/internal/model"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/rewrite"
	"github.com/tcdn/tcdn/store"
)

// What the upstreams send.

// object is one of a few, so that triggers often have the same. Every downstream fails the one named "x".
type object struct {
	host int
	name byte
}

func (o object) String() string { return fmt.Sprintf("https://%s/%c", hostName(o.host), o.name) }

// trigger is what the simulation knows of one.
type trigger struct {
	id     uuid.UUID
	tenant *peer
	action cdni.Action
	// objects are what it asks for now, and earlier what it did before it was modified.
	objects, earlier []object
	// A copy from before since is stale. Nothing is to happen before start, or before the trigger after has finished.
	since, start store.Time
	after        *trigger
	edited       store.Time
	// targets has the downstreams that it concerns, each with the first of its homes that counts.
	targets []target
	state   cdni.State
	// excuse is why it need not end as complete.
	excuse           string
	stopped, deleted bool
	// untracked is set if a downstream may have a copy that tcdn cannot know of.
	untracked bool
}

type target struct {
	*downstream
	from int
}

func (s *simulation) add(t *trigger) {
	t.id = s.node.NextID()
	s.triggers = append(s.triggers[:model.Number(t.id)-1], t)
}

func (s *simulation) triggerOf(id uuid.UUID) *trigger { return s.triggers[model.Number(id)-1] }

// recent returns nil if there is no trigger, or its upstream has gone.
func (s *simulation) recent() *trigger {
	if s.triggers == nil {
		return nil
	}
	t := pick(s, s.triggers[max(len(s.triggers)-3, 0):])
	if !slices.Contains(s.tenants, t.tenant) || t.state == "" {
		return nil
	}
	return t
}

// choose gives a trigger some objects of its upstream's, and returns their specs, or nil if it owns none.
func (s *simulation) choose(t *trigger) []cdni.Spec {
	host := s.IntN(hostCount)
	if s.owners[host] != t.tenant {
		return nil
	}
	t.since, t.objects, t.targets = s.node.Now(), nil, nil
	for _, d := range s.downstreams {
		t.targets = append(t.targets, target{d, len(d.homes) - 1})
	}
	spec, set := cdni.Spec{Subject: cdni.Content, Type: cdni.URLs}, pick(s, []string{"a", "a", "b", "b", "ab", "ab", "bc", "c", "ac", "ax"})
	for _, name := range []byte(set) {
		t.objects, spec.Values = append(t.objects, object{host, name}), append(spec.Values, object{host, name}.String())
	}
	if set == "ax" {
		t.excuse = "it has an object that fails"
	}
	if s.oneIn(8) {
		spec.Type, spec.Values = cdni.ObjectList, nil
		spec.Objects = []cdni.Object{{Href: "https://" + hostName(host) + "/list/" + set, Type: cdni.HLS}}
	}
	return []cdni.Spec{spec}
}

// lists reads one whose name is those of its objects.
type lists struct{}

func (lists) Expand(_ context.Context, _ rewrite.Scope, all []cdni.Object) []indirect.Listing {
	found := make([]indirect.Listing, len(all))
	for i, list := range all {
		origin, set, _ := strings.Cut(list.Href, "list/")
		for _, name := range set {
			found[i].URLs = append(found[i].URLs, origin+string(name))
		}
	}
	return found
}

func (s *simulation) accept() {
	t := &trigger{tenant: pick(s, s.tenants), action: pick(s, []cdni.Action{cdni.Purge, cdni.Purge, cdni.Invalidate, cdni.Preposition, cdni.Preposition})}
	sent := &cdni.Trigger{Dialect: cdni.V2, Action: t.action, Specs: s.choose(t), Labels: []string{fmt.Sprint("n=", model.Number(s.node.NextID()))}}
	if sent.Specs == nil {
		return
	}
	extend := func(kind cdni.ExtensionType, value string) {
		sent.Extensions = []cdni.Extension{{Type: kind, Value: cdni.Raw(value)}}
		s.tell("with %s", value)
	}
	switch before := s.recent(); s.IntN(16) {
	case 0:
		start := s.node.Now().Time().Unix() + 3
		t.start = store.At(time.Unix(start, 0))
		extend(cdni.TimePolicy, fmt.Sprintf(`{"unix-time-window":{"start":%d}}`, start))
	case 1:
		t.excuse, t.untracked = "its time window may end", true
		extend(cdni.TimePolicy, fmt.Sprintf(`{"unix-time-window":{"end":%d}}`, s.node.Now().Time().Unix()+3))
	case 2:
		if before != nil && before.tenant == t.tenant {
			t.after, t.excuse = before, "its prerequisite may not be known to have finished"
			extend(cdni.ExecutionPolicy, `{"prerequisites":["https://tcdn.test/`+before.id.String()+`"]}`)
		}
	}
	s.add(t)
	s.tell("%s creates %d: %s %v", t.tenant.name, model.Number(t.id), t.action, sent.Specs[0].Items())
	s.must(s.node.Accept(&store.Record{Upstream: s.node.Topology().UpstreamID(t.tenant.name)}, sent, nil))
}

func (s *simulation) cancel() {
	t := s.recent()
	if t == nil || t.deleted {
		return
	}
	t.stopped, t.deleted, t.excuse = true, s.oneIn(3), "it was cancelled"
	s.tell("%s stops %d, delete=%t", t.tenant.name, model.Number(t.id), t.deleted)
	s.must(s.node.Do(machine.Cancel{Upstream: s.node.Topology().UpstreamID(t.tenant.name), IDs: []uuid.UUID{t.id}, Delete: t.deleted}))
}

func (s *simulation) modify() {
	t := s.recent()
	if t == nil || t.deleted || t.objects == nil {
		return
	}
	was := *t
	specs := s.choose(t)
	t.edited, t.earlier, t.excuse = s.node.Now(), slices.Concat(was.earlier, was.objects), "a downstream may have carried it out as it was"
	s.tell("%s modifies %d: %v", t.tenant.name, model.Number(t.id), t.objects)
	m, err := s.node.Modify(t.id, cdni.Change{Specs: specs})
	if err == nil && specs != nil {
		err = s.node.Do(m)
	}
	if s.tell("that gives %v", err); err != nil || specs == nil {
		*t = was
	} else if slices.Equal(t.objects, was.objects) { // Its legs may stay as they are.
		t.since, t.targets = was.since, slices.DeleteFunc(was.targets, func(to target) bool { return to.removed })
	}
}
