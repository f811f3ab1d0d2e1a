package config

import (
	"fmt"
	"slices"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/yamlfile"
)

// checkSupports works out what a downstream can be sent.
func (c *Checker) checkSupports(key string, d *Downstream, can cdni.Capabilities) {
	s, all, at := d.Supports, everyCapability, key+".supports."
	can.Actions = narrow(c, at+"actions", s.Actions, can.Actions, all.Actions)
	if s.Subjects != nil && d.Dialect != "" { // Every dialect can name both, though svta lists one.
		can.Subjects = narrow(c, at+"subjects", s.Subjects, all.Subjects, all.Subjects)
	} else {
		can.Subjects = narrow(c, at+"subjects", s.Subjects, can.Subjects, all.Subjects)
	}
	can.ContentSpecs = narrow(c, at+"specs", s.Specs, can.ContentSpecs, all.ContentSpecs)
	can.MetadataSpecs = slices.DeleteFunc(slices.Clone(can.MetadataSpecs), func(t cdni.SpecType) bool { return !slices.Contains(can.ContentSpecs, t) })
	can.ObjectTypes = narrow(c, at+"object-types", s.ObjectTypes, can.ObjectTypes, all.ObjectTypes)
	can.URLTypes = narrow(c, at+"url-types", s.URLTypes, can.URLTypes, all.URLTypes)
	can.Extensions = narrow(c, at+"extensions", s.Extensions, can.Extensions, all.Extensions)
	can.OtherExtensions = can.OtherExtensions && s.Extensions == nil
	can.Unmixed = can.Unmixed || c.Given(at+"mixed") && !s.Mixed
	d.Can = can

	if c.Given(key+".regex-on") && !c.Given(key+".fci") && !slices.Contains(can.ContentSpecs, cdni.Regex) {
		c.Warn(key+".regex-on", "has no effect: this downstream takes no regexes, so it is sent patterns where they match the same")
	}
}

var everyCapability = cdni.V2.Capabilities()

// narrow returns the listed values, or those of the dialect if there is no list.
func narrow[T ~string](c *Checker, key string, listed, dialect, known []T) []T {
	if listed == nil {
		return dialect
	}
	choices := make([]string, len(known))
	for i, k := range known {
		choices[i] = string(k)
	}
	for i, value := range listed {
		c.OneOf(yamlfile.Element(key, i), string(value), choices...)
		if !slices.Contains(dialect, value) {
			c.Fail(yamlfile.Element(key, i), fmt.Sprintf("this kind of downstream has no %s", value))
		}
	}
	return listed
}
