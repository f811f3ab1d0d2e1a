package cdni

import (
	"bytes"

	"github.com/go-json-experiment/json/jsontext"
)

type v2Spec struct {
	Subject   *string        `json:"trigger-subject,omitzero"`
	Type      *string        `json:"cit-spec-type,omitzero"`
	Value     span           `json:"cit-spec-value,omitzero"`
	SVTAType  *string        `json:"generic-trigger-spec-type,omitzero"`
	SVTAValue span           `json:"generic-trigger-spec-value,omitzero"`
	Unknown   jsontext.Value `json:",embed"`
}

// span is where a value is in the text that is being read. It saves a copy of one that may be large.
type span struct{ from, to int64 }

func (s *span) UnmarshalJSONFrom(dec *jsontext.Decoder) error {
	value, err := dec.ReadValue()
	s.from, s.to = dec.InputOffset()-int64(len(value)), dec.InputOffset()
	return err
}

// in returns nil for a value that was absent.
func (s span) in(text []byte) jsontext.Value {
	if s.to == 0 {
		return nil
	}
	return text[s.from:s.to:s.to]
}

var v2SpecNames = []string{
	"trigger-subject", "cit-spec-type", "cit-spec-value", "generic-trigger-spec-type", "generic-trigger-spec-value",
}

// specValue has the members of every known spec value, and of v1's PatternMatch.
type specValue struct {
	URLs          []string         `json:"urls,omitzero"`
	CCIDs         []string         `json:"ccids,omitzero"`
	Pattern       *string          `json:"pattern,omitzero"`
	Regex         *string          `json:"regex,omitzero"`
	Objects       []jsontext.Value `json:"objects,omitzero"`
	CaseSensitive *bool            `json:"case-sensitive,omitzero"`
	MatchQuery    *bool            `json:"match-query-string,omitzero"`
	URLType       string           `json:"url-type,omitzero"`
	Unknown       jsontext.Value   `json:",embed"`
}

var specValueNames = []string{
	"urls", "ccids", "pattern", "regex", "objects", "case-sensitive", "match-query-string", "url-type",
}

// selector is the member that holds what a spec type selects.
var selector = map[SpecType]string{URLs: "urls", CCIDs: "ccids", Pattern: "pattern", Regex: "regex", ObjectList: "objects"}

func decodeV2Spec(text jsontext.Value) (Spec, error) {
	var w v2Spec
	if err := unmarshal(text, &w); err != nil {
		return Spec{}, err
	}
	kind, value, valueName, err := eitherSpelling("spec", w.Type, w.Value.in(text), w.SVTAType, w.SVTAValue.in(text))
	if err != nil {
		return Spec{}, err
	}
	if w.Subject == nil {
		return Spec{}, missing("trigger-subject")
	}
	s := Spec{
		Subject: spelled(*w.Subject, Content, Metadata),
		Type:    spelled(kind, URLs, CCIDs, Pattern, Regex, ObjectList),
		Unknown: keep(w.Unknown),
		Sent:    keep(text),
	}
	if _, known := selector[s.Type]; !known {
		s.Value = keep(value)
	} else if err := s.readValue(value); err != nil {
		return Spec{}, under(valueName, err)
	}
	return s, nil
}

// eitherSpelling picks the type and value of a spec or extension, which v2
// names cit-… and both ext and svta name generic-trigger-….
func eitherSpelling(noun string, cit *string, citValue jsontext.Value, generic *string, genericValue jsontext.Value,
) (kind string, value jsontext.Value, valueName string, err error) {
	stem, given, value := "cit-", cit, citValue
	if generic != nil || genericValue != nil {
		if cit != nil || citValue != nil {
			return "", nil, "", malformed("", "mixes cit-"+noun+"-… with generic-trigger-"+noun+"-… members")
		}
		stem, given, value = "generic-trigger-", generic, genericValue
	}
	switch {
	case given == nil:
		return "", nil, "", missing(stem + noun + "-type")
	case value == nil || value.Kind() == 'n':
		return "", nil, "", missing(stem + noun + "-value")
	}
	return *given, value, stem + noun + "-value", nil
}

