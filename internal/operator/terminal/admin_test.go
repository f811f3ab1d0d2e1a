package terminal

import (
	"slices"
	"testing"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/operator/inspect"
	"github.com/tcdn/tcdn/internal/operator/replay"
	"github.com/tcdn/tcdn/internal/testassert"
)

func TestATriggerCountsTheItemsThatTheServerHasLeftOutToo(t *testing.T) {
	t.Parallel()
	var p text.Page
	Inspected(&p, &inspect.Trigger{Items: inspect.Some[inspect.Item]{First: make([]inspect.Item, 100), Count: 250}})
	if !slices.Contains(p.Lines, "  ... and 240 more") {
		t.Errorf("it shows %q", p.Lines)
	}
}

func TestAReplaySaysHowFarItHasComeAndWhyItStopped(t *testing.T) {
	t.Parallel()
	for want, p := range map[string]replay.Progress{
		"reading the store":                                          {State: replay.Selecting},
		"5 would be sent (a dry run)":                                {State: replay.Done, DryRun: true, Selected: 5},
		"0 of 5 sent again, stopped early":                           {State: replay.Stopped, Selected: 5},
		"2 of 5 sent again, 2 open, stopped early: the disk is full": {State: replay.Stopped, Selected: 5, Created: 2, Open: 2, Error: "the disk is full"},
		"5 of 5 sent again, 4 complete, 1 failed":                    {State: replay.Done, Selected: 5, Created: 5, Finished: map[cdni.State]int{cdni.Failed: 1, cdni.Complete: 4}},
	} {
		p.Kind, p.Downstream = "retry", "east"
		testassert.Equal(t, "the line", ReplayLine(&p), "retry at east: "+want)
	}
}
