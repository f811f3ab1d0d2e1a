package objectlist

import (
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/tcdn/tcdn/internal/lazy"
)

// smoothManifest is a client manifest of [MS-SSTR], section 2.2.2, or a composite one, which has clips of others.
type smoothManifest struct {
	XMLName xml.Name       `xml:"SmoothStreamingMedia"`
	Live    string         `xml:"IsLive,attr"`
	Streams []smoothStream `xml:"StreamIndex"`
	Clips   []struct {
		URL     string         `xml:"Url,attr"`
		Streams []smoothStream `xml:"StreamIndex"`
	} `xml:"Clip"`
}

type smoothStream struct {
	URL       string        `xml:"Url,attr"`
	Type      string        `xml:"Type,attr"`
	Name      string        `xml:"Name,attr"`
	Tracks    []smoothTrack `xml:"QualityLevel"`
	Fragments []struct {
		Time     number `xml:"t,attr"`
		Duration number `xml:"d,attr"`
		// Count includes the fragment itself, unlike the "r" of DASH.
		Count number `xml:"r,attr"`
	} `xml:"c"`
}

type smoothTrack struct {
	Bitrate    string `xml:"Bitrate,attr"`
	Attributes []struct {
		Name  string `xml:"Name,attr"`
		Value string `xml:"Value,attr"`
	} `xml:"CustomAttributes>Attribute"`
}

var smoothField = lazy.Regexp(`\{[^{}]*\}`)

func parseSmooth(d *document) error {
	var m smoothManifest
	if err := parseXML(d, &m); err != nil {
		return err
	}
	d.scan(d.body, func(e *element) bool { return e.Name.Local == "Protection" }, func(e *element, name, _ string) bool {
		return name == "Url" && (e.Name.Local == "StreamIndex" || e.Name.Local == "Clip")
	})
	live := strings.EqualFold(strings.TrimSpace(m.Live), "true")
	if live {
		d.live()
	}
	d.readStreams(d.location, m.Streams, live)
	// A clip's own manifest is not read, since it has more of its title than the clip does.
	for _, clip := range m.Clips {
		d.name(d.location, clip.URL)
		d.readStreams(resolve(d.location, clip.URL), clip.Streams, live)
	}
	return nil
}

func (d *document) readStreams(base string, streams []smoothStream, live bool) {
	defer func(above string) { d.rendition = above }(d.rendition)
	for _, s := range streams {
		if len(s.Tracks) == 0 && len(s.Fragments) > 0 && s.URL != "" {
			s.Tracks = []smoothTrack{{}}
		}
		for i := 0; i < len(s.Tracks) && d.step(); i++ {
			d.rendition = renditionName(s.Type, s.Name, bitrate(s.Tracks[i].Bitrate))
			if err := d.readTrack(base, &s, s.Tracks[i], live); err != nil {
				d.report(fmt.Errorf("the stream %.40q: %w", cmp.Or(s.Name, s.Type), err))
			}
		}
	}
}

func (d *document) readTrack(base string, s *smoothStream, track smoothTrack, live bool) error {
	var custom []string
	for _, a := range track.Attributes {
		custom = append(custom, a.Name+"="+a.Value)
	}
	fields := map[string]string{"{bitrate}": track.Bitrate, "{customattributes}": strings.Join(custom, ","), "{start time}": wild}
	template, err := fill(s.URL, smoothField(), func(field string) (string, bool) {
		name := strings.ReplaceAll(strings.ToLower(field), "_", " ")
		return fields[name], fields[name] != "" || name == "{customattributes}"
	})
	if err != nil && len(s.Fragments) > 0 {
		return err
	}
	if live && err == nil {
		d.live(resolve(base, template))
	}
	var start uint64
	for i, f := range s.Fragments {
		if unusable(f.Time, f.Duration, f.Count) || !f.Time.given && i > 0 && s.Fragments[i-1].Duration.value == 0 {
			return errors.New("a fragment has no time that can be read, and the one before it no duration")
		}
		start = f.Time.or(start)
		for n := uint64(0); n < max(f.Count.value, 1) && d.goesOn(); n, start = n+1, start+f.Duration.value {
			d.name(base, strings.ReplaceAll(template, wild, strconv.FormatUint(start, 10)))
		}
	}
	return nil
}
