package text

import (
	"strings"
	"testing"
	"time"
)

func TestAMomentHasAZoneOrIsSomeTimeAgo(t *testing.T) {
	now := time.Date(2026, 3, 3, 12, 0, 0, 0, time.UTC)
	for given, want := range map[string]string{
		"2026-03-01T02:30:00Z": "03-01 02:30", "2026-03-01T02:30+01:00": "03-01 01:30", "2026-03-01": "03-01 00:00",
		"90m": "03-03 10:30", "2d": "03-01 12:00", "1772332200": "03-01 02:30",
	} {
		if at, err := ParseMoment(given, now); err != nil || at.UTC().Format("01-02 15:04") != want {
			t.Errorf("%s is %v, %v; want %s", given, at, err, want)
		}
	}
	for _, given := range []string{"", "30", "1772332200000", "-2h", "d", "2026-03-01T02:30:00", "NaN", "yesterday"} {
		if at, err := ParseMoment(given, now); err == nil || !strings.Contains(err.Error(), "is not a time") {
			t.Errorf("%q is %v, %v", given, at, err)
		}
	}
}
