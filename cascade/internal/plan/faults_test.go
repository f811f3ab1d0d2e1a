package plan

import (
	"fmt"
	"strings"
	"testing"

	"github.com/tcdn/tcdn/cdni"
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
