package plan

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// described says what each part sends, and where that came from.
func described(parts []Leg) (lines []string) {
	for _, part := range parts {
		line := fmt.Sprint(part.Widened)
		for i, spec := range part.Plan.Trigger.Specs {
			line += fmt.Sprint(spec.Values, itemsOf(part.Plan.Origins[i]))
		}
		lines = append(lines, line)
	}
	return lines
}

func TestADryRunHasThePartsThatWouldBeSent(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, limits := range [][2]int{{1, 0}, {7, 0}, {firstWindow, 0}, {firstWindow + 1, 0}, {0, 2000}, {50, 3000}, {0, 90_000}} {
		whole := Leg{store.Leg{Widened: []cdni.Widening{{Description: "wider"}}}, &store.Plan{}}
		for i, size := range []int{1, firstWindow - 1, 3 * firstWindow, 5} {
			spec, origin := cdni.Spec{Type: cdni.URLs}, store.Part{Spec: i}
			for j := range size {
				spec.Values, origin.Values = append(spec.Values, fmt.Sprint(j, strings.Repeat("a", random.IntN(80)))), append(origin.Values, 2*j)
			}
			whole.Plan.Trigger.Specs, whole.Plan.Origins = append(whole.Plan.Trigger.Specs, spec), append(whole.Plan.Origins, origin)
		}
		d := &Downstream{}
		d.MaxItems, d.MaxBytes = limits[0], limits[1]
		got := slices.Collect(DryShare{route: &route{Downstream: d}, whole: []Leg{whole}}.Legs)
		if want := d.Divide(&whole.Leg, whole.Plan); !slices.Equal(described(got), described(want)) {
			t.Errorf("with limits %v, its %d parts are not the %d that would be sent", limits, len(got), len(want))
		}
	}
}
