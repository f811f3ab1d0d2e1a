package objectlist

import (
	"cmp"
	"errors"
	"math"
	"math/big"
	"strings"

	"github.com/tcdn/tcdn/internal/lazy"
)

// run is segments of one length.
type run struct {
	Time     number `xml:"t,attr"`
	Number   number `xml:"n,attr"`
	Duration number `xml:"d,attr"`
	// Repeats is how many follow the first. Below zero, they fill the time that is left.
	Repeats number `xml:"r,attr"`
	// Parts is how many partial segments each is made of.
	Parts   number `xml:"k,attr"`
	Pattern number `xml:"p,attr"`
}

// segment has the values of a template's fields.
type segment struct{ number, time, part uint64 }

// longestWindow is how many segments back a live template is followed. One with no timeShiftBufferDepth has all since its start.
const longestWindow = 10_000

var (
	errEndless = errors.New("its segments have no end that the manifest gives; use a pattern")
	errTiming  = errors.New("a time or a number of its segments is missing, or cannot be read")
)

// eachSegment visits those of a template.
func (s scope) eachSegment(visit func(segment)) error {
	if unusable(s.StartNumber, s.EndNumber, s.Parts) || s.Offset.bad || s.ticks(big.NewRat(1, 1)) == nil {
		return errTiming
	}
	whole := func(number, time, parts uint64) bool {
		for part := uint64(1); part <= max(parts, 1) && number <= s.EndNumber.or(math.MaxUint64) && s.goesOn(); part++ {
			visit(segment{number, time, part})
		}
		return number < s.EndNumber.or(math.MaxUint64) && s.step()
	}
	if s.Timeline != nil {
		return s.eachInTimeline(whole)
	}
	number, offset := s.StartNumber.or(1), floor(s.Offset.signed())
	if s.Duration == "" {
		whole(number, offset, s.Parts.value)
		return nil
	}
	length, origin := fraction(s.Duration), new(big.Rat)
	if length == nil || length.Sign() == 0 {
		return errTiming
	}
	if s.Early.negative { // The first begins before the period does, so there may be one more.
		origin = s.Early.signed()
	}
	from, to, err := s.span(origin, length)
	for i := from; i < to && whole(number+i, offset+floor(new(big.Rat).Mul(length, ratOf(i))), s.Parts.value); {
		i++
	}
	return err
}

func (s scope) eachInTimeline(visit func(number, time, parts uint64) bool) error {
	number, time := s.StartNumber.or(1), uint64(0)
	for i := 0; i < len(s.Timeline) && s.step(); i++ {
		r := s.Timeline[i]
		if r.Pattern.given {
			return errors.New("its timeline has a Pattern of durations, which is not followed; use a pattern")
		}
		if r.Duration.value == 0 || r.Repeats.bad || unusable(r.Time, r.Number, r.Duration, r.Parts) {
			return errTiming
		}
		time, number = r.Time.or(time), r.Number.or(number)
		from, to := uint64(0), max(r.Repeats.value+1, r.Repeats.value)
		if r.Repeats.negative && i+1 < len(s.Timeline) && s.Timeline[i+1].Time.given {
			to = (max(s.Timeline[i+1].Time.value, time) - time + r.Duration.value - 1) / r.Duration.value
		} else if r.Repeats.negative {
			var err error
			if from, to, err = s.span(new(big.Rat).Sub(ratOf(time), s.Offset.signed()), ratOf(r.Duration.value)); err != nil {
				return err
			}
		}
		for n := from; n < to; n++ {
			if !visit(number+n, time+n*r.Duration.value, r.Parts.or(s.Parts.value)) {
				return nil
			}
		}
		number, time = number+to, time+to*r.Duration.value
	}
	return nil
}

// span returns which segments of one length fill a period from origin, which is in ticks
// since its start. For a live stream, they are those of its window, up to the one being made.
func (s scope) span(origin, length *big.Rat) (from, to uint64, err error) {
	before := func(seconds *big.Rat) *big.Rat {
		count := s.ticks(seconds)
		return count.Quo(count.Sub(count, origin), length)
	}
	to = math.MaxUint64
	if s.seconds != nil {
		count := before(s.seconds)
		to = floor(count)
		if !count.IsInt() && count.Sign() > 0 && to < math.MaxUint64 {
			to++
		}
	}
	switch {
	case s.dynamic && s.elapsed != nil && s.elapsed.Sign() > 0:
		now := floor(before(s.elapsed))
		if now < to && s.depth != nil {
			from = max(floor(before(new(big.Rat).Sub(s.elapsed, s.depth))), 1) - 1
		}
		to = min(to, max(now+1, now))
		return max(from, to-min(to, longestWindow)), to, nil
	case s.seconds != nil || s.EndNumber.given:
		return 0, to, nil
	case s.dynamic: // It has not begun, or does not say when it did. That it is live has been said.
		return 0, 0, nil
	}
	return 0, 0, errEndless
}

// ticks returns nil if the timescale cannot be read.
func (s scope) ticks(seconds *big.Rat) *big.Rat {
	scale := fraction(cmp.Or(s.Timescale, "1"))
	if scale == nil || scale.Sign() == 0 {
		return nil
	}
	return scale.Mul(scale, seconds)
}

func ratOf(n uint64) *big.Rat { return new(big.Rat).SetUint64(n) }

// floor is zero for what is below zero, and the most that it can be for what is too large.
func floor(r *big.Rat) uint64 {
	switch n := new(big.Int).Div(r.Num(), r.Denom()); {
	case n.Sign() < 0:
		return 0
	case n.IsUint64():
		return n.Uint64()
	}
	return math.MaxUint64
}

const decimal = `(\d{1,20}(?:\.\d{0,30})?|\.\d{1,30})`

var (
	xsDecimal  = lazy.Regexp(`^\+?` + decimal + `$`)
	xsDuration = lazy.Regexp(strings.ReplaceAll(`^P(?:nY)?(?:nM)?(?:nD)?(?:T(?:nH)?(?:nM)?(?:nS)?)?$`, "n", decimal))
)

// fraction reads a decimal number exactly, since a rounding error could add or lose a last segment. It returns nil for none.
func fraction(text string) *big.Rat {
	m := xsDecimal().FindStringSubmatch(strings.TrimSpace(text))
	if m == nil {
		return nil
	}
	// The point keeps a leading zero from being read as octal.
	whole, part, _ := strings.Cut(m[1], ".")
	r, _ := new(big.Rat).SetString("0" + whole + "." + part + "0") // It has only digits.
	return r
}

// seconds reads an xs:duration, or returns nil. A year has 365 days and a month 30, as in players.
func seconds(text string) *big.Rat {
	m := xsDuration().FindStringSubmatch(strings.TrimSpace(text))
	if m == nil {
		return nil
	}
	const day = 86400
	total := new(big.Rat)
	for i, unit := range []int64{365 * day, 30 * day, day, 3600, 60, 1} {
		if part := fraction(m[i+1]); part != nil {
			total.Add(total, part.Mul(part, big.NewRat(unit, 1)))
		}
	}
	return total
}
