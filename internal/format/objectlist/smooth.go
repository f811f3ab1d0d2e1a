package objectlist

import (
	"cmp"
	"encoding/xml"
	"errors"
	"regexp"
	"strconv"
	"strings"
)

// smoothManifest is a client manifest of [MS-SSTR], section 2.2.2.
type smoothManifest struct {
	XMLName xml.Name       `xml:"SmoothStreamingMedia"`
	Streams []smoothStream `xml:"StreamIndex"`
}

type smoothStream struct {
	URL    string `xml:"Url,attr"`
	Tracks []struct {
		Bitrate    string `xml:"Bitrate,attr"`
		Attributes []struct {
			Name  string `xml:"Name,attr"`
			Value string `xml:"Value,attr"`
		} `xml:"CustomAttributes>Attribute"`
	} `xml:"QualityLevel"`
	Fragments []struct {
		Time     *uint64 `xml:"t,attr"`
		Duration uint64  `xml:"d,attr"`
		// Count includes the fragment itself, unlike the "r" of DASH.
		Count uint64 `xml:"r,attr"`
	} `xml:"c"`
}

var smoothField = regexp.MustCompile(`\{[^{}]*\}`)

func parseSmooth(body []byte, base string, emit emitter) error {
	var m smoothManifest
	if err := parseXML(body, &m); err != nil {
		return err
	}
	for _, s := range m.Streams {
		for _, track := range s.Tracks {
			var custom []string
			for _, a := range track.Attributes {
				custom = append(custom, a.Name+"="+a.Value)
			}
			fields := map[string]string{"{bitrate}": track.Bitrate, "{customattributes}": strings.Join(custom, ",")}
			err := s.eachStart(func(start uint64) error {
				fields["{start time}"] = strconv.FormatUint(start, 10)
				ref, err := fill(s.URL, smoothField, func(field string) (string, bool) {
					value, ok := fields[strings.ReplaceAll(strings.ToLower(field), "_", " ")]
					return value, ok
				})
				if err != nil {
					return err
				}
				return emit.link(base, ref)
			})
			if err != nil {
				return err
			}
		}
	}
	return nil
}

func (s *smoothStream) eachStart(visit func(start uint64) error) error {
	var start uint64
	for i, f := range s.Fragments {
		if f.Time != nil {
			start = *f.Time
		} else if i > 0 && s.Fragments[i-1].Duration == 0 {
			return errors.New("a fragment has no time, and the one before it no duration")
		}
		for range cmp.Or(f.Count, 1) {
			if err := visit(start); err != nil {
				return err
			}
			start += f.Duration
		}
	}
	return nil
}
