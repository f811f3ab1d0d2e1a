package bolt

import (
	"bytes"
	"errors"
	"slices"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store/internal/record"
)

// reindex moves the index entries of a record. Either side may be nil.
func (b *buckets) reindex(old, now *record.Record) (err error) {
	if old == nil {
		old = record.Absent
	}
	if now == nil {
		now = record.Absent
	}
	if renamed(old, now) {
		return errors.Join(b.reindex(old, nil), b.reindex(nil, now))
	}
	move := func(which int, from, to key, value []byte) {
		if from != nil && !bytes.Equal(from, to) {
			err = errors.Join(err, b.remove(which, from))
		}
		if to != nil {
			err = errors.Join(err, b.bucket(which).Put(to, value))
		}
	}
	edition := []byte{byte(now.Dialect.Edition())}
	if old.State != now.State || old.Deleted != now.Deleted {
		move(stateBucket, stateKey(old), stateKey(now), edition)
		b.countTrigger(old, -1)
		b.countTrigger(now, +1)
	}
	if !record.SameLabels(old, now) {
		for _, k := range labelKeys(old) {
			move(labelBucket, k, nil, nil)
		}
		for _, k := range labelKeys(now) {
			move(labelBucket, nil, k, edition)
		}
	}
	if old.Deleted != now.Deleted {
		move(keyBucket, idempotencyKey(old), idempotencyKey(now), now.ID[:])
	}
	if old.Deleted != now.Deleted || old.Shared != now.Shared {
		// A later trigger may have taken the entry over.
		if k := twinKey(old); k == nil || bytes.Equal(b.bucket(twinBucket).Get(k), old.ID[:]) {
			move(twinBucket, k, twinKey(now), now.ID[:])
		}
	}
	if old.Priority != 0 || now.Priority != 0 {
		move(rankBucket, rankKey(old), rankKey(now), nil)
	}
	if old.Wake != now.Wake {
		move(wakeBucket, wakeKey(old), wakeKey(now), nil)
	}
	for i := range max(len(old.Legs), len(now.Legs)) {
		was, is := record.LegAt(old, i), record.LegAt(now, i)
		if was.Class() != is.Class() || was.Due != is.Due || was.Merge != is.Merge || was.Weight != is.Weight || was.Task != is.Task || old.Priority != now.Priority {
			move(queueBucket, queueKey(old, i), queueKey(now, i), record.QueueValue(is))
		}
		if record.IsOpen(was) != record.IsOpen(is) {
			b.countLeg(old, was, -1)
			b.countLeg(now, is, +1)
		}
		if was.Watched() != is.Watched() || was.Location != is.Location {
			move(watchBucket, watchKey(old, i), watchKey(now, i), nil)
		}
	}
	return err
}

// renamed reports whether a record has another upstream than it had, or a leg another downstream.
func renamed(old, now *record.Record) bool {
	for i := range min(len(old.Legs), len(now.Legs)) {
		if old.Legs[i].Downstream != now.Legs[i].Downstream {
			return true
		}
	}
	return old != record.Absent && now != record.Absent && old.Upstream != now.Upstream
}

func stateKey(r *record.Record) key {
	if r.Deleted {
		return nil
	}
	return statePrefix(r.Upstream, r.State).id(r.ID)
}

func labelKeys(r *record.Record) (keys []key) {
	for _, l := range record.IndexedLabels(r) {
		keys = append(keys, named(l.Upstream).name(l.Text).id(r.ID))
	}
	return keys
}

func idempotencyKey(r *record.Record) key {
	if r.Deleted || r.Key == "" {
		return nil
	}
	return append(named(r.Upstream), r.Key...)
}

func twinKey(r *record.Record) key {
	if r.Deleted || !r.Shared {
		return nil
	}
	return key(slices.Clone(r.Fingerprint)).name(r.Upstream)
}

func rankKey(r *record.Record) key {
	if r.Deleted || r.Priority == 0 || r.State != cdni.Pending {
		return nil
	}
	return append(named(r.Upstream), byte(100-r.Priority)).id(r.ID)
}

func wakeKey(r *record.Record) key {
	if r.Wake == 0 {
		return nil
	}
	return make(key, 0, timeSize+idSize).time(r.Wake).id(r.ID)
}

func queueKey(r *record.Record, i int) key {
	l := record.LegAt(r, i)
	if l.Task == record.None {
		return nil
	}
	return queuePrefix(record.Queue{Class: l.Class(), Upstream: r.Upstream, Priority: r.Priority, Downstream: l.Downstream}).time(l.Due).leg(record.LegID{Trigger: r.ID, Leg: i})
}

func watchKey(r *record.Record, i int) key {
	if l := record.LegAt(r, i); l.Watched() {
		return named(l.Downstream).name(l.Location).leg(record.LegID{Trigger: r.ID, Leg: i})
	}
	return nil
}
