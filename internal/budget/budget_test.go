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

func TestGrowingTasksWaitForPlacesAndNoOwnerHasThemAll(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var g Growth
		g.Resize(1)
		var running []string
		grown := make(chan *Task, 9)
		grow := func(owner string, bytes int) {
			ctx, task := g.Begin(t.Context(), owner)
			go func() {
				if TaskOf(ctx).Add(bytes) {
					task.Wait(ctx)
				}
				grown <- task
			}()
			synctest.Wait()
		}
		var tasks []*Task
		expect := func(want ...string) {
			t.Helper()
			for synctest.Wait(); len(grown) > 0; {
				task := <-grown
				tasks, running = append(tasks, task), append(running, task.owner)
			}
			if !slices.Equal(running, want) {
				t.Fatalf("running: %v, want %v", running, want)
			}
		}
		for _, owner := range []string{"a", "a", "b", "c"} {
			grow(owner, 1<<20)
		}
		grow("medium", 100<<10)
		grow("small", Small)
		expect("a", "b", "medium", "small")
		tasks[0].End()
		expect("a", "b", "medium", "small", "c")
		tasks[1].End()
		expect("a", "b", "medium", "small", "c", "a")
	})
}
