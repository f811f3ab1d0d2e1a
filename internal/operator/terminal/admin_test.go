package terminal

import (
	"slices"
	"testing"

	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/operator/inspect"
)

func TestATriggerCountsTheItemsThatTheServerHasLeftOutToo(t *testing.T) {
	t.Parallel()
	var p text.Page
	Inspected(&p, &inspect.Trigger{Items: inspect.Some[inspect.Item]{First: make([]inspect.Item, 100), Count: 250}})
	if !slices.Contains(p.Lines, "  ... and 240 more") {
		t.Errorf("it shows %q", p.Lines)
	}
}
