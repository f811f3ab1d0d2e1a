package endcdn

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestAFlappingLinkIsDownAndUpByTurns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var l Link
		l.Restart()
		for second, want := range []bool{true, true, false, true, true, false} {
			if l.Next(LinkFaults{Flapping: Flapping{Down: 2 * time.Second, Up: time.Second}}, nil, "").Down != want {
				t.Errorf("in second %d, down is not %t", second, want)
			}
			time.Sleep(time.Second)
		}
	})
}
