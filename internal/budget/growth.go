package budget

import (
	"context"
	"sync"
)

// Growth shares out memory among tasks whose size shows only as they run, such as reading
// object lists. A task that has outgrown a size waits for one of the places for larger ones. No
// owner may have all those places, so one whose tasks are slow holds up no other.
type Growth struct{ sizes [len(sizes)]places }

// sizes has the bytes past which a task needs a place, the bytes of the whole budget that make
// one more such place, and how many of them one owner may have.
var sizes = [...]struct{ past, worth, each int64 }{{Small, 8 << 20, 4}, {512 << 10, 128 << 20, 1}}

type places struct {
	all Pool

	mu     sync.Mutex
	owners map[string]*Pool
}

// Resize sets the bytes of the whole budget.
func (g *Growth) Resize(bytes int64) {
	for i, size := range sizes {
		g.sizes[i].all.Resize(max(bytes/size.worth, 2*size.each))
	}
}

func (g *Growth) placesOf(owner string, size int) *Pool {
	p := &g.sizes[size]
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.owners == nil {
		p.owners = map[string]*Pool{}
	}
	if p.owners[owner] == nil {
		p.owners[owner] = &Pool{size: sizes[size].each}
	}
	return p.owners[owner]
}

// Task counts what one has taken. It is not safe for concurrent use. A nil Task never waits.
type Task struct {
	growth *Growth
	owner  string
	bytes  int64
	// outgrown is how many sizes it has been let past, and held its place among those of the last.
	outgrown int
	held     []*Pool
}

type taskKey struct{}

// Begin returns a task, and a context that has it for TaskOf.
func (g *Growth) Begin(ctx context.Context, owner string) (context.Context, *Task) {
	t := &Task{growth: g, owner: owner}
	return context.WithValue(ctx, taskKey{}, t), t
}

// TaskOf returns nil if a context has none.
func TaskOf(ctx context.Context) *Task {
	t, _ := ctx.Value(taskKey{}).(*Task)
	return t
}

// Add counts some bytes, and reports whether the task must Wait before it goes on.
func (t *Task) Add(bytes int) bool {
	if t == nil {
		return false
	}
	t.bytes += int64(bytes)
	return t.outgrown < len(sizes) && t.bytes > sizes[t.outgrown].past
}

// Wait returns once the task has a place for its size, or ctx has ended.
func (t *Task) Wait(ctx context.Context) {
	for t.Add(0) {
		own, all := t.growth.placesOf(t.owner, t.outgrown), &t.growth.sizes[t.outgrown].all
		if !own.Borrow(ctx, 1) {
			return
		}
		if !all.Borrow(ctx, 1) {
			own.Return(1)
			return
		}
		t.End()
		t.held, t.outgrown = []*Pool{own, all}, t.outgrown+1
	}
}

// End gives up its place.
func (t *Task) End() {
	for t != nil && len(t.held) > 0 {
		t.held[0].Return(1)
		t.held = t.held[1:]
	}
}
