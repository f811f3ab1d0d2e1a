package bench

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

func TestTrialsTakeTurnsAndEachStartsWithServersOfItsOwn(t *testing.T) {
	r := &run{Options: Options{Rounds: 3}}
	var events []string
	trial := func(name string, results ...float64) func() (float64, error) {
		return func() (float64, error) {
			events = append(events, name)
			r.cleanups = append(r.cleanups, func() { events = append(events, "stop") })
			result := results[0]
			results = results[1:]
			return result, nil
		}
	}
	medians, err := r.medians(trial("a", 900, 1, 2), trial("b", 5, 7, 6))
	if err != nil || !slices.Equal(medians, []float64{2, 6}) {
		t.Errorf("the medians are %v, with error %v", medians, err)
	}
	if want := slices.Repeat([]string{"a", "stop", "b", "stop"}, 3); !slices.Equal(events, want) {
		t.Errorf("the order is %v, want %v", events, want)
	}
}

func TestARatioBelowItsTargetIsMissed(t *testing.T) {
	for rate, want := range map[float64]string{50: "met ", 49: "MISSED"} {
		var out strings.Builder
		(&run{out: &out}).reportRatio("tcdn", rate, "the baseline", 100, 0.5)
		if !strings.Contains(out.String(), want) {
			t.Errorf("%q lacks %q", out.String(), want)
		}
	}
}

func TestBadOptionsAreRefusedBeforeAnythingRuns(t *testing.T) {
	for want, o := range map[string]Options{
		`there is no measure "speed"`: {Only: []string{"speed"}},
		"must be above zero":          {Only: []string{"accept"}},
		"--profiles: mkdir":           {Profiles: "bench_test.go/profiles", Only: []string{"accept"}, Duration: 1, Rounds: 1, Backlog: 1, LogSize: 10},
		"needs --postgres":            {Only: []string{"replicas"}, Duration: 1, Rounds: 1, Backlog: 1, LogSize: 10},
	} {
		var out strings.Builder
		if err := Run(t.Context(), &out, o); !strings.Contains(fmt.Sprint(err), want) || out.Len() > 0 {
			t.Errorf("%+v: got %v after %q, want %q", o, err, out.String(), want)
		}
	}
}
