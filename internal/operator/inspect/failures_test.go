package inspect

import (
	"testing"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

func TestACauseLeavesOutParticularsButNotAStatus(t *testing.T) {
	t.Parallel()
	key := func(description string) string {
		return CauseOf([]store.Fault{{Code: cdni.EReject, Description: "HTTP 400 " + description}})
	}
	for _, particular := range []string{"https://w.test/a", "12345", "7f", "job-7", "job_7", "x7", "2026-03-01T02:30:00Z", "(request ID some words)"} {
		if key("for "+particular) != key("for") {
			t.Errorf("%s makes another cause", particular)
		}
	}
	for _, general := range []string{"403", "(503)", "denied", "1.2"} {
		if key("for "+general) == key("for") {
			t.Errorf("%s makes no other cause", general)
		}
	}
}
