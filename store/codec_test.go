package store

import (
	"errors"
	"reflect"
	"runtime"
	"slices"
	"testing"

	"github.com/tcdn/tcdn/cdni"
)

func planOf(urls int, url string) *Plan {
	return &Plan{Trigger: cdni.Trigger{Action: cdni.Purge, Specs: []cdni.Spec{{Values: slices.Repeat([]string{url}, urls)}}}, Origins: []Part{{}}}
}

func TestEachFormOfAPlanIsReadBackAndNoneIsMistakenByTheFirstRelease(t *testing.T) {
	var c Codec
	small, large, outline := planOf(1, "https://w.test/a"), planOf(2000, "https://w.test/b"), &Plan{Origins: []Part{{Spec: 1, Values: []int{2}}}}
	plans, stored := []*Plan{small, small, large, large, outline}, map[LegID][]byte{}
	part := func(leg int) LegID { return LegID{Leg: FirstPlan + leg} }
	for leg, p := range plans {
		data, err := c.EncodePlan(part(leg), p)
		if as := slices.Index(plans, p); as < leg {
			data, err = c.EncodeSamePlan(part(leg), p, as, stored[part(as)])
		}
		if stored[part(leg)] = data; err != nil {
			t.Fatal(err)
		}
	}
	for leg, want := range plans {
		got, err := new(Codec).DecodePlan(part(leg), func(k LegID) []byte { return stored[k] })
		if err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("leg %d was not read back: %v", leg, err)
		}
		// This is how the first release reads one.
		if _, err := Decode[Plan](part(leg), stored[part(leg)]); errors.Is(err, ErrCorrupt) != (leg > 2) {
			t.Errorf("leg %d, read plainly: %v", leg, err)
		}
	}
}

func TestALargeValueIsSharedOnlyWhileItsBytesAreStored(t *testing.T) {
	var c Codec
	first := planOf(2000, "https://w.test/a")
	before, _ := c.EncodePlan(LegID{}, first)
	after, _ := new(Codec).EncodePlan(LegID{}, planOf(2000, "https://w.test/b"))
	if got, _ := c.DecodePlan(LegID{}, func(LegID) []byte { return before }); got != first {
		t.Error("it was decoded again")
	}
	if got, _ := c.DecodePlan(LegID{}, func(LegID) []byte { return after }); got.Trigger.Specs[0].Values[0] != "https://w.test/b" {
		t.Error("it is stale")
	}
	runtime.KeepAlive(first)
}
