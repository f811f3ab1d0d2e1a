package server

import (
	"maps"
	"testing"
	"testing/synctest"
	"time"
)

type visit struct {
	upstream string
	place    *turn
}

// crowd is some upstreams' triggers at one turns.
type crowd struct {
	*testing.T
	turns
	admitted chan visit
}

func crowded(t *testing.T, sync time.Duration, story func(*crowd)) {
	synctest.Test(t, func(t *testing.T) {
		c := &crowd{T: t, admitted: make(chan visit, 9*mostPlaces)}
		c.syncTime = func() time.Duration { return sync }
		story(c)
		for len(c.admitted) > 0 {
			c.commit(nil)
		}
	})
}

func (c *crowd) come(upstream string, count int) {
	for range count {
		go func() { c.admitted <- visit{upstream, c.enter(upstream)} }()
	}
	synctest.Wait()
}

// commit expects some to be inside, unless want is nil, and lets them go.
func (c *crowd) commit(want map[string]int) {
	c.Helper()
	got, inside := map[string]int{}, make([]visit, len(c.admitted))
	for i := range inside {
		inside[i] = <-c.admitted
		got[inside[i].upstream]++
	}
	if want != nil && !maps.Equal(got, want) {
		c.Errorf("inside: %v, want %v", got, want)
	}
	for _, v := range inside {
		c.leave(v.place)
	}
	synctest.Wait()
}

func TestBusyUpstreamsShareThePlaces(t *testing.T) {
	crowded(t, time.Millisecond, func(c *crowd) {
		c.come("a", 3*mostPlaces)
		c.come("b", 1+mostPlaces/2)
		time.Sleep(recent)
		c.commit(map[string]int{"a": mostPlaces, "b": 1})
		c.commit(map[string]int{"a": mostPlaces / 2, "b": mostPlaces / 2})
		c.commit(map[string]int{"a": mostPlaces})
	})
}

func TestAQuietUpstreamNeverWaitsAndCommitsStayLongEnoughForTheDisk(t *testing.T) {
	for sync, places := range map[time.Duration]int{0: fewestPlaces, 3 * time.Millisecond: 30, time.Second: mostPlaces} {
		crowded(t, sync, func(c *crowd) {
			c.come("flood", 4*mostPlaces)
			c.come("quiet", 1)
			c.commit(map[string]int{"flood": mostPlaces, "quiet": 1})
			c.come("quiet", 1)
			c.commit(map[string]int{"flood": places, "quiet": 1})
			time.Sleep(recent)
			c.commit(map[string]int{"flood": places})
			c.commit(map[string]int{"flood": mostPlaces})
		})
	}
}
