package node

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// heapFloor is how large the heap may grow before it is worth collecting.
const heapFloor = 48 << 20

// RelaxCollector keeps the garbage collector from running hundreds of times a
// second, as it would for a process that allocates fast and, with its queues on
// disk, holds almost nothing. A large heap is collected as usual. It is for the
// whole process, and yields to GOGC.
func RelaxCollector() {
	if os.Getenv("GOGC") != "" {
		return
	}
	sample := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(sample)
	const leastHeap = 4 << 20 // The runtime scales its own floor by the percentage.
	debug.SetGCPercent(max(int(100*heapFloor/max(sample[0].Value.Uint64(), leastHeap))-100, 100))
	// This object is garbage at once, so its cleanup follows the next collection.
	runtime.AddCleanup(new([32]byte), func(struct{}) { RelaxCollector() }, struct{}{})
}
