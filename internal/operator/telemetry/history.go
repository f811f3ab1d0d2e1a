package telemetry

import (
	"context"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// The console's plots show the last hour.
const (
	sampleEvery = 5 * time.Second
	mostSamples = int(time.Hour / sampleEvery)
	// Times are counted in buckets that are a fifth apart, from a millisecond to some days.
	bucketsInDoubling, bucketCount = 4, 116
)

// Sample is the legs of one moment, and of the seconds before it.
type Sample struct {
	At time.Time `json:"at"`
	// Open counts every replica's, and the rest are this one's own.
	Open     int   `json:"open"`
	Finished int64 `json:"finished"`
	Failed   int64 `json:"failed"`
	// P50 and P95 are the seconds from when a leg could be sent to its end, rounded up to a bucket. They are zero if none has ended.
	P50 float64 `json:"p50,omitzero"`
	P95 float64 `json:"p95,omitzero"`
}

// History has the samples, the oldest first.
type History struct {
	Samples []Sample `json:"samples"`
}

// history is in memory only. Prometheus is for anything longer.
type history struct {
	times            [bucketCount]atomic.Int64
	finished, failed atomic.Int64

	mu      sync.Mutex
	samples []Sample
}

func (h *history) countLeg(l *store.Leg) {
	h.finished.Add(1)
	if l.State == cdni.Failed {
		h.failed.Add(1)
	}
	if l.Ready != 0 {
		h.times[min(int(math.Ceil(bucketsInDoubling*math.Log2(max(1000*seconds(l.Ready, l.Ended), 1)))), bucketCount-1)].Add(1)
	}
}

// KeepHistory takes samples until ctx is done.
func (t *Telemetry) KeepHistory(ctx context.Context, openLegs func() (int, error)) {
	tick := time.NewTicker(sampleEvery)
	defer tick.Stop()
	for {
		if open, err := openLegs(); err == nil { // The plots show a gap otherwise.
			t.history.sample(open)
		}
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
		}
	}
}

func (h *history) sample(open int) {
	var upTo [bucketCount]int64
	var total int64
	for i := range h.times {
		total += h.times[i].Swap(0)
		upTo[i] = total
	}
	quantile := func(percent int64) float64 {
		i, _ := slices.BinarySearch(upTo[:], (total*percent+99)/100)
		return float64(min(total, 1)) * math.Round(10*math.Exp2(float64(i)/bucketsInDoubling)) / 10_000
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.samples = append(h.samples[max(len(h.samples)+1-mostSamples, 0):], Sample{time.Now(), open, h.finished.Swap(0), h.failed.Swap(0), quantile(50), quantile(95)})
}

// History returns the samples so far.
func (t *Telemetry) History() *History {
	t.history.mu.Lock()
	defer t.history.mu.Unlock()
	return &History{slices.Clone(t.history.samples)}
}
