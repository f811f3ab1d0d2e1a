package cdni

import (
	"cmp"
	"io"
	"iter"
	"slices"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// Filter selects the triggers of a collection. The zero Filter selects all.
type Filter struct {
	State State
	Label string
}

// View is a link to a collection.
type View struct {
	Filter
	URL string
}

// Collection is a list of triggers, of links to other collections, or of both.
// A v2 index is a Collection with links only.
type Collection struct {
	// URL is the collection's own. Only Draft02 writes it.
	URL string
	CDN PID
	// StaleAfter is how long finished triggers are kept.
	StaleAfter time.Duration
	Filter     Filter
	Views      []View
	// Index has further links, which are written as v2 has them whatever the dialect.
	Index []View
	// Triggers yields the URLs. It is a sequence because there may be millions.
	Triggers iter.Seq[string]
	// Resources yields the triggers themselves, in an extended collection.
	Resources iter.Seq[Raw]
}

// stream is a JSON array that is written as it is yielded.
type stream[T any] struct{ all iter.Seq[T] }

func (s stream[T]) IsZero() bool { return s.all == nil }

func (s stream[T]) MarshalJSONTo(enc *jsontext.Encoder) error {
	if err := enc.WriteToken(jsontext.BeginArray); err != nil {
		return err
	}
	for one := range s.all {
		if err := json.MarshalEncode(enc, &one); err != nil {
			return err
		}
	}
	return enc.WriteToken(jsontext.EndArray)
}

func mapped[A, B any](all iter.Seq[A], f func(A) B) stream[B] {
	if all == nil {
		return stream[B]{}
	}
	return stream[B]{func(yield func(B) bool) {
		for a := range all {
			if !yield(f(a)) {
				return
			}
		}
	}}
}

type wireFilter struct {
	Type  string      `json:"filter-type,omitempty"`
	Value filterValue `json:"filter-value,omitempty"`
}

func (f Filter) wire() wireFilter {
	switch {
	case f.State != "":
		return wireFilter{"state", filterValue(f.State)}
	case f.Label != "":
		return wireFilter{"label", filterValue(f.Label)}
	}
	return wireFilter{}
}

// wireView is a Trigger Collection View of v2, or the link to a filtered collection of svta or Draft14.
type wireView struct {
	Filter wireFilter `json:",embed"`
	State  string     `json:"state,omitempty"`
	Status string     `json:"status,omitempty"`
	Label  string     `json:"label,omitempty"`
	Link   string     `json:"collection,omitempty"`
	URL    string     `json:"collection-uri,omitempty"`
	URI    string     `json:"uri,omitempty"`
}

// collectionLinks has the links of every dialect.
type collectionLinks struct {
	CDN      PID        `json:"cdn-id,omitempty"`
	Stale    float64    `json:"staleresourcetime,omitzero"`
	All      string     `json:"coll-all,omitempty"`
	Pending  string     `json:"coll-pending,omitempty"`
	Active   string     `json:"coll-active,omitempty"`
	Complete string     `json:"coll-complete,omitempty"`
	Failed   string     `json:"coll-failed,omitempty"`
	Views    []wireView `json:"collections,omitempty"`
	ByState  []wireView `json:"coll-state,omitempty"`
	ByLabel  []wireView `json:"coll-label,omitempty"`
}

// v1Link returns the member in which edition 1 links to a filtered collection.
func (l *collectionLinks) v1Link(f Filter) *string {
	return map[Filter]*string{
		{}: &l.All, {State: Pending}: &l.Pending, {State: Active}: &l.Active,
		{State: Complete}: &l.Complete, {State: Failed}: &l.Failed,
	}[f]
}

func (l *collectionLinks) add(d Dialect, v View) {
	switch {
	case d == V2:
		l.Views = append(l.Views, wireView{Filter: v.wire(), URL: v.URL})
	case d == SVTA && v.State != "":
		l.ByState = append(l.ByState, wireView{State: string(v.State), URI: v.URL})
	case d == SVTA && v.Label != "":
		l.ByLabel = append(l.ByLabel, wireView{Label: v.Label, URI: v.URL})
	case d == Draft14 && v.State != "":
		l.ByState = append(l.ByState, wireView{Status: string(v.State), Link: v.URL})
	case d == Draft14 && v.Label != "":
		l.ByLabel = append(l.ByLabel, wireView{Label: v.Label, Link: v.URL})
	case d.Edition() == 1:
		if link := l.v1Link(v.Filter); link != nil {
			*link = v.URL
		}
	}
}

type draftLink struct {
	Href string `json:"href"`
	Type string `json:"type,omitempty"`
}

type draftLinks struct {
	Self     draftLink         `json:"self"`
	Triggers stream[draftLink] `json:"Trigger,omitzero"`
}

// WriteCollection writes c to w as it goes.
func (d Dialect) WriteCollection(w io.Writer, c *Collection) error {
	out := struct {
		Links    collectionLinks        `json:",embed"`
		Filter   wireFilter             `json:",embed"`
		Triggers stream[string]         `json:"triggers,omitzero"`
		URLs     stream[string]         `json:"trigger-urls,omitzero"`
		Objects  stream[jsontext.Value] `json:"trigger-objects,omitzero"`
		All      stream[jsontext.Value] `json:"all-triggers,omitzero"`
		Draft    *draftLinks            `json:"_links,omitzero"`
	}{Links: collectionLinks{CDN: c.CDN, Stale: float64(c.StaleAfter / time.Second)}}
	for _, v := range c.Views {
		out.Links.add(d, v)
	}
	for _, v := range c.Index {
		out.Links.add(V2, v)
	}
	urls, resources := stream[string]{c.Triggers}, mapped(c.Resources, func(r Raw) jsontext.Value { return jsontext.Value(r) })
	switch d {
	case V2:
		out.Filter, out.URLs, out.Objects = c.Filter.wire(), urls, resources
	case SVTA, Draft14:
		out.Triggers, out.All = urls, resources
	case Draft02:
		out.Draft = &draftLinks{draftLink{Href: c.URL}, mapped(c.Triggers, func(u string) draftLink {
			return draftLink{u, d.MediaTypes().Status}
		})}
	default:
		out.Triggers = urls
	}
	return json.MarshalWrite(w, &out, jsontext.AllowInvalidUTF8(true))
}

// DecodeCollection reads a collection or an index in any dialect but Draft02.
// Triggers is nil if the document lists none, not even an empty array.
func DecodeCollection(body []byte) (*Collection, error) {
	if err := checkDocument(body); err != nil {
		return nil, err
	}
	var w struct {
		Links    collectionLinks `json:",embed"`
		Filter   wireFilter      `json:",embed"`
		Complete string          `json:"coll_complete"`
		Failed   string          `json:"coll_failed"`
		Triggers []string        `json:"triggers"`
		URLs     []string        `json:"trigger-urls"`
	}
	if err := unmarshal(body, &w); err != nil {
		return nil, err
	}
	l := &w.Links
	c := &Collection{CDN: l.CDN, StaleAfter: time.Duration(l.Stale * float64(time.Second))}
	c.Filter, _ = wireView{Filter: w.Filter}.filter()
	if w.URLs != nil {
		c.Triggers = slices.Values(w.URLs)
	} else if w.Triggers != nil {
		c.Triggers = slices.Values(w.Triggers)
	}
	views := []wireView{
		{URL: l.All}, {State: string(Pending), URL: l.Pending}, {State: string(Active), URL: l.Active},
		{State: string(Complete), URL: l.Complete, URI: w.Complete}, {State: string(Failed), URL: l.Failed, URI: w.Failed},
	}
	seen := map[Filter]bool{}
	for _, v := range slices.Concat(views, l.ByState, l.ByLabel, l.Views) {
		v.URL, v.State = cmp.Or(v.URL, v.URI, v.Link), cmp.Or(v.State, v.Status)
		if f, ok := v.filter(); ok && v.URL != "" && !seen[f] {
			seen[f] = true
			c.Views = append(c.Views, View{f, v.URL})
		}
	}
	return c, nil
}

func (v wireView) filter() (Filter, bool) {
	switch v.Filter.Type {
	case "state":
		v.State = string(v.Filter.Value)
	case "label":
		v.Label = string(v.Filter.Value)
	case "":
	default:
		return Filter{}, false
	}
	state, ok := ParseState(v.State)
	return Filter{state, v.Label}, ok || v.State == ""
}
