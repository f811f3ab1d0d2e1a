package plan

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

func TestAnErrorForEveryURLIsFoldedAndNoURLIsLost(t *testing.T) {
	var f faults
	for i := range 1000 {
		f.refuse("A", cdni.EContent, fmt.Sprint("cannot fetch number ", i), item{0, i})
	}
	f.refuse("B", cdni.ECDN, "down", item{1, wholeSpec})
	list, items := f.done(), 0
	for _, fault := range list {
		items += len(itemsOf(fault.Parts...))
	}
	if len(list) != maxFaults+1 || items != 1001 || list[maxFaults].CDN != "B" || !strings.HasSuffix(list[0].Description, "(and 984 more errors)") {
		t.Errorf("%d faults of %d items; the first says %q", len(list), items, list[0].Description)
	}
}

func TestAnErrorsObjectsAreAllOfItsURLsOrNone(t *testing.T) {
	t.Parallel()
	asked := &cdni.Trigger{Specs: []cdni.Spec{{Type: cdni.URLs, Values: []string{"a", "b"}}, {Type: cdni.URLs, Values: []string{"c", "d"}}}}
	some := ErrorOf(store.Fault{Parts: []store.Part{{Spec: 0}, {Spec: 1, Values: []int{0}}}}, asked).Objects
	whole := ErrorOf(store.Fault{Parts: []store.Part{{Spec: 0}}}, asked).Objects
	if !slices.Equal(some, []string{"a", "b", "c"}) || whole != nil {
		t.Errorf("got %q and %q", some, whole)
	}
}
