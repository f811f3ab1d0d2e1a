package text

import (
	"fmt"
	"strconv"
	"strings"
	"time"
)

// ParseMoment reads a time as RFC 3339 has it, a date in UTC, seconds since 1970, or how long before now it was.
func ParseMoment(s string, now time.Time) (time.Time, error) {
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04Z07:00", time.DateOnly} {
		if at, err := time.Parse(layout, s); err == nil {
			return at, nil
		}
	}
	if days, err := strconv.ParseUint(strings.TrimSuffix(s, "d"), 10, 14); err == nil && strings.HasSuffix(s, "d") {
		return now.AddDate(0, 0, -int(days)), nil
	}
	if ago, err := time.ParseDuration(s); err == nil && ago > 0 {
		return now.Add(-ago), nil
	}
	// A small number was meant as minutes or hours, and a huge one is in milliseconds.
	if seconds, err := strconv.ParseFloat(s, 64); err == nil && 1e8 < seconds && seconds < 1e10 {
		return time.UnixMicro(int64(seconds * 1e6)), nil
	}
	return time.Time{}, fmt.Errorf("%.40q is not a time; give one with its zone, such as 2026-03-01T02:30:00Z, or how long ago, such as 90m or 2d", s)
}
