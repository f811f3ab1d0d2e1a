package server

import (
	"maps"
	"testing"
	"testing/synctest"
)

func TestUpstreamsShareThePlacesAndNoneGoesUnused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var all turns
		type visit struct {
			upstream string
			place    *turn
		}
		admitted := make(chan visit, 9*places)
		come := func(upstream string, count int) {
			for range count {
				go func() { admitted <- visit{upstream, all.enter(upstream)} }()
			}
			synctest.Wait()
		}
		// commit expects some to be inside, and lets them go.
		commit := func(want map[string]int) {
			t.Helper()
			got, inside := map[string]int{}, make([]visit, len(admitted))
			for i := range inside {
				inside[i] = <-admitted
				got[inside[i].upstream]++
			}
			if !maps.Equal(got, want) {
				t.Errorf("inside: %v, want %v", got, want)
			}
			for _, v := range inside {
				all.leave(v.place)
			}
			synctest.Wait()
		}
		come("flood", 3*places)
		come("quiet", 1)
		come("busy", 1+places/2)
		commit(map[string]int{"flood": places, "quiet": 1, "busy": 1})
		commit(map[string]int{"flood": places / 2, "busy": places / 2})
		commit(map[string]int{"flood": places})
		commit(map[string]int{"flood": places / 2})
	})
}
