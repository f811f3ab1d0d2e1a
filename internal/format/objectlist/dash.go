package objectlist

import (
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"math/big"
	"slices"
	"strings"
	"time"
)

// mpd is what ISO/IEC 23009-1 has that leads to a segment's URL. Its other links are in dashlinks.go.
type mpd struct {
	XMLName xml.Name `xml:"MPD"`
	level
	Type      string `xml:"type,attr"`
	Duration  string `xml:"mediaPresentationDuration,attr"`
	Available string `xml:"availabilityStartTime,attr"`
	Depth     string `xml:"timeShiftBufferDepth,attr"`
	Inits     []struct {
		URL string `xml:"initialization,attr"`
	} `xml:"InitializationSet"`
	Periods []period `xml:"Period"`
}

type period struct {
	level
	Start    string          `xml:"start,attr"`
	Duration string          `xml:"duration,attr"`
	Sets     []adaptationSet `xml:"AdaptationSet"`
}

type adaptationSet struct {
	level
	Principal       string           `xml:"initializationPrincipal,attr"`
	Representations []representation `xml:"Representation"`
}

type representation struct {
	level
	ID        string `xml:"id,attr"`
	Bandwidth number `xml:"bandwidth,attr"`
}

// level is what an MPD, a period, an adaptation set and a representation each may
// give, and the inner ones inherit.
type level struct {
	Remote       string       `xml:"href,attr"`
	MIMEType     string       `xml:"mimeType,attr"`
	Language     string       `xml:"lang,attr"`
	BaseURLs     []string     `xml:"BaseURL"`
	Base         *segments    `xml:"SegmentBase"`
	List         *segments    `xml:"SegmentList"`
	Template     *segments    `xml:"SegmentTemplate"`
	Essential    []descriptor `xml:"EssentialProperty"`
	Supplemental []descriptor `xml:"SupplementalProperty"`
	Parameters   []queryInfo  `xml:"RequestParam"`
}

// maxBases bounds the alternative base URLs, which multiply from level to level.
const maxBases = 64

// scope is a level with all that it inherits.
type scope struct {
	*document
	bases []string
	// own is set if a BaseURL has replaced the manifest's.
	own bool
	segments
	queries
	mimeType, language string
	// seconds is the period's length, or nil if it is not known.
	seconds *big.Rat
	// dynamic is set for a live stream. elapsed is then how long ago the period began, and
	// depth how far back its window goes. Each is nil if it is not known.
	dynamic        bool
	elapsed, depth *big.Rat
}

func (s scope) enter(l level) (scope, error) {
	if l.Template == nil && (l.Base != nil || l.List != nil && s.Media != "") && l.BaseURLs != nil {
		s.segments = segments{} // A file of its own, such as subtitles, is no part of the template above it.
	}
	if l.List != nil {
		lists := resolved(s.document, []segments{*l.List}, "SegmentList", func(s *segments) string { return s.Remote }, 0)
		for _, more := range lists[1:] {
			more.URLs = append(lists[0].URLs, more.URLs...)
			lists[0] = more.inherit(lists[0])
		}
		l.List = &lists[0]
	}
	for _, given := range []*segments{l.Base, l.List, l.Template} {
		if given != nil {
			s.segments = given.inherit(s.segments)
		}
	}
	s.queries = s.queriesWith(l)
	s.mimeType, s.language = cmp.Or(l.MIMEType, s.mimeType), cmp.Or(l.Language, s.language)
	if len(l.BaseURLs) == 0 {
		return s, nil
	}
	var bases []string
	for _, base := range s.bases {
		for _, ref := range l.BaseURLs {
			if len(base)+len(ref) > maxReference || len(bases) == maxBases {
				return s, fmt.Errorf("it has more than %d base URLs for one representation, or one that is too long", maxBases)
			}
			if next := resolve(base, strings.TrimSpace(ref)); s.step() && !slices.Contains(bases, next) {
				bases = append(bases, next)
			}
		}
	}
	s.bases, s.own = bases, true
	return s, nil
}

// resolveToZero is the link of an element that is to be dropped.
const resolveToZero = "urn:mpeg:dash:resolve-to-zero:2013"

