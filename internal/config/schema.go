package config

import (
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/internal/format/yamlfile"
)

// Schema describes a config file for an editor, or with included set, a file that one includes. It is made of the tags
// and the kinds that the checks go by. It takes every file that they take; what needs more than one key to tell is left to them.
func Schema(kinds []Kind, included bool) *yamlfile.Schema {
	s := yamlfile.SchemaOf(reflect.TypeFor[Config]())
	s.Dialect, s.Title = "http://json-schema.org/draft-07/schema#", "tcdn config"
	downstream := s.Properties["downstreams"].Items
	var names []string
	for _, k := range kinds {
		names = append(names, k.Name)
		downstream.AllOf = append(downstream.AllOf, &yamlfile.Schema{
			If:   &yamlfile.Schema{Required: []string{"kind"}, Properties: map[string]*yamlfile.Schema{"kind": {Enum: []string{k.Name}}}},
			Then: k.schema(),
		})
		if keys := k.newKeys(); keys != nil {
			maps.Copy(downstream.Properties, yamlfile.SchemaOf(reflect.TypeOf(keys).Elem()).Properties)
		}
	}
	downstream.Properties["kind"] = yamlfile.Choice(slices.Sorted(slices.Values(names))...)
	downstream.Required, downstream.AnyOf = []string{"name"}, requiredUnlessInherited("kind")

	account := s.Properties["accounts"].Items
	account.Properties = maps.Clone(downstream.Properties)
	delete(account.Properties, "pid")
	delete(account.Properties, "account")

	s.Required, s.AnyOf = []string{"pid"}, []*yamlfile.Schema{{Required: []string{"upstreams", "downstreams"}}, {Required: []string{"include"}}, {Required: []string{"allow-no-peers"}}}
	if included {
		s.Title, s.Required, s.AnyOf = "A file that a tcdn config includes", nil, nil
		maps.DeleteFunc(s.Properties, func(name string, _ *yamlfile.Schema) bool { return !slices.Contains(includedLists, name) })
	}
	return s
}

func requiredUnlessInherited(names ...string) []*yamlfile.Schema {
	return []*yamlfile.Schema{{Required: names}, {Required: []string{"account"}}, {Required: []string{"<<"}}}
}

// schema has the keys that a downstream of the kind may have, and those that it must.
func (k Kind) schema() *yamlfile.Schema {
	may := slices.Concat(yamlfile.Keys(&Downstream{}), yamlfile.Keys(k.newKeys()), []string{"<<"})
	may = slices.DeleteFunc(may, func(name string) bool { return slices.Contains(strings.Fields(k.Lacks), name) })
	s := &yamlfile.Schema{Names: &yamlfile.Schema{Enum: slices.Compact(slices.Sorted(slices.Values(may)))}}
	must := strings.Fields(k.Needs)
	if k.CIT { // It may advertise its URL.
		must = nil
	}
	if !k.Vendor {
		must = append(must, "pid")
	}
	if len(must) > 0 {
		s.AnyOf = requiredUnlessInherited(must...)
	}
	return s
}
