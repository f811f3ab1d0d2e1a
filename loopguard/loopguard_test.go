package loopguard_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/loopguard"
)

func ExampleGuard() {
	guard := loopguard.Guard{PID: "AS64500:0"}
	path := loopguard.Arrived(nil, "AS64496:1")
	fmt.Println(guard.Admit(path), guard.Onward(path))
	fmt.Println(guard.Admit(guard.Onward(path)))
	// Output:
	// <nil> [AS64496:1 AS64500:0]
	// loop: AS64500:0 is already in cdn-path
}

func TestOnwardPathsDoNotShareMemory(t *testing.T) {
	path := append(make([]cdni.PID, 0, 4), "A")
	first := loopguard.Guard{PID: "B"}.Onward(path)
	if (loopguard.Guard{PID: "C"}).Onward(path); first[1] != "B" {
		t.Errorf("got %v", first)
	}
}

func TestMaxHopsIsInclusive(t *testing.T) {
	guard := loopguard.Guard{PID: "T", MaxHops: 2}
	if guard.Admit([]cdni.PID{"A", "B"}) != nil || guard.Admit([]cdni.PID{"A", "B", "C"}) == nil {
		t.Error("two hops must pass, and three must not")
	}
}

func TestFingerprints(t *testing.T) {
	identify := func(origin cdni.PID, action cdni.Action, subject cdni.Subject, lists ...[]string) loopguard.Fingerprint {
		trigger := &cdni.Trigger{Action: action}
		for _, urls := range lists {
			trigger.Specs = append(trigger.Specs, cdni.Spec{Subject: subject, Type: cdni.URLs, Values: urls})
		}
		return loopguard.Identify(origin, trigger)
	}
	both := []string{"https://w.test/a", "https://w.test/b"}
	base := identify("A", cdni.Purge, cdni.Content, both)
	if identify("A", cdni.Purge, cdni.Content, []string{"http://w.test/b"}, both[:1]) != base {
		t.Error("order, grouping and scheme must not count")
	}
	for what, other := range map[string]loopguard.Fingerprint{
		"origin":  identify("B", cdni.Purge, cdni.Content, both),
		"action":  identify("A", cdni.Invalidate, cdni.Content, both),
		"subject": identify("A", cdni.Purge, cdni.Metadata, both),
		"URLs":    identify("A", cdni.Purge, cdni.Content, both[:1]),
	} {
		if other == base {
			t.Errorf("the %s must count", what)
		}
	}
}

func TestDiamond(t *testing.T) {
	now := time.Unix(1000, 0)
	recent, old := now.Add(-loopguard.Window+time.Second), now.Add(-loopguard.Window)
	twin := func(upstream string, s cdni.State, at time.Time) loopguard.Twin {
		return loopguard.Twin{Upstream: upstream, State: s, Modified: at}
	}
	for _, c := range []struct {
		twins []loopguard.Twin
		want  bool
	}{
		{nil, false},
		{[]loopguard.Twin{twin("left", cdni.Active, recent), twin("right", cdni.Failed, recent)}, false},
		{[]loopguard.Twin{twin("right", cdni.Failed, recent), twin("left", cdni.Active, recent)}, true},
		{[]loopguard.Twin{twin("left", cdni.Active, old)}, true},
		{[]loopguard.Twin{twin("left", cdni.Processed, recent)}, true},
		{[]loopguard.Twin{twin("left", cdni.Complete, old)}, false},
		{[]loopguard.Twin{twin("left", cdni.Failed, recent)}, false},
		{[]loopguard.Twin{twin("left", cdni.Cancelling, recent)}, false},
		{[]loopguard.Twin{twin("left", cdni.Active, recent), twin("right", cdni.Complete, recent)}, false},
	} {
		if got := loopguard.Diamond("right", c.twins, now); got != c.want {
			t.Errorf("%v: got %v", c.twins, got)
		}
	}
}