// resolved puts, after each element that is remote (xlink), those that it stands for. The element
// itself stays, since a player that cannot fetch them plays what is in it.
func resolved[T any](d *document, elements []T, name string, linkOf func(*T) string, depth int) (all []T) {
	for i := range elements {
		all = append(all, elements[i])
		ref := strings.TrimSpace(linkOf(&elements[i]))
		if ref == "" || ref == resolveToZero {
			continue
		}
		if depth == d.Limits.Depth {
			d.report(fmt.Errorf("its remote elements nest more than %d deep", depth))
			continue
		}
		if body := d.include(ref); body != nil {
			remote, err := remoteElements[T](d.decoder(body), name)
			if err != nil {
				d.report(fmt.Errorf("the remote %s at %.200s cannot be read: %w", name, ref, err))
			}
			d.scanDASH(body)
			all = append(all, resolved(d, remote, name, linkOf, depth+1)...)
		}
	}
	return all
}

// remoteElements reads a document that may have any number of them, side by side.
func remoteElements[T any](decoder *xml.Decoder, name string) (all []T, err error) {
	for {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			return all, nil
		}
		if start, ok := token.(xml.StartElement); ok && start.Name.Local != name {
			err = fmt.Errorf("it has a %.40s", start.Name.Local)
		} else if ok {
			all = append(all, *new(T))
			err = decoder.DecodeElement(&all[len(all)-1], &start)
		}
		if err != nil {
			return all, err
		}
	}
}

func parseDASH(d *document) error {
	var m mpd
	if err := parseXML(d, &m); err != nil {
		return err
	}
	d.scanDASH(d.body)
	top, err := scope{document: d, bases: []string{d.location}, dynamic: m.Type == "dynamic", depth: seconds(m.Depth)}.enter(m.level)
	if err != nil {
		return err
	}
	for _, init := range m.Inits {
		top.file(init.URL)
	}
	if top.dynamic {
		d.live()
	}
	periods := resolved(d, m.Periods, "Period", func(p *period) string { return p.Remote }, 0)
	start := new(big.Rat)
	for i := 0; i < len(periods) && d.step(); i++ {
		p := &periods[i]
		start, top.seconds = cmp.Or(seconds(p.Start), start), seconds(p.Duration)
		if until := seconds(endOf(periods[i+1:], m.Duration)); top.seconds == nil && until != nil && start != nil {
			top.seconds = until.Sub(until, start)
		}
		top.elapsed = elapsed(m.Available, start)
		d.report(top.readPeriod(p))
		switch {
		case p.Remote != "": // Those that it stands for come next, in its place.
		case start != nil && top.seconds != nil:
			start = new(big.Rat).Add(start, top.seconds)
		default:
			start = nil
		}
	}
	return nil
}

// endOf returns when a period ends, by those after it, or else by the end of the whole.
func endOf(later []period, whole string) string {
	for i := range later {
		if later[i].Start != "" || later[i].Remote == "" || i == maxBases {
			return later[i].Start
		}
	}
	return whole
}

// elapsed returns the seconds since a live period began, or nil.
func elapsed(available string, start *big.Rat) *big.Rat {
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05", "2006-01-02T15:04:05Z0700"} {
		if at, err := time.Parse(layout, strings.TrimSpace(available)); err == nil && start != nil {
			since := big.NewRat(time.Now().UnixMilli()-at.UnixMilli(), 1000)
			return since.Sub(since, start)
		}
	}
	return nil
}

func (s scope) readPeriod(p *period) error {
	s, err := s.enter(p.level)
	if err != nil {
		return err
	}
	for _, set := range resolved(s.document, p.Sets, "AdaptationSet", func(a *adaptationSet) string { return a.Remote }, 0) {
		if s.step() {
			s.report(s.readSet(set))
		}
	}
	return nil
}

func (s scope) readSet(set adaptationSet) error {
	s, err := s.enter(set.level)
	s.file(set.Principal)
	above := s.rendition
	defer func() { s.rendition = above }()
	for i := 0; err == nil && i < len(set.Representations) && s.step(); i++ {
		r := &set.Representations[i]
		inner, unread := s.enter(r.level)
		if unread == nil {
			s.rendition = renditionName(inner.mimeType, inner.language, r.ID, bitrate(fmt.Sprint(r.Bandwidth.value)))
			unread = inner.readSegments(r)
		}
		if unread != nil {
			s.report(fmt.Errorf("representation %.40q: %w", r.ID, unread))
		}
	}
	return err
}
