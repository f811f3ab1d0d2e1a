package bell

import (
	"context"
	"testing"
	"testing/synctest"
	"time"
)

func TestRingsBeforeASleepEndOnlyThatOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, began := New(), time.Now()
		b.Ring()
		b.Ring()
		for _, want := range []time.Duration{0, time.Minute} {
			if !b.Sleep(t.Context(), time.After(time.Minute)) || time.Since(began) != want {
				t.Errorf("it slept until %s, want %s", time.Since(began), want)
			}
		}
	})
}

func TestAPauseSaysThatItsContextHasEnded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, stop := context.WithTimeout(t.Context(), 90*time.Second)
		defer stop()
		if first, second := Pause(ctx, time.Minute), Pause(ctx, time.Minute); !first || second {
			t.Errorf("got %v and %v", first, second)
		}
	})
}
