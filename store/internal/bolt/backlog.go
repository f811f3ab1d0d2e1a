package bolt

import (
	"encoding/binary"
	"time"

	"github.com/tcdn/tcdn/store/internal/record"
)

// counter names a number in the backlog bucket. A downstream's open legs are
// counted in all, and by the second in which their triggers were created. That
// gives the age of the oldest without an index entry for each leg.
type counter struct {
	kind   byte
	name   string
	second record.Time
}

// The kinds of counter.
const (
	upstreamTotal    = 'u'
	downstreamTotal  = 'd'
	downstreamSecond = 's'
)

func (c counter) prefix() key { return key{c.kind}.name(c.name) }
func (c counter) key() key    { return c.prefix().time(c.second) }

func (b *buckets) Backlog(upstream string) int {
	return int(b.counted(counter{upstreamTotal, upstream, 0}))
}

func (b *buckets) OpenLegs(downstream string) (count int, oldest record.Time) {
	for k := range b.scan(backlogBucket, counter{kind: downstreamSecond, name: downstream}.prefix(), nil) {
		oldest = record.Time(binary.BigEndian.Uint64(k[len(k)-timeSize:]))
		break
	}
	return int(b.counted(counter{downstreamTotal, downstream, 0})), oldest
}

func (b *buckets) countTrigger(r *record.Record, change int64) {
	if !r.Deleted && !r.State.Finished() {
		b.count(counter{upstreamTotal, r.Upstream, 0}, change)
	}
}

func (b *buckets) countLeg(r *record.Record, l *record.Leg, change int64) {
	if record.IsOpen(l) {
		const second = record.Time(time.Second / time.Microsecond)
		b.count(counter{downstreamTotal, l.Downstream, 0}, change)
		b.count(counter{downstreamSecond, l.Downstream, r.Created - r.Created%second}, change)
	}
}

// count notes a change, to be written once for the whole commit.
func (b *buckets) count(c counter, change int64) {
	if b.backlog == nil {
		b.backlog = map[counter]int64{}
	}
	b.backlog[c] += change
}

func (b *buckets) counted(c counter) int64 {
	n := b.backlog[c]
	if stored := b.get(backlogBucket, c.key()); len(stored) == 8 {
		n += int64(binary.BigEndian.Uint64(stored))
	}
	return n
}

func (b *buckets) flush() (err error) {
	if b.writeDeferred(); b.err != nil {
		return b.err
	}
	for c, change := range b.backlog {
		switch n := b.counted(c); {
		case change == 0:
		case n == 0:
			err = b.bucket(backlogBucket).Delete(c.key())
		default:
			err = b.bucket(backlogBucket).Put(c.key(), binary.BigEndian.AppendUint64(nil, uint64(n)))
		}
		if err != nil {
			return err
		}
	}
	return nil
}
