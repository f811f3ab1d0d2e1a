package topology

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestAFlappingNodeIsDownAndUpByTurns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := &running{Node: &Node{Faults: Faults{Flapping: Flapping{Down: 2 * time.Second, Up: time.Second}}}}
		r.restart()
		for second, want := range []bool{true, true, false, true, true, false} {
			if r.next(true, nil).down != want {
				t.Errorf("in second %d, down is not %t", second, want)
			}
			time.Sleep(time.Second)
		}
	})
}
