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

func TestPartsKeepToTheLimitsAreFullAndHaveEveryItemOnce(t *testing.T) {
	const page = 1024
	random := rand.New(rand.NewPCG(1, 2))
	for _, limits := range [][2]int{{1, 0}, {7, 0}, {page, 0}, {page + 1, 0}, {0, 2000}, {50, 3000}, {0, 90_000}} {
		whole := Leg{store.Leg{Widened: []cdni.Widening{{Description: "wider"}}}, &store.Plan{}}
		for i, size := range []int{1, page - 1, 3 * page, 5} {
			spec, origin := cdni.Spec{Type: cdni.URLs}, store.Part{Spec: i}
			for j := range size {
				spec.Values, origin.Values = append(spec.Values, fmt.Sprint(j, strings.Repeat("a", random.IntN(80)))), append(origin.Values, 2*j)
			}
			whole.Plan.Trigger.Specs, whole.Plan.Origins = append(whole.Plan.Trigger.Specs, spec), append(whole.Plan.Origins, origin)
		}
		d := &Downstream{}
		d.MaxItems, d.MaxBytes = limits[0], limits[1]
		got := slices.Collect(DryShare{route: &route{Downstream: d}, whole: []Leg{whole}}.Legs)
		var items []item
		for i, part := range got {
			items = append(items, itemsOf(part.Plan.Origins...)...)
			over := func(p *store.Plan) bool {
				return d.MaxItems > 0 && p.Trigger.Len() > d.MaxItems || d.MaxBytes > 0 && p.Trigger.Size() > d.MaxBytes
			}
			oneMore := whole.Plan.Slice(len(items)-part.Plan.Trigger.Len(), len(items)+1)
			if over(part.Plan) || i < len(got)-1 && !over(oneMore) || (part.Widened != nil) != (i == 0) {
				t.Fatalf("with limits %v, part %d has %d items in %d bytes", limits, i, part.Plan.Trigger.Len(), part.Plan.Trigger.Size())
			}
		}
		if !slices.Equal(items, itemsOf(whole.Plan.Origins...)) {
			t.Errorf("with limits %v, the parts have other items than the whole", limits)
		}
	}
}
