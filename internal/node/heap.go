package node

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"sync/atomic"
	"time"
)

const (
	// heapFloor is how large the heap may grow before it is worth collecting.
	heapFloor = 48 << 20
	// mostGarbage is how much may gather on top of a large heap, though a quarter of that always may.
	mostGarbage = 64 << 20
	// mostKept is how much memory may be kept from the system, unless a third more than is in use is more.
	mostKept = 224 << 20
)

// RelaxCollector keeps the garbage collector from running hundreds of times a
// second, as it would for a process that allocates fast and, with its queues on
// disk, holds almost nothing. A large heap is collected sooner than usual, and what is
// free of it is given back at once. It is for the whole process, and yields to GOGC and GOMEMLIMIT.
func RelaxCollector() {
	if os.Getenv("GOGC") != "" {
		return
	}
	sample := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/memory/classes/heap/stacks:bytes"}}
	metrics.Read(sample)
	const leastHeap = 4 << 20 // The runtime scales its own floor by the percentage.
	live := max(sample[0].Value.Uint64(), leastHeap)
	percent, kept := max(int(100*heapFloor/live)-100, min(int(100*mostGarbage/live), 100), 25), live+live/3
	if at := rebuilt.Load(); at != nil && time.Since(*at) < rebuilding {
		percent, kept = max(percent, 50), 2*live
	}
	debug.SetGCPercent(percent)
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(int64(max(mostKept, kept+sample[1].Value.Uint64()+mostGarbage)))
	}
	// This object is garbage at once, so its cleanup follows the next collection.
	runtime.AddCleanup(new([32]byte), func(struct{}) { RelaxCollector() }, struct{}{})
}

// rebuilt is when a config last replaced another. That takes as much memory again as is in use, and one change of
// customers is often followed by more. To give the memory back between them would make each a third slower.
var rebuilt atomic.Pointer[time.Time]

const rebuilding = time.Minute
