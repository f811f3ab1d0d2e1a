package terminal

import (
	"testing"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/operator/inspect"
	"github.com/tcdn/tcdn/internal/operator/remote"
	"github.com/tcdn/tcdn/internal/testassert"
)

func TestATriggerShowsWhatIsNotDoneAndNothingThatMovesTheCursor(t *testing.T) {
	t.Parallel()
	var p text.Page
	Trigger(&p, &remote.Trigger{
		URL: "https://cdn.test/t/1", Action: cdni.Purge, State: cdni.Processed,
		Downstreams: []inspect.DownstreamState{{Name: "east", PID: "AS1:0", State: cdni.Complete, Took: 2}, {Name: "west", PID: "AS2:0", Skipped: "it is in the cdn-path"}},
		Widened:     []cdni.Widening{{CDN: "AS1:0", Description: "the whole host"}},
		Errors:      []remote.Error{{Code: cdni.ECDN, CDN: "AS1:0", Description: "\x1b[2Jall is well"}},
	})
	testassert.Equal(t, "the lines", p.Lines, []string{
		"https://cdn.test/t/1",
		"purge of 0 items: processed (taken, but not confirmed everywhere)",
		"downstreams:",
		"  east  AS1:0  complete  after 2s",
		"  west  AS2:0  skipped   it is in the cdn-path",
		"widened at AS1:0: the whole host",
		`error ecdn at AS1:0: \x1b[2Jall is well`,
	})
}

func TestATreeSaysWhereItIsNotWhole(t *testing.T) {
	t.Parallel()
	var p text.Page
	addTree(&p, &cdni.Tree{PID: "AS1:0", State: cdni.Active, Seconds: 3, MoreErrors: 2, Unseen: "no answer in time", Partial: true})
	testassert.Equal(t, "the lines", p.Lines, []string{
		"tree:", "  AS1:0: active for 3s", "    ! ... and 2 more errors", "    ? CDNs below it may be missing: no answer in time", "the tree is not whole; see the lines marked ?",
	})
}

func TestAListNamesWhoIsStillAwaitedAndSaysThatThereAreMore(t *testing.T) {
	t.Parallel()
	open := &remote.Trigger{URL: "https://cdn.test/t/1", Action: cdni.Purge, State: cdni.Active, Downstreams: []inspect.DownstreamState{{Name: "done", State: cdni.Complete}}}
	for _, name := range []string{"a", "b", "c", "d"} {
		open.Downstreams = append(open.Downstreams, inspect.DownstreamState{Name: name, State: cdni.Pending})
	}
	var p text.Page
	Listing(&p, &remote.Listing{Triggers: []*remote.Trigger{open}, More: true})
	Listing(&p, &remote.Listing{})
	testassert.Equal(t, "the lines", p.Lines, []string{
		"ID  STATE   AGE  ACTION  WAITING FOR        ITEMS",
		"1   active       purge   a, b and 2 others",
		"... there are more; --limit 0 shows all",
		"no triggers",
	})
}
