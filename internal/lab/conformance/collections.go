package conformance

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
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
		return unless(integer.fits(given) && as[float64](given) > 0, "it is %s", cmp.Or(string(given), "missing"))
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
		if len(s.views(root).of("state")) == 0 {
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
		linked := s.views(root)
		missing := slices.DeleteFunc(slices.Clone(v2States), func(state string) bool { return linked.link("state", state) != "" })
		return cmp.Or(unless(linked.link("", "") != "", "there is none of all triggers"), unless(len(missing) == 0, "there is none for %s", strings.Join(missing, ", ")))
	})},
	{"", "4.3.1 MUST", "each link in the index is a collection-uri", withRoot(func(_ *session, root *answer) error {
		lacks := func(view object) bool { return as[string](view["collection-uri"]) == "" }
		return unless(!slices.ContainsFunc(as[[]object](root.object["collections"]), lacks), "one is not")
	})},
	{"", "4.2 MUST", "there is a collection for each label", withSample(func(sample *created) error {
		for _, c := range sample.labelled() {
			if !c.ours() {
				c.trail.cite(c.reply)
				return errors.New("a trigger with a label is refused: " + c.outcome())
			}
			linked := c.collections()
			for _, label := range c.labels() {
				if linked.link("label", label) == "" && !c.read().gone() {
					return errors.New("the index has none for " + label)
				}
			}
		}
		return nil
	})},
	{"5.1.3 MUST", "4.3 MUST", "each collection has its media type, its list and any filter", withRoot(func(s *session, root *answer) error {
		s.labelled()
		for _, v := range s.collections() {
			if err := s.wellFormed(v, root); err != nil {
				return fmt.Errorf("%s: %w", v, err)
			}
		}
		return nil
	})},
}

// createLabelled makes triggers with labels that share a key, that begin alike, and that are as long as may be.
// It reads the collections after each, so that they are seen to change.
func (s *session) createLabelled() (all []*created) {
	if !s.v2 {
		return nil
	}
	short, long := s.name+"=a", s.name+"=a"+strings.Repeat("_.-Z9", 12)+"62"
	for i, labels := range [][]string{{short}, {long, s.name + "=b"}, {s.name + "=b", short}} {
		all = append(all, s.create(s.plain("label/"+strconv.Itoa(i)).withJSON("labels", encode(labels))))
		for _, v := range s.collections().of("label") {
			s.get(v.link)
		}
	}
	return all
}

func (c *created) labels() []string { return as[[]string](c.sent["labels"]) }

func withRoot(run func(s *session, root *answer) error) func(*session) error {
	return func(s *session) error {
		if root := s.get(s.Server.Root); root.status == http.StatusOK && root.object != nil {
			return run(s, root)
		}
		return skipped("the root cannot be read")
	}
}

func (s *session) wellFormed(v view, root *answer) error {
	list := s.get(v.link)
	if list.gone() && v.kind == "label" { // Its last trigger may have expired.
		return nil
	}
	kind, value := as[string](list.object["filter-type"]), as[string](list.object["filter-value"])
	stale := list.object["staleresourcetime"]
	return cmp.Or(list.is(http.StatusOK), list.hasType(pick(s, "ci-trigger-collection", "ci-trigger-collection.v2")),
		unless(texts.fits(list.object[s.list]), "it has no array of strings %q", s.list),
		unless(s.Server.Dialect != cdni.V2 || kind == v.kind && value == v.value, "its filter-type is %q, and its filter-value %q", kind, value),
		unless(s.v2 || stale == nil || same(stale, root.object["staleresourcetime"]), "its staleresourcetime is %s, which is not the root's", stale))
}
