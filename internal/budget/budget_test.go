package budget

import (
	"context"
	"testing"
	"testing/synctest"
)

const size = 128 << 20

func lends(p *Pool, owner string, bytes int64) bool {
	loan, ok := p.Try(owner, bytes)
	loan.Return()
	return ok
}

func TestNoOwnerKeepsAnotherWaiting(t *testing.T) {
	var p Pool
	p.Resize(size)
	for _, bytes := range []int64{size / 1000, size / 32, size / 8, 2 * size} {
		for more := true; more; {
			_, more = p.Try("greedy", bytes)
		}
	}
	for _, bytes := range []int64{1, size / 32, size / 8, 2 * size} {
		if lends(&p, "greedy", bytes) || !lends(&p, "other", bytes) {
			t.Errorf("%d bytes must be lent to the other owner, and to it alone", bytes)
		}
	}
}

func TestLargeLoansAreBoundedAndLeaveRoomForModestOnes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var p Pool
		p.Resize(size)
		first, _ := p.Try("a", 2*size)
		p.Try("b", 2*size)
		if lends(&p, "c", size/8) || !lends(&p, "c", size/32) {
			t.Fatal("with two huge loans out, only a modest one may be made")
		}
		served := make(chan string, 3)
		ctx, stop := context.WithCancel(t.Context())
		for _, owner := range []string{"b", "c", "d"} {
			go func() {
				if _, ok := p.Borrow(ctx, owner, size); ok {
					served <- owner
				}
			}()
			synctest.Wait()
		}
		first.Return()
		first.Return()
		synctest.Wait()
		stop()
		synctest.Wait()
		if len(served) != 1 || <-served != "c" || len(p.line) != 0 {
			t.Error("one returned loan must serve the first in line who is within its share")
		}
	})
}

func TestOwnersWhoWaitAreServedInTurn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var p Pool
		p.Resize(size)
		a, _ := p.Try("a", size)
		p.Try("b", size)
		served := make(chan string, 3)
		for _, owner := range []string{"a", "a", "c"} {
			go func() {
				if _, ok := p.Borrow(t.Context(), owner, size); ok {
					served <- owner
				}
			}()
			synctest.Wait()
		}
		a.Return()
		if next := <-served; next != "c" {
			t.Errorf("%s has been served again before an owner who has had nothing", next)
		}
	})
}

func TestAGrowingTaskWaitsOnlyForItsOwnersOthers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var p Pool
		p.Resize(size)
		grown := make(chan *Task, 3)
		for _, owner := range []string{"a", "a", "b"} {
			ctx, task := p.Begin(t.Context(), owner)
			if TaskOf(ctx).Add(Small) || !task.Add(1<<20) {
				t.Fatal("a task must wait exactly when it is no longer small")
			}
			go func() {
				task.Wait(ctx)
				grown <- task
			}()
			synctest.Wait()
		}
		if len(grown) != 2 {
			t.Fatalf("%d large tasks go on, and each owner may have one", len(grown))
		}
		(<-grown).End()
		synctest.Wait()
		if len(grown) != 2 {
			t.Error("a task that has ended has not let its owner's next go on")
		}
	})
}
