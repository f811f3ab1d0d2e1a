package budget

import "context"

// A task whose size shows only as it runs, such as reading object lists, takes a modest loan once it is no longer
// small, and a large one in its place once it has outgrown that. steps has those sizes in bytes.
var steps = [...]int64{Small, 512 << 10}

// Task counts what one has taken. It is not safe for concurrent use. A nil Task never waits.
type Task struct {
	pool  *Pool
	owner string
	bytes int64
	// outgrown is how many of the steps it has been let past.
	outgrown int
	loan     Loan
}

type taskKey struct{}

// Begin returns a task that borrows from the pool, and a context that has it for TaskOf.
func (p *Pool) Begin(ctx context.Context, owner string) (context.Context, *Task) {
	t := &Task{pool: p, owner: owner}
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
	return t.outgrown < len(steps) && t.bytes > steps[t.outgrown]
}

// Wait returns once the task has a loan for its size, or ctx has ended.
func (t *Task) Wait(ctx context.Context) {
	for t.Add(0) {
		t.pool.mu.Lock()
		// The last step has no bound but the limits of a trigger, so it takes an owner's whole share.
		bytes := [...]int64{t.pool.size / 32, t.pool.size}[t.outgrown]
		t.pool.mu.Unlock()
		loan, ok := t.pool.Borrow(ctx, t.owner, max(bytes, 1))
		if !ok {
			return
		}
		t.End()
		t.loan, t.outgrown = loan, t.outgrown+1
	}
}

// End returns its loan.
func (t *Task) End() {
	if t != nil {
		t.loan.Return()
	}
}
