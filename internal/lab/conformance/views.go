package conformance

import (
	"cmp"
	"net/url"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/cdni"
)

// view is a link to a collection. Its kind is "state", "label", or "" for that of all triggers.
type view struct{ kind, value, link string }

func (v view) String() string {
	if v.kind == "label" {
		return "the collection for " + v.value
	}
	return "the collection of " + cmp.Or(v.value, "all") + " triggers"
}

type views []view

func (all views) of(kind string) views {
	return slices.DeleteFunc(slices.Clone(all), func(v view) bool { return v.kind != kind })
}

// link returns "" if there is no such collection.
func (all views) link(kind, value string) string {
	for _, v := range all {
		if v.kind == kind && v.value == value {
			return v.link
		}
	}
	return ""
}

// linksOf returns one link, and then those of some collections.
func linksOf(first string, all views) []string {
	links := []string{first}
	for _, v := range all {
		links = append(links, v.link)
	}
	return slices.Compact(links)
}

// collections reads the root, and returns what it links to.
func (s *session) collections() views { return s.views(s.get(s.Server.Root)) }

// views returns the collections of all triggers, for each state, and for each label of this run.
// It takes the member names of the v2 draft's examples too: those have a check of their own.
func (s *session) views(root *answer) (all views) {
	add := func(kind, value, reference string) {
		wanted := kind == "" || kind == "state" || kind == "label" && strings.HasPrefix(value, s.name)
		if link := root.link(reference); wanted && link != "" {
			all = append(all, view{kind, value, link})
		}
	}
	if s.Server.Dialect == cdni.V2 {
		for _, v := range as[[]object](root.object["collections"]) {
			add(as[string](v["filter-type"]), as[string](v["filter-value"]), cmp.Or(as[string](v["collection-uri"]), as[string](v["uri"])))
		}
		return all
	}
	add("", "", s.Server.Root)
	if s.v2 {
		for _, kind := range []string{"state", "label"} {
			for _, v := range as[[]object](root.object["coll-"+kind]) {
				add(kind, as[string](v[kind]), as[string](v["uri"]))
			}
		}
		return all
	}
	for _, state := range []string{"pending", "active", "complete", "failed"} {
		add("state", state, as[string](root.object["coll-"+state]))
	}
	return all
}

func members(list *answer) (links []string) {
	for _, link := range append(as[[]string](list.object["trigger-urls"]), as[[]string](list.object["triggers"])...) {
		links = append(links, withoutOrigin(list.link(link)))
	}
	return links
}

// withoutOrigin leaves out what a server behind a proxy may give in two ways.
func withoutOrigin(link string) string {
	u, _ := url.Parse(link) // It has been resolved, or is empty.
	return u.RequestURI()
}

func lists(listed []string, location string) bool {
	return slices.Contains(listed, withoutOrigin(location))
}
