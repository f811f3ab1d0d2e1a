package objectlist

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"math/big"
	"regexp"
	"strconv"
)

// segments is a SegmentBase, SegmentList or SegmentTemplate of DASH.
type segments struct {
	Remote      string  `xml:"http://www.w3.org/1999/xlink href,attr"`
	Media       string  `xml:"media,attr"`
	Index       string  `xml:"index,attr"`
	Init        string  `xml:"initialization,attr"`
	Switching   string  `xml:"bitstreamSwitching,attr"`
	Timescale   uint64  `xml:"timescale,attr"`
	Duration    uint64  `xml:"duration,attr"`
	Offset      *uint64 `xml:"presentationTimeOffset,attr"`
	StartNumber *uint64 `xml:"startNumber,attr"`
	EndNumber   *uint64 `xml:"endNumber,attr"`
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

// run is segments of one length.
type run struct {
	Time     *uint64 `xml:"t,attr"`
	Number   *uint64 `xml:"n,attr"`
	Duration uint64  `xml:"d,attr"`
	// Repeats is how many follow the first. Below zero, they fill the time that is left.
	Repeats int64 `xml:"r,attr"`
}

func (s segments) inherit(o segments) segments {
	s.Media, s.Index, s.Init, s.Switching = cmp.Or(s.Media, o.Media), cmp.Or(s.Index, o.Index), cmp.Or(s.Init, o.Init), cmp.Or(s.Switching, o.Switching)
	s.Timescale, s.Duration, s.Offset = cmp.Or(s.Timescale, o.Timescale), cmp.Or(s.Duration, o.Duration), cmp.Or(s.Offset, o.Offset)
	s.StartNumber, s.EndNumber = cmp.Or(s.StartNumber, o.StartNumber), cmp.Or(s.EndNumber, o.EndNumber)
	s.InitFile, s.IndexFile, s.SwitchFile = cmp.Or(s.InitFile, o.InitFile), cmp.Or(s.IndexFile, o.IndexFile), cmp.Or(s.SwitchFile, o.SwitchFile)
	if s.Timeline == nil {
		s.Timeline = o.Timeline
	}
	if s.URLs == nil {
		s.URLs = o.URLs
	}
	return s
}

var dashField = regexp.MustCompile(`\$([A-Za-z]*)(?:%0(\d{1,2})d)?\$`)

func (s scope) emitSegments(r representation, emit emitter) error {
	numbers := map[string]uint64{"Bandwidth": r.Bandwidth}
	value := func(field string) (string, bool) {
		m := dashField.FindStringSubmatch(field)
		n, ok := numbers[m[1]]
		width, _ := strconv.Atoi(m[2]) // None is zero.
		switch m[1] {
		case "":
			return "$", true
		case "RepresentationID":
			return r.ID, true
		}
		return fmt.Sprintf("%0*d", width, n), ok
	}
	var err error
	link := func(ref string) {
		for i := 0; err == nil && i < len(s.bases); i++ {
			err = emit.link(s.bases[i], ref)
		}
	}
	template := func(text string) {
		if text != "" && err == nil {
			text, err = fill(text, dashField, value)
			link(text)
		}
	}
	template(s.Init)
	template(s.Switching)
	for _, file := range []*source{s.InitFile, s.IndexFile, s.SwitchFile} {
		if file != nil && file.URL != "" {
			link(file.URL)
		}
	}
	for i := 0; err == nil && i < len(s.URLs); i++ {
		u := s.URLs[i]
		if link(u.Media); u.Index != "" { // With no URL, it is a byte range of the base.
			link(u.Index)
		}
	}
	switch {
	case s.Media != "":
		unlisted := s.eachSegment(emit, func(number, time uint64) bool {
			numbers["Number"], numbers["Time"] = number, time
			template(s.Media)
			template(s.Index)
			return err == nil
		})
		return cmp.Or(unlisted, err)
	case s.URLs == nil && !s.own:
		return errors.New("it names no segments")
	case s.URLs == nil:
		link("")
	}
	return err
}

func valueOr(n *uint64, absent uint64) uint64 { return *cmp.Or(n, &absent) }

var errEndless = errors.New("its segments have no end that the manifest gives, as in a live stream; use a pattern")

// eachSegment visits the segments of a template until visit returns false.
func (s scope) eachSegment(emit emitter, visit func(number, time uint64) bool) error {
	number, last := valueOr(s.StartNumber, 1), valueOr(s.EndNumber, math.MaxUint64)
	timeline, offset := s.Timeline, valueOr(s.Offset, 0)
	if timeline == nil {
		if s.Duration == 0 {
			visit(number, offset)
			return nil
		}
		timeline = []run{{Time: &offset, Duration: s.Duration, Repeats: -1}}
	}
	var time uint64
	for i, r := range timeline {
		if err := emit.step(); err != nil {
			return err
		}
		if r.Duration == 0 {
			return errors.New("a segment has no duration")
		}
		time, number = valueOr(r.Time, time), valueOr(r.Number, number)
		count := uint64(r.Repeats) + 1
		if r.Repeats < 0 {
			end, ok := s.endTime(offset)
			if i+1 < len(timeline) && timeline[i+1].Time != nil {
				end, ok = *timeline[i+1].Time, true
			}
			if count = math.MaxUint64; ok {
				count = (max(end, time) - time + r.Duration - 1) / r.Duration
			} else if s.EndNumber == nil {
				return errEndless
			}
		}
		for ; count > 0; count, number, time = count-1, number+1, time+r.Duration {
			if number > last || !visit(number, time) {
				return nil
			}
		}
	}
	return nil
}

// endTime returns the period's end on the timeline, rounded up.
func (s scope) endTime(offset uint64) (uint64, bool) {
	if s.seconds == nil {
		return 0, false
	}
	ticks := new(big.Int).Mul(s.seconds.Num(), new(big.Int).SetUint64(cmp.Or(s.Timescale, 1)))
	ticks.Add(ticks, s.seconds.Denom()).Sub(ticks, big.NewInt(1)).Div(ticks, s.seconds.Denom())
	return offset + ticks.Uint64(), ticks.IsUint64()
}
