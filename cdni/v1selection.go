package cdni

import (
	"fmt"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
)

// v1Selection is how triggers and errors of edition 1 list their specs.
type v1Selection struct {
	MetadataURLs     []string         `json:"metadata.urls,omitempty"`
	ContentURLs      []string         `json:"content.urls,omitempty"`
	CCIDs            []string         `json:"content.ccid,omitempty"`
	MetadataPatterns []jsontext.Value `json:"metadata.patterns,omitempty"`
	ContentPatterns  []jsontext.Value `json:"content.patterns,omitempty"`
	Regexes          []jsontext.Value `json:"content.regexs,omitempty"`
	Playlists        []jsontext.Value `json:"content.playlists,omitempty"`
}

var v1SelectionNames = []string{
	"metadata.urls", "content.urls", "content.ccid", "metadata.patterns", "content.patterns",
	"content.regexs", "content.playlists",
}

// specs reads ext's members in plain v1 too: as unknown members they would be
// passed over, and the trigger called complete.
func (w *v1Selection) specs(d Dialect) ([]Spec, error) {
	var specs []Spec
	for _, list := range [...]struct {
		member  string
		subject Subject
		kind    SpecType
		values  []string
	}{
		{"metadata.urls", Metadata, URLs, w.MetadataURLs},
		{"content.urls", Content, URLs, w.ContentURLs},
		{"content.ccid", Content, CCIDs, w.CCIDs},
	} {
		if err := checkStrings(list.member, list.values); err != nil {
			return nil, err
		}
		if len(list.values) > 0 {
			specs = append(specs, Spec{Subject: list.subject, Type: list.kind, Values: list.values})
		}
	}
	for _, list := range [...]struct {
		member  string
		subject Subject
		kind    SpecType
		texts   []jsontext.Value
	}{
		{"metadata.patterns", Metadata, Pattern, w.MetadataPatterns},
		{"content.patterns", Content, Pattern, w.ContentPatterns},
		{"content.regexs", Content, Regex, w.Regexes},
	} {
		some, err := decodeEach(list.member, list.texts, func(text jsontext.Value) (Spec, error) {
			s := Spec{Subject: list.subject, Type: list.kind, Sent: keep(text)}
			err := s.readValue(text)
			if s.Type == Pattern && (d == Draft02 || d == Draft12) {
				s.Match.Expr = draftEscapes.Replace(s.Match.Expr)
			}
			return s, err
		})
		if err != nil {
			return nil, err
		}
		specs = append(specs, some...)
	}
	playlists, err := decodeEach("content.playlists", w.Playlists, decodePlaylist)
	return append(specs, playlists...), err
}

// The drafts escape with a backslash, where RFC 8007 uses a dollar sign.
var draftEscapes = strings.NewReplacer(`\\`, `\`, `\*`, `$*`, `\?`, `$?`, `$`, `$$`)

func (w writer) selection(specs []Spec) (v1Selection, error) {
	var out v1Selection
	for _, s := range specs {
		if !w.quoting && s.EffectiveURLType() != Published {
			return out, inexpressible(EUnsupported, w.Dialect, "URLs of type "+excerpt(string(s.URLType)))
		}
		ext := w.Dialect == Ext || w.quoting
		var into *[]jsontext.Value
		switch {
		case s.Type == URLs && s.Subject == Metadata:
			out.MetadataURLs = append(out.MetadataURLs, s.Values...)
		case s.Type == URLs && s.Subject == Content:
			out.ContentURLs = append(out.ContentURLs, s.Values...)
		case s.Type == CCIDs && s.Subject == Content:
			out.CCIDs = append(out.CCIDs, s.Values...)
		case s.Type == Pattern && s.Subject == Metadata:
			into = &out.MetadataPatterns
		case s.Type == Pattern && s.Subject == Content:
			into = &out.ContentPatterns
		case s.Type == Regex && s.Subject == Content && ext:
			into = &out.Regexes
		case s.Type == ObjectList && s.Subject == Content && ext:
			into = &out.Playlists
		default:
			return out, inexpressible(ESpec, w.Dialect, fmt.Sprintf("a spec of type %s for %s",
				excerpt(string(s.Type)), excerpt(string(s.Subject))))
		}
		if into != nil {
			texts, err := w.v1Objects(s)
			if err != nil {
				return out, err
			}
			*into = append(*into, texts...)
		}
	}
	return out, nil
}

// v1Objects writes a spec that edition 1 gives as one object or more.
func (w writer) v1Objects(s Spec) ([]jsontext.Value, error) {
	switch {
	case w.quoting && s.Sent != nil:
		return []jsontext.Value{jsontext.Value(s.Sent)}, nil
	case s.Type == ObjectList:
		return w.encodePlaylists(s)
	}
	value, err := s.value(w.Dialect, s.Value, s.Unknown)
	if err != nil {
		return nil, err
	}
	text, err := marshal(value)
	return []jsontext.Value{text}, err
}
