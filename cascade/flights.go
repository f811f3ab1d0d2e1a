package cascade

import (
	"sync"

	"github.com/tcdn/tcdn/store"
)

// flights settles the race between sending a leg and cancelling it, without a
// commit before each send. Either the leg is in flight, and the cancel waits
// for its answer, or it is grounded until the cancel is on disk.
type flights struct {
	mu sync.Mutex
	// legs holds inFlight, or the number of commits that ground the leg.
	legs map[store.LegID]int
}

const inFlight = -1

// move sets a leg's entry to what next returns, if it returns true.
func (f *flights) move(id store.LegID, next func(int) (int, bool)) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	n, ok := next(f.legs[id])
	switch {
	case !ok:
	case n == 0:
		delete(f.legs, id)
	case f.legs == nil:
		f.legs = map[store.LegID]int{id: n}
	default:
		f.legs[id] = n
	}
	return ok
}

func (f *flights) takeOff(id store.LegID) bool {
	return f.move(id, func(n int) (int, bool) { return inFlight, n == 0 })
}

func (f *flights) land(id store.LegID) {
	f.move(id, func(n int) (int, bool) { return 0, n == inFlight })
}

func (f *flights) ground(id store.LegID) bool {
	return f.move(id, func(n int) (int, bool) { return n + 1, n != inFlight })
}

func (f *flights) release(ids []store.LegID) {
	for _, id := range ids {
		f.move(id, func(n int) (int, bool) { return n - 1, true })
	}
}
