package conformance

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lazy"
)

var pidForm = lazy.Regexp(`^AS[0-9]+:.+$`)

// collectionChecks are about the root, and the collections that it links to.
var collectionChecks = []check{
	{"3 MUST", "4.2 MUST", "the root can be read", func(s *session) error {
		root := s.get(s.Server.Root)
		return cmp.Or(root.is(http.StatusOK), unless(root.object != nil, "it is no JSON object"))
	}},
	{"5.1.3 MUST", "4.2 MUST", "the root has its media type", withRoot(func(s *session, root *answer) error {
		return root.hasType(s.rootType)
	})},
	{"5.1.3 MUST", "4.2 MUST", "staleresourcetime is a positive whole number", withRoot(func(s *session, root *answer) error {
		given := root.object["staleresourcetime"]
		if given == nil && s.Server.Dialect != cdni.V2 {
			return skipped("it has none, so it must keep triggers for ever")
		}
		return unless(as[int64](given) > 0, "it is %s", cmp.Or(string(given), "missing"))
	})},
	{"4.5 SHOULD", "3.6 SHOULD", "finished triggers are kept for at least 24 hours", withRoot(func(_ *session, root *answer) error {
		seconds := as[float64](root.object["staleresourcetime"])
		return unless(seconds <= 0 || seconds >= 24*3600, "staleresourcetime is %v seconds", seconds)
	})},
	{"4.6 MUST", "", "cdn-id is a PID such as AS64496:0", withRoot(func(_ *session, root *answer) error {
		if root.object["cdn-id"] == nil {
			return skipped("it has none")
		}
		return unless(pidForm().MatchString(as[string](root.object["cdn-id"])), "it is %s", root.object["cdn-id"])
	})},
	{"", "2.9.2 SHOULD", "the index tells the server's PID", withRoot(func(_ *session, root *answer) error {
		return unless(as[string](root.object["cdn-id"]) != "", "it has no cdn-id")
	})},
	{"5.1.3 MUST", "", "a root with filtered collections links to all four, and has cdn-id", withRoot(func(s *session, root *answer) error {
		if _, byState := s.views(root); len(byState) == 0 {
			return skipped("it has no filtered collections, which are optional")
		}
		for _, name := range []string{"coll-pending", "coll-active", "coll-complete", "coll-failed", "cdn-id"} {
			if as[string](root.object[name]) == "" {
				return errors.New("it has no " + name)
			}
		}
		return nil
	})},
	{"", "4.2 MUST", "the index links to a collection of all triggers, and to one for each state", withRoot(func(s *session, root *answer) error {
		all, byState := s.views(root)
		missing := slices.DeleteFunc(slices.Clone(v2States), func(state string) bool { return byState[state] != "" })
		return cmp.Or(unless(all != "", "there is none of all triggers"), unless(len(missing) == 0, "there is none for %s", strings.Join(missing, ", ")))
	})},
	{"", "4.3.1 MUST", "each link in the index is a collection-uri", withRoot(func(_ *session, root *answer) error {
		lacks := func(view object) bool { return as[string](view["collection-uri"]) == "" }
		return unless(!slices.ContainsFunc(as[[]object](root.object["collections"]), lacks), "one is not")
	})},
	{"5.1.3 MUST", "4.3 MUST", "each collection has its media type, its list and any filter", withRoot(func(s *session, root *answer) error {
		all, byState := s.views(root)
		byState[""] = all
		for _, state := range slices.Sorted(maps.Keys(byState)) {
			if err := s.wellFormed(state, byState[state]); err != nil && byState[state] != "" {
				return fmt.Errorf("the collection of %s triggers: %w", cmp.Or(state, "all"), err)
			}
		}
		return nil
	})},
	{"3 MUST", "4.2 MUST", "a trigger is in the collection of all", withSample(func(c *created) error {
		all, _ := c.views(c.get(c.Server.Root))
		return unless(lists(c.get(all), c.location), "it is not")
	})},
	{"3 MUST", "4.2 MUST", "a trigger is in the collection for its state, and in no other", withFinished(func(c *created) error {
		_, byState := c.views(c.get(c.Server.Root))
		if len(byState) == 0 {
			return skipped("there are no such collections")
		}
		home := strings.ToLower(c.state())
		if home == "processed" && !c.v2 {
			home = "complete"
		}
		for _, state := range slices.Sorted(maps.Keys(byState)) {
			if listed := lists(c.get(byState[state]), c.location); listed != (state == home) {
				return fmt.Errorf("it is %s, and the collection of %s triggers %s it", c.state(), state, map[bool]string{true: "has", false: "lacks"}[listed])
			}
		}
		return nil
	})},
	{"", "4.2 MUST", "there is a collection for each label", withSample(func(c *created) error {
		label := "tcdn-conform=" + strings.Trim(c.scope[strings.LastIndex(c.scope, "-"):], "-/")
		labelled := c.create(c.plain("label").withJSON("labels", encode([]string{label})))
		if labelled.location == "" {
			return errors.New("a trigger with a label is refused: " + labelled.outcome())
		}
		link := c.filtered(c.get(c.Server.Root), "label")[label]
		return cmp.Or(unless(link != "", "the index has none for %s", label), unless(lists(c.get(link), labelled.location), "the trigger is not in it"))
	})},
}

