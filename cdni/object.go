package cdni

import "github.com/go-json-experiment/json/jsontext"

type v2Object struct {
	Href   string    `json:"href,omitzero"`
	Type   string    `json:"type,omitzero"`
	Size   *int64    `json:"size,omitzero"`
	Labels labelList `json:"labels,omitempty"`
	// Data is svta's way to give a list in place.
	Data    []jsontext.Value `json:"data,omitzero"`
	Unknown jsontext.Value   `json:",embed"`
}

type extPlaylist struct {
	Playlist string         `json:"playlist"`
	Protocol string         `json:"media-protocol"`
	Unknown  jsontext.Value `json:",embed"`
}

var (
	v2ObjectNames    = []string{"href", "type", "size", "labels", "data"}
	extPlaylistNames = []string{"playlist", "media-protocol"}
)

// DecodeObjects reads an object list of type json: an array of ContentObjects.
func DecodeObjects(body []byte) ([]Object, error) {
	if err := checkDocument(body); err != nil {
		return nil, err
	}
	var texts []jsontext.Value
	if err := unmarshal(body, &texts); err != nil {
		return nil, err
	}
	if texts == nil {
		return nil, malformed("", "must be an array, not null")
	}
	return decodeObjects("", texts)
}

func decodeObjects(member string, texts []jsontext.Value) ([]Object, error) {
	var all []Object
	for i, text := range texts {
		some, err := decodeObject(text)
		if err != nil {
			return nil, under(index(member, i), err)
		}
		all = append(all, some...)
	}
	return all, nil
}

func decodeObject(text jsontext.Value) ([]Object, error) {
	var w v2Object
	if err := unmarshal(text, &w); err != nil {
		return nil, err
	}
	switch {
	case w.Href != "" && w.Data != nil:
		return nil, malformed("", "has both href and data")
	case w.Data != nil:
		return decodeObjects("data", w.Data)
	case w.Href == "":
		return nil, missing("href")
	}
	if len(w.Labels) == 0 {
		w.Labels = nil
	}
	return []Object{{w.Href, objectType(w.Type), w.Size, w.Labels, keep(w.Unknown)}}, checkLabels(w.Labels)
}

func objectType(s string) ObjectType {
	return spelled(s, Single, HLS, DASH, Smooth, JSONList, TextList)
}

func (d Dialect) encodeObject(o Object) (jsontext.Value, error) {
	unknown, err := carry(d, v2ObjectNames, o.Unknown)
	if err != nil {
		return nil, err
	}
	return marshal(v2Object{Href: o.Href, Type: string(o.Type), Size: o.Size, Labels: o.Labels, Unknown: unknown})
}

func decodePlaylist(text jsontext.Value) (Spec, error) {
	var w extPlaylist
	if err := unmarshal(text, &w); err != nil {
		return Spec{}, err
	}
	switch {
	case w.Playlist == "":
		return Spec{}, missing("playlist")
	case w.Protocol == "":
		return Spec{}, missing("media-protocol")
	}
	o := Object{Href: w.Playlist, Type: objectType(w.Protocol), Unknown: keep(w.Unknown)}
	return Spec{Subject: Content, Type: ObjectList, Objects: []Object{o}, Sent: keep(text)}, nil
}

func (d Dialect) encodePlaylists(s Spec) ([]jsontext.Value, error) {
	return encodeEach(s.Objects, func(o Object) (jsontext.Value, error) {
		if o.Type != HLS && o.Type != DASH && o.Type != Smooth {
			return nil, inexpressible(ESpec, d, "an object list of type "+excerpt(string(o.Type)))
		}
		// A Playlist has no size or labels, so they travel as unknown members.
		hints, err := marshal(v2Object{Size: o.Size, Labels: o.Labels})
		if err != nil {
			return nil, err
		}
		unknown, err := carry(d, extPlaylistNames, hints, o.Unknown, s.Value, s.Unknown)
		if err != nil {
			return nil, err
		}
		return marshal(extPlaylist{o.Href, string(o.Type), unknown})
	})
}

// href is an object in a status, where only its URL matters.
type href struct {
	Href string `json:"href"`
}

func hrefs(urls []string) []href {
	all := make([]href, len(urls))
	for i, u := range urls {
		all[i].Href = u
	}
	return all
}
