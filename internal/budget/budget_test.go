package budget

import (
	"context"
	"slices"
	"testing"
	"testing/synctest"
)

func TestLoansGoInOrderAndOverdrawByOneAtMost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var p Pool
		p.Resize(10)
		served := make(chan int64, 9)
		gone, leave := context.WithCancel(t.Context())
		for _, n := range []int64{6, 7, 99, 100, 1, 2} {
			go func() {
				if p.Borrow(map[bool]context.Context{true: gone, false: t.Context()}[n == 99], n) {
					served <- n
				}
			}()
			synctest.Wait()
		}
		expect := func(after string, want ...int64) {
			t.Helper()
			synctest.Wait()
			var got []int64
			for len(served) > 0 {
				got = append(got, <-served)
			}
			if slices.Sort(got); !slices.Equal(got, want) {
				t.Errorf("after %s: served %v, want %v", after, got, want)
			}
		}
		expect("the start", 6, 7)
		leave()
		expect("one has left")
		p.Return(6)
		expect("a return", 100)
		p.Return(7)
		expect("a return that leaves it overdrawn")
		p.Resize(200)
		expect("it has grown", 1, 2)
	})
}