func (s *Spec) readValue(text jsontext.Value) error {
	var w specValue
	if len(text) > large && s.Type == URLs { // A list that grows as it is read leaves four times its size as garbage.
		w.URLs = make([]string, 0, min(bytes.Count(text, []byte(","))+1, len(text)/len(`"http://a.b/c.ts",`)))
	}
	err := unmarshal(text, &w)
	if err == nil && len(w.URLs) == 0 && cap(w.URLs) > 0 { // It may have been absent.
		w = specValue{}
		err = unmarshal(text, &w)
	}
	if err != nil {
		return err
	}
	own := selector[s.Type]
	given := [...]struct {
		name string
		is   bool
	}{
		{"urls", w.URLs != nil}, {"ccids", w.CCIDs != nil}, {"pattern", w.Pattern != nil},
		{"regex", w.Regex != nil}, {"objects", w.Objects != nil},
	}
	var stray string
	for _, member := range given {
		if member.name == own && !member.is {
			return missing(own)
		}
		if member.name != own && member.is {
			stray = member.name
		}
	}
	if stray != "" {
		// Passing it over would report complete for things that nobody touched.
		return malformed(stray, "does not belong beside "+own+"; give it a spec of its own")
	}
	s.URLType = spelled(w.URLType, Published, Private)
	s.Value = keep(w.Unknown)
	s.Match = Match{CaseSensitive: w.CaseSensitive, MatchQuery: w.MatchQuery}
	switch s.Type {
	case URLs:
		s.Values = w.URLs
	case CCIDs:
		s.Values = w.CCIDs
	case Pattern:
		s.Match.Expr = *w.Pattern
	case Regex:
		s.Match.Expr = *w.Regex
	case ObjectList:
		s.Objects, err = decodeObjects(own, w.Objects)
		return err
	}
	if (s.Type == Pattern || s.Type == Regex) && s.Match.Expr == "" {
		return malformed(own, "is empty")
	}
	return checkStrings(own, s.Values)
}

// value returns that of a known spec type, with the unknown members given.
func (s *Spec) value(d Dialect, unknown ...Raw) (w specValue, err error) {
	w = specValue{CaseSensitive: s.Match.CaseSensitive, MatchQuery: s.Match.MatchQuery}
	if d.Edition() == 2 {
		w.URLType = string(s.URLType)
	}
	if w.Unknown, err = carry(d, specValueNames, unknown...); err != nil {
		return w, err
	}
	switch s.Type {
	case URLs:
		w.URLs = orEmpty(s.Values)
	case CCIDs:
		w.CCIDs = orEmpty(s.Values)
	case Pattern:
		w.Pattern = &s.Match.Expr
	case Regex:
		w.Regex = &s.Match.Expr
	case ObjectList:
		w.Objects, err = encodeEach(s.Objects, d.encodeObject)
		w.Objects = orEmpty(w.Objects)
	}
	return w, err
}

// specOut is a spec that is written in the same pass as its trigger. The value
// of a type that no codec knows goes among the unknown members.
type specOut struct {
	Subject   Subject        `json:"trigger-subject"`
	Type      *SpecType      `json:"cit-spec-type,omitzero"`
	Value     *specValue     `json:"cit-spec-value,omitzero"`
	SVTAType  *SpecType      `json:"generic-trigger-spec-type,omitzero"`
	SVTAValue *specValue     `json:"generic-trigger-spec-value,omitzero"`
	Unknown   jsontext.Value `json:",embed"`
}

func (d Dialect) specOut(s *Spec) (w specOut, err error) {
	w.Subject = s.Subject
	kind, value, valueName := &w.Type, &w.Value, "cit-spec-value"
	if d != V2 {
		kind, value, valueName = &w.SVTAType, &w.SVTAValue, "generic-trigger-spec-value"
	}
	*kind = &s.Type
	if w.Unknown, err = carry(d, v2SpecNames, s.Unknown); err != nil {
		return w, err
	}
	if _, known := selector[s.Type]; known {
		*value = new(specValue)
		**value, err = s.value(d, s.Value)
		return w, err
	}
	rest := object{w.Unknown}
	rest.add(valueName, jsontext.Value(s.Value))
	w.Unknown = rest.text
	return w, nil
}

func (d Dialect) encodeV2Spec(s Spec) (jsontext.Value, error) {
	w, err := d.specOut(&s)
	if err != nil {
		return nil, err
	}
	return marshal(w)
}

func orEmpty[T any](s []T) []T {
	if s == nil {
		return []T{}
	}
	return s
}
