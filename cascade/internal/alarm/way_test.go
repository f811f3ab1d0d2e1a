package alarm

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestAStormStandsBackBrieflyForAQuietUpstream(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var w Way
		// held returns how long the others wait for a trigger whose commit takes some time.
		held := func(upstream string, commit time.Duration) time.Duration {
			began := time.Now()
			time.AfterFunc(commit, w.Enter(upstream).Leave)
			w.Yield()
			defer time.Sleep(commit)
			return time.Since(began)
		}
		expect := func(what string, got, want time.Duration) {
			t.Helper()
			if got != want {
				t.Errorf("%s: held for %s, want %s", what, got, want)
			}
		}
		expect("with no storm", held("first", time.Millisecond), 0)
		for range 2 * crowd {
			defer w.Enter("flood").Leave()
		}
		expect("for the storm's own", held("flood", time.Millisecond), 0)
		expect("for a quiet one", held("a", time.Millisecond), time.Millisecond)
		expect("for another straight after", held("b", time.Millisecond), 0)
		time.Sleep(time.Second)
		expect("for a slow commit", held("a", time.Second), longestHold)
	})
}
