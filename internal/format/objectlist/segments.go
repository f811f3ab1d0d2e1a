package objectlist

import (
	"cmp"
	"errors"
	"fmt"
	"path"
	"strconv"
	"strings"

	"github.com/tcdn/tcdn/internal/lazy"
)

// segments is a SegmentBase, SegmentList or SegmentTemplate of DASH.
type segments struct {
	Remote    string `xml:"href,attr"`
	Media     string `xml:"media,attr"`
	Index     string `xml:"index,attr"`
	Init      string `xml:"initialization,attr"`
	Switching string `xml:"bitstreamSwitching,attr"`
	// Timescale and Duration should be whole numbers, but players take fractions.
	Timescale   string  `xml:"timescale,attr"`
	Duration    string  `xml:"duration,attr"`
	Offset      number  `xml:"presentationTimeOffset,attr"`
	Early       number  `xml:"eptDelta,attr"`
	StartNumber number  `xml:"startNumber,attr"`
	EndNumber   number  `xml:"endNumber,attr"`
	Parts       number  `xml:"k,attr"`
	InitFile    *source `xml:"Initialization"`
	IndexFile   *source `xml:"RepresentationIndex"`
	SwitchFile  *source `xml:"BitstreamSwitching"`
	Timeline    []run   `xml:"SegmentTimeline>S"`
	URLs        []struct {
		Media string `xml:"media,attr"`
		Index string `xml:"index,attr"`
	} `xml:"SegmentURL"`
}

type source struct {
	URL string `xml:"sourceURL,attr"`
}

func (s segments) inherit(o segments) segments {
	s.Media, s.Index, s.Init, s.Switching = cmp.Or(s.Media, o.Media), cmp.Or(s.Index, o.Index), cmp.Or(s.Init, o.Init), cmp.Or(s.Switching, o.Switching)
	s.Timescale, s.Duration, s.Offset, s.Early = cmp.Or(s.Timescale, o.Timescale), cmp.Or(s.Duration, o.Duration), cmp.Or(s.Offset, o.Offset), cmp.Or(s.Early, o.Early)
	s.StartNumber, s.EndNumber, s.Parts = cmp.Or(s.StartNumber, o.StartNumber), cmp.Or(s.EndNumber, o.EndNumber), cmp.Or(s.Parts, o.Parts)
	s.InitFile, s.IndexFile, s.SwitchFile = cmp.Or(s.InitFile, o.InitFile), cmp.Or(s.IndexFile, o.IndexFile), cmp.Or(s.SwitchFile, o.SwitchFile)
	if s.Timeline == nil {
		s.Timeline = o.Timeline
	}
	if s.URLs == nil {
		s.URLs = o.URLs
	}
	return s
}

// dashField has a name, and perhaps a format tag with a width and a letter of printf's.
var dashField = lazy.Regexp(`\$([A-Za-z]*)(?:%(\d{0,3})([diuxXo]))?\$`)

// template is a URL template, cut up once for all its segments. It has one text more than it has fields.
type template struct {
	texts  []string
	fields []templateField
}

type templateField struct{ name, format string }

