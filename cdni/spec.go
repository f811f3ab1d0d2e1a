package cdni

import (
	"slices"
	"strings"
)

// Subject says whether a spec selects content or metadata.
type Subject string

// The trigger subjects of v2.
const (
	Content  Subject = "content"
	Metadata Subject = "metadata"
)

// SpecType is the way in which a spec selects.
type SpecType string

// The spec types of v2. The other dialects have some of them, by other names.
const (
	URLs       SpecType = "urls"
	CCIDs      SpecType = "ccids"
	Pattern    SpecType = "uri-pattern-match"
	Regex      SpecType = "uri-regex-match"
	ObjectList SpecType = "content-objectlist"
)

// URLType says how the URLs of a spec are meant. Empty means Published.
type URLType string

// The URL types of v2.
const (
	Published URLType = "published"
	Private   URLType = "private"
)

// Spec selects some of the things that a trigger acts on.
type Spec struct {
	Subject Subject  `cbor:"1,keyasint,omitempty"`
	Type    SpecType `cbor:"2,keyasint,omitempty"`
	// Values holds the URLs or the CCIDs.
	Values []string `cbor:"3,keyasint,omitempty"`
	// Match holds the pattern or the regex.
	Match Match `cbor:"4,keyasint,omitempty"`
	// Objects holds the entries of an object list.
	Objects []Object `cbor:"5,keyasint,omitempty"`
	URLType URLType  `cbor:"6,keyasint,omitempty"`
	// Unknown is an object of the unknown members beside the spec's type.
	Unknown Raw `cbor:"7,keyasint,omitempty"`
	// Value is an object of the unknown members in the spec's value. For a
	// type that no codec knows, it is the whole value.
	Value Raw `cbor:"8,keyasint,omitempty"`
	// Sent is the spec as it was read. A status quotes it in place of the
	// fields above; a request never does.
	Sent Raw `cbor:"9,keyasint,omitempty"`
}

// EffectiveURLType returns the URL type with its default filled in.
func (s Spec) EffectiveURLType() URLType {
	if s.URLType == "" {
		return Published
	}
	return s.URLType
}

// Items returns the URLs, the CCIDs, the objects' URLs, or the one pattern or
// regex. The slice must not be changed.
func (s Spec) Items() []string {
	if s.Match.Expr != "" {
		return []string{s.Match.Expr}
	}
	items := slices.Clip(s.Values)
	for _, o := range s.Objects {
		items = append(items, o.Href)
	}
	return items
}

// Match is a pattern or a regex. A nil flag was absent, which means false.
type Match struct {
	Expr          string `cbor:"1,keyasint,omitempty"`
	CaseSensitive *bool  `cbor:"2,keyasint,omitempty"`
	MatchQuery    *bool  `cbor:"3,keyasint,omitempty"`
}

// IgnoresCase reports whether letters match in either case.
func (m Match) IgnoresCase() bool { return !flag(m.CaseSensitive, false) }

// IgnoresQuery reports whether a URL's query is dropped before matching.
func (m Match) IgnoresQuery() bool { return !flag(m.MatchQuery, false) }

// ObjectType says whether an object stands for itself or lists others.
type ObjectType string

// The content object types of v2. Empty means Single.
const (
	Single   ObjectType = "object"
	HLS      ObjectType = "hls"
	DASH     ObjectType = "dash"
	Smooth   ObjectType = "mss"
	JSONList ObjectType = "json"
	TextList ObjectType = "text"
)

// Object is a ContentObject of v2 or a Playlist of ext.
type Object struct {
	Href    string     `cbor:"1,keyasint,omitempty"`
	Type    ObjectType `cbor:"2,keyasint,omitempty"`
	Size    *int64     `cbor:"3,keyasint,omitempty"`
	Labels  []string   `cbor:"4,keyasint,omitempty"`
	Unknown Raw        `cbor:"5,keyasint,omitempty"`
}

// IsList reports whether the object must be fetched to learn what it selects.
func (o Object) IsList() bool { return o.Type != "" && o.Type != Single }

func flag(b *bool, absent bool) bool {
	if b == nil {
		return absent
	}
	return *b
}

// spelled returns the known word that s is in any case, or else s.
func spelled[T ~string](s string, known ...T) T {
	for _, k := range known {
		if strings.EqualFold(s, string(k)) {
			return k
		}
	}
	return T(s)
}
