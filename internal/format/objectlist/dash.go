package objectlist

import (
	"bytes"
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"math/big"
	"regexp"
	"strings"
)

// mpd is what ISO/IEC 23009-1 has that leads to a segment's URL.
type mpd struct {
	XMLName  xml.Name `xml:"MPD"`
	Duration string   `xml:"mediaPresentationDuration,attr"`
	BaseURLs []string `xml:"BaseURL"`
	Periods  []struct {
		level
		Start    string `xml:"start,attr"`
		Duration string `xml:"duration,attr"`
		Sets     []struct {
			level
			Representations []representation `xml:"Representation"`
		} `xml:"AdaptationSet"`
	} `xml:"Period"`
}

type representation struct {
	level
	ID        string `xml:"id,attr"`
	Bandwidth uint64 `xml:"bandwidth,attr"`
}

// level is what a period, an adaptation set and a representation each may
// give, and the inner ones inherit.
type level struct {
	Remote   string    `xml:"http://www.w3.org/1999/xlink href,attr"`
	BaseURLs []string  `xml:"BaseURL"`
	Base     *segments `xml:"SegmentBase"`
	List     *segments `xml:"SegmentList"`
	Template *segments `xml:"SegmentTemplate"`
}

// maxBases bounds the alternative base URLs, which multiply from level to level.
const maxBases = 64

// scope is a level with all that it inherits.
type scope struct {
	bases []string
	// own is set if a BaseURL has replaced the manifest's.
	own bool
	segments
	// seconds is the period's length, or nil if it is not known.
	seconds *big.Rat
}

func (s scope) enter(l level) (scope, error) {
	for _, given := range []*segments{l.Base, l.List, l.Template} {
		if given != nil {
			s.segments, l.Remote = given.inherit(s.segments), cmp.Or(l.Remote, given.Remote)
		}
	}
	if l.Remote != "" {
		return s, errors.New("it has a remote element (xlink), which is not followed")
	}
	if len(l.BaseURLs) == 0 {
		return s, nil
	}
	if len(s.bases)*len(l.BaseURLs) > maxBases {
		return s, fmt.Errorf("it has more than %d base URLs for one representation", maxBases)
	}
	var bases []string
	for _, base := range s.bases {
		for _, ref := range l.BaseURLs {
			if len(base)+len(ref) > maxReference {
				return s, errors.New("a BaseURL is too long")
			}
			bases = append(bases, resolve(base, strings.TrimSpace(ref)))
		}
	}
	s.bases, s.own = bases, true
	return s, nil
}

func parseDASH(body []byte, base string, emit emitter) error {
	var m mpd
	if err := parseXML(body, &m); err != nil {
		return err
	}
	if bytes.Contains(body, []byte("UrlQueryInfo")) {
		return errors.New("it adds queries to its URLs with UrlQueryInfo, which is not followed; use a pattern")
	}
	top, err := scope{bases: []string{base}}.enter(level{BaseURLs: m.BaseURLs})
	if err != nil {
		return err
	}
	start := new(big.Rat)
	for i, p := range m.Periods {
		period, err := top.enter(p.level)
		if err = cmp.Or(err, emit.step()); err != nil {
			return err
		}
		end := m.Duration
		if i+1 < len(m.Periods) {
			end = m.Periods[i+1].Start
		}
		start, period.seconds = cmp.Or(seconds(p.Start), start), seconds(p.Duration)
		if until := seconds(end); period.seconds == nil && until != nil && start != nil {
			period.seconds = until.Sub(until, start)
		}
		if start != nil && period.seconds != nil {
			start = new(big.Rat).Add(start, period.seconds)
		} else {
			start = nil
		}
		for _, set := range p.Sets {
			if err := period.emitSet(set.level, set.Representations, emit); err != nil {
				return err
			}
		}
	}
	return nil
}

func (s scope) emitSet(l level, representations []representation, emit emitter) error {
	set, err := s.enter(l)
	if err = cmp.Or(err, emit.step()); err != nil {
		return err
	}
	for _, r := range representations {
		inner, err := set.enter(r.level)
		if err = cmp.Or(err, emit.step()); err == nil {
			err = inner.emitSegments(r, emit)
		}
		if err != nil {
			return fmt.Errorf("representation %.40q: %w", r.ID, err)
		}
	}
	return nil
}

var xsDuration = regexp.MustCompile(`^P(?:0+Y)?(?:0+M)?(?:(\d{1,9})D)?(?:T(?:(\d{1,9})H)?(?:(\d{1,9})M)?(?:(\d{1,12}(?:\.\d{1,18})?)S)?)?$`)

// seconds reads an xs:duration exactly, since a rounding error could add or
// lose a last segment. It returns nil for none.
func seconds(text string) *big.Rat {
	m := xsDuration.FindStringSubmatch(text)
	if m == nil {
		return nil
	}
	total := new(big.Rat)
	for i, unit := range []int64{86400, 3600, 60, 1} {
		// The ".0" keeps a leading zero from being read as octal.
		if !strings.Contains(m[i+1], ".") {
			m[i+1] += ".0"
		}
		if part, ok := new(big.Rat).SetString(m[i+1]); ok {
			total.Add(total, part.Mul(part, big.NewRat(unit, 1)))
		}
	}
	return total
}
