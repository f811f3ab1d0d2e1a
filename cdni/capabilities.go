package cdni

import "slices"

// Capabilities lists what a CDN can be sent.
type Capabilities struct {
	Actions  []Action
	Subjects []Subject
	// ContentSpecs and MetadataSpecs are the spec types for each subject.
	ContentSpecs, MetadataSpecs []SpecType
	ObjectTypes                 []ObjectType
	URLTypes                    []URLType
	Extensions                  []ExtensionType
	// OtherExtensions is set if it can be handed extensions of unknown types.
	OtherExtensions bool
	// LocalWindows and OpenWindows are the time policies that not every
	// dialect has: in local time, and with a start or an end only.
	LocalWindows, OpenWindows bool
	// Unmixed is set if each trigger must have one subject and one spec type.
	Unmixed bool
	// Scopes, if it is not nil, stands in for Actions, Subjects, the specs and Extensions; see For.
	Scopes []Scope
}

// Scope is what can be done by one action to one subject (v2, "FCI.CITScope").
type Scope struct {
	Action     Action
	Subject    Subject
	Specs      []SpecType
	Extensions []ExtensionType
}

// For returns what holds for a trigger with an action and some subjects. It has no Scopes.
func (c Capabilities) For(action Action, subjects ...Subject) Capabilities {
	scopes, first := c.Scopes, true
	if scopes == nil {
		return c
	}
	c.Actions, c.Subjects, c.ContentSpecs, c.MetadataSpecs, c.Extensions, c.Scopes = nil, nil, nil, nil, nil, nil
	for _, s := range scopes {
		if s.Action != action {
			continue
		}
		c.Actions, c.Subjects = []Action{action}, append(c.Subjects, s.Subject)
		if s.Subject == Metadata {
			c.MetadataSpecs = s.Specs
		} else {
			c.ContentSpecs = s.Specs
		}
		if slices.Contains(subjects, s.Subject) {
			c.Extensions = slices.DeleteFunc(slices.Clone(s.Extensions), func(t ExtensionType) bool { return !first && !slices.Contains(c.Extensions, t) })
			first = false
		}
	}
	return c
}

// Capabilities returns all that d can express.
func (d Dialect) Capabilities() Capabilities {
	c := Capabilities{
		Actions:       []Action{Preposition, Invalidate, Purge},
		Subjects:      []Subject{Content, Metadata},
		ContentSpecs:  []SpecType{URLs, CCIDs, Pattern},
		MetadataSpecs: []SpecType{URLs, Pattern},
		URLTypes:      []URLType{Published},
	}
	if d != Ext && d.Edition() == 1 {
		return c
	}
	c.ContentSpecs = append(c.ContentSpecs, Regex, ObjectList)
	c.ObjectTypes = []ObjectType{HLS, DASH, Smooth}
	c.Extensions = []ExtensionType{LocationPolicy, TimePolicy}
	c.OtherExtensions = true
	if d == Ext {
		c.LocalWindows = true
		return c
	}
	c.MetadataSpecs = append(c.MetadataSpecs, Regex)
	c.ObjectTypes = append(c.ObjectTypes, JSONList, TextList)
	c.URLTypes = append(c.URLTypes, Private)
	c.Extensions = append(c.Extensions, ExecutionPolicy)
	c.OpenWindows = true
	if d == V2 {
		c.ObjectTypes = append(c.ObjectTypes, Single)
	} else {
		// The Open Caching API has one subject, and no type for a lone object.
		c.Subjects = []Subject{Content}
	}
	return c
}