func withRoot(run func(s *session, root *answer) error) func(*session) error {
	return func(s *session) error {
		if root := s.get(s.Server.Root); root.status == http.StatusOK && root.object != nil {
			return run(s, root)
		}
		return skipped("the root cannot be read")
	}
}

// filtered returns the links of a v2 index that have a type of filter, by its value.
// It takes the member names of the draft's examples too: those have a check of their own.
func (s *session) filtered(index *answer, kind string) map[string]string {
	links := map[string]string{}
	if s.Server.Dialect == cdni.SVTA {
		for _, view := range as[[]object](index.object["coll-"+kind]) {
			links[as[string](view[kind])] = index.link(as[string](view["uri"]))
		}
		if kind == "" {
			links[""] = s.Server.Root
		}
		return links
	}
	for _, view := range as[[]object](index.object["collections"]) {
		if as[string](view["filter-type"]) == kind {
			links[as[string](view["filter-value"])] = index.link(cmp.Or(as[string](view["collection-uri"]), as[string](view["uri"])))
		}
	}
	return links
}

// views returns the collection of all triggers, and those for each state.
func (s *session) views(root *answer) (all string, byState map[string]string) {
	if s.v2 {
		return s.filtered(root, "")[""], s.filtered(root, "state")
	}
	byState = map[string]string{}
	for _, state := range []string{"pending", "active", "complete", "failed"} {
		if link := root.link(as[string](root.object["coll-"+state])); link != "" {
			byState[state] = link
		}
	}
	return s.Server.Root, byState
}

func (s *session) wellFormed(state, link string) error {
	list, name := s.get(link), s.list
	filter := as[string](list.object["filter-type"]) + "=" + as[string](list.object["filter-value"])
	return cmp.Or(list.is(http.StatusOK), list.hasType(pick(s, "ci-trigger-collection", "ci-trigger-collection.v2")),
		unless(list.object[name].Kind() == '[', "it has no array %q", name),
		unless(s.Server.Dialect != cdni.V2 || state == "" || filter == "state="+state, "its filter-type and filter-value are %q", filter))
}

func members(list *answer) (links []string) {
	for _, link := range append(as[[]string](list.object["trigger-urls"]), as[[]string](list.object["triggers"])...) {
		links = append(links, list.link(link))
	}
	return links
}

// lists compares no origins, which a server behind a proxy may give in two ways.
func lists(list *answer, location string) bool {
	within := func(link string) string {
		u, _ := url.Parse(link) // It has been resolved, or is empty.
		return u.RequestURI()
	}
	return slices.ContainsFunc(members(list), func(link string) bool { return within(link) == within(location) })
}
