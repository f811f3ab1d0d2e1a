package server

import (
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestAFloodYieldsOnlyWhileAQuietUpstreamIsAbout(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var all turns
		// inside returns how many of 20 callers are let in at once.
		inside := func(upstream string) int {
			var n atomic.Int32
			release := make(chan struct{})
			for range 20 {
				go func() {
					defer all.enter(upstream)()
					n.Add(1)
					<-release
				}()
			}
			synctest.Wait()
			defer synctest.Wait()
			defer close(release)
			return int(n.Load())
		}
		alone := inside("a")
		besideFlood := inside("b")
		all.enter("quiet")()
		besideQuiet := inside("a")
		time.Sleep(recent)
		if later := inside("a"); alone != 20 || besideFlood != 20 || besideQuiet != fairShare || later != 20 {
			t.Errorf("alone %d, beside a flood %d, beside a quiet one %d, later %d", alone, besideFlood, besideQuiet, later)
		}
	})
}
