package loopguard_test

import (
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/loopguard"
)

func TestAMarkIsReadAmongOtherSoftwaresEntries(t *testing.T) {
	sent := loopguard.Mark{ID: loopguard.Derive(uuid.Nil, "m"), Via: []string{loopguard.Name("AS64500:0"), loopguard.Name("a,b;c=d")}}
	first, last, _ := strings.Cut(sent.String(), ",")
	for _, lines := range [][]string{
		{sent.String()},
		{"proxy.example; v=1, " + sent.String() + ",other"},
		{first, "tcdn-lookalike; mark=" + uuid.Max.String(), last, "other; loops=1"},
	} {
		if got := loopguard.ParseMark(lines); !reflect.DeepEqual(got, sent) {
			t.Errorf("%q is read as %v", lines, got)
		}
	}
	if got := loopguard.ParseMark([]string{first + "; mark=nonsense"}); got.ID != uuid.Nil || len(got.Via) != 1 {
		t.Errorf("a mark with a bad ID is read as %v", got)
	}
	if loopguard.Name("as64500:0") != sent.Via[0] || (loopguard.Mark{}).String() != "" {
		t.Error("a name depends on case, or no mark has a header")
	}
}

func FuzzMark(f *testing.F) {
	f.Add(loopguard.Name("a") + "; mark=" + uuid.Max.String() + ", x")
	f.Fuzz(func(t *testing.T, line string) {
		m := loopguard.ParseMark([]string{line})
		if again := loopguard.ParseMark([]string{m.String()}); !reflect.DeepEqual(m, again) {
			t.Errorf("%q is read as %v, and then as %v", line, m, again)
		}
	})
}

// A request that waits for another is answered only after it, so two must never wait for each other.
func TestNoTwoWaysWaitForEachOther(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	way := func() []string { return slices.Repeat([]string{"above"}, random.IntN(4)) }
	for range 200 {
		atA, atB := way(), way()
		aWaits := loopguard.MayWait(append(slices.Clone(atA), "a"), atB, "b")
		bWaits := loopguard.MayWait(append(slices.Clone(atB), "b"), atA, "a")
		if aWaits == bWaits {
			t.Fatalf("with %d and %d hops, a waits: %t, and b waits: %t", len(atA), len(atB), aWaits, bWaits)
		}
	}
}

func TestEffect(t *testing.T) {
	urls := func(all ...string) cdni.Spec { return cdni.Spec{Subject: cdni.Content, Type: cdni.URLs, Values: all} }
	const a, b = "https://w.test/a", "https://w.test/b"
	plain := cdni.Trigger{Action: cdni.Purge, Specs: []cdni.Spec{urls(a, b)}}
	for name, c := range map[string]struct {
		change func(*cdni.Trigger)
		same   bool
	}{
		"order and grouping": {func(t *cdni.Trigger) { t.Specs = []cdni.Spec{urls(b), urls(a, a)} }, true},
		"path and labels":    {func(t *cdni.Trigger) { t.Path, t.Labels = []cdni.PID{"X"}, []string{"k=v"} }, true},
		"priority":           {func(t *cdni.Trigger) { t.Extensions = []cdni.Extension{{Type: cdni.ExecutionPolicy}} }, true},
		"action":             {func(t *cdni.Trigger) { t.Action = cdni.Invalidate }, false},
		"fewer URLs":         {func(t *cdni.Trigger) { t.Specs[0] = urls(a) }, false},
		"scheme":             {func(t *cdni.Trigger) { t.Specs[0] = urls(a, "http://w.test/b") }, false},
		"subject":            {func(t *cdni.Trigger) { t.Specs[0].Subject = cdni.Metadata }, false},
		"an extension":       {func(t *cdni.Trigger) { t.Extensions = []cdni.Extension{{Type: cdni.LocationPolicy}} }, false},
		"an unknown member":  {func(t *cdni.Trigger) { t.Unknown = cdni.Raw(`{"dry-run":true}`) }, false},
		"one in a spec":      {func(t *cdni.Trigger) { t.Specs[0].Unknown = cdni.Raw(`{"only":"mobile"}`) }, false},
	} {
		other := plain
		other.Specs = slices.Clone(plain.Specs)
		if c.change(&other); (loopguard.Effect(&other) == loopguard.Effect(&plain)) != c.same {
			t.Errorf("%s: the same is not %t", name, c.same)
		}
	}
}

func TestAForeignHopIsOneAfterTheMarkThatHasNoName(t *testing.T) {
	m := loopguard.Mark{Via: []string{loopguard.Name("HUB"), loopguard.Name("SIDE")}}
	for path, want := range map[string]bool{
		"ORIGIN OTHER HUB SIDE": false, "SIDE": false,
		"ORIGIN HUB OTHER SIDE": true, "ORIGIN HUB SIDE OTHER": true, "OTHER SIDE": true,
	} {
		var pids []cdni.PID
		for pid := range strings.FieldsSeq(path) {
			pids = append(pids, cdni.PID(pid))
		}
		if m.Foreign(pids) != want {
			t.Errorf("by %s, foreign is not %t", path, want)
		}
	}
}