// templateOf fills in what is the same for each segment. With none, it has only its one text.
func templateOf(text string, r *representation, ofSegments bool) (t template, err error) {
	if len(text) > maxReference {
		return t, errors.New("a URL template is too long")
	}
	t.texts = []string{""}
	at, size := 0, 0
	for _, m := range dashField().FindAllStringSubmatchIndex(text, -1) {
		f, value := templateField{text[m[2]:m[3]], "%d"}, ""
		if m[4] >= 0 {
			width, _ := strconv.Atoi(text[m[4]:m[5]]) // None is zero.
			f.format = fmt.Sprintf("%%0%d%s", max(width, 1), strings.NewReplacer("i", "d", "u", "d").Replace(text[m[6]:m[7]]))
		}
		t.texts[len(t.texts)-1] += text[at:m[0]]
		at = m[1]
		switch {
		case f.name == "":
			value = "$"
		case f.name == "RepresentationID":
			value = r.ID
		case f.name == "Bandwidth" && r.Bandwidth.given && !unusable(r.Bandwidth):
			value = fmt.Sprintf(f.format, r.Bandwidth.value)
		case ofSegments && (f.name == "Number" || f.name == "Time" || f.name == "SubNumber"):
			t.texts, t.fields = append(t.texts, ""), append(t.fields, f)
		default:
			return t, fmt.Errorf("%.40s in a URL has no value here", text[m[0]:m[1]])
		}
		size += len(value) + len(fmt.Sprintf(f.format, 0))
		if size > maxReference {
			return t, errors.New("a URL template is too long")
		}
		t.texts[len(t.texts)-1] += value
	}
	t.texts[len(t.texts)-1] += text[at:]
	if unread := strangeField().FindString(dashField().ReplaceAllString(text, "")); unread != "" {
		return t, fmt.Errorf("%.40s in a URL is not known", unread)
	}
	return t, nil
}

var strangeField = lazy.Regexp(`\$[A-Za-z][^$/]*\$`)

func (t template) of(s segment) string {
	ref := []byte(t.texts[0])
	for i, f := range t.fields {
		value := s.number
		switch f.name {
		case "Time":
			value = s.time
		case "SubNumber":
			value = s.part
		}
		ref = append(fmt.Appendf(ref, f.format, value), t.texts[i+1]...)
	}
	return string(ref)
}

// link lists a segment under each base, and with each query that a player may add.
func (s scope) link(ref string, queries ...string) {
	for _, base := range s.bases {
		href := s.address(base, ref)
		for i := 0; href != "" && i < len(queries); i++ {
			if i == 0 || queries[i] != queries[i-1] {
				s.add(withQuery(href, escape(queries[i], queriesEncode)), s.rendition)
			}
		}
	}
}

func (s scope) media(ref string) { s.link(ref, s.essential, s.all) }

// file lists what is no media segment. Editions differ on whether that gets the query.
func (s scope) file(ref string) {
	if ref != "" {
		s.link(ref, "", s.essential, s.all)
	}
}

func (s scope) readSegments(r *representation) (unread error) {
	for _, text := range []string{s.Init, s.Switching} {
		if t, err := templateOf(text, r, false); err != nil {
			unread = err
		} else {
			s.file(t.texts[0])
		}
	}
	for _, file := range []*source{s.InitFile, s.IndexFile, s.SwitchFile} {
		if file != nil {
			s.file(file.URL)
		}
	}
	for i := 0; i < len(s.URLs) && s.goesOn(); i++ {
		s.media(s.URLs[i].Media) // With no URL, it is a byte range of the base.
		s.file(s.URLs[i].Index)
	}
	base, _, _ := strings.Cut(s.bases[0], "?")
	isFile := s.own && !strings.HasSuffix(base, "/")
	switch {
	case s.Media == "" && s.URLs == nil && !isFile:
		return errors.New("it names no segments")
	case s.Media == "" && s.URLs == nil, isFile && (s.InitFile != nil && s.InitFile.URL == "" || r.BaseURLs != nil && r.Template == nil && path.Ext(base) != "" && s.URLs == nil):
		s.media("")
	}
	if s.Media == "" {
		return unread
	}
	return cmp.Or(s.readTemplate(r), unread)
}

func (s scope) readTemplate(r *representation) error {
	media, err := templateOf(s.Media, r, true)
	if err != nil {
		return err
	}
	index, unread := templateOf(s.Index, r, true)
	for i := 0; s.dynamic && i < len(s.bases); i++ {
		s.live(resolve(s.bases[i], strings.Join(media.texts, wild)))
	}
	return cmp.Or(s.eachSegment(func(at segment) {
		s.media(media.of(at))
		if unread == nil {
			s.file(index.of(at))
		}
	}), unread)
}
