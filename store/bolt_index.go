package store

import (
	"bytes"
	"errors"
	"slices"

	"github.com/tcdn/tcdn/cdni"
)

var absent = &Record{Deleted: true}

// reindex moves the index entries of a record. Either side may be nil.
func (b *buckets) reindex(old, now *Record) (err error) {
	if old == nil {
		old = absent
	}
	if now == nil {
		now = absent
	}
	if renamed(old, now) {
		return errors.Join(b.reindex(old, nil), b.reindex(nil, now))
	}
	move := func(which int, from, to key, value []byte) {
		if from != nil && !bytes.Equal(from, to) {
			err = errors.Join(err, b.bucket(which).Delete(from))
		}
		if to != nil {
			err = errors.Join(err, b.bucket(which).Put(to, value))
		}
	}
	edition := []byte{byte(now.Dialect.Edition())}
	if old.State != now.State || old.Deleted != now.Deleted {
		move(stateBucket, old.stateKey(), now.stateKey(), edition)
		b.countTrigger(old, -1)
		b.countTrigger(now, +1)
	}
	if !sameLabels(old, now) {
		for _, k := range old.labelKeys() {
			move(labelBucket, k, nil, nil)
		}
		for _, k := range now.labelKeys() {
			move(labelBucket, nil, k, edition)
		}
	}
	if old.Deleted != now.Deleted {
		move(keyBucket, old.idempotencyKey(), now.idempotencyKey(), now.ID[:])
	}
	if old.Deleted != now.Deleted || old.Shared != now.Shared {
		// A later trigger may have taken the entry over.
		if k := old.twinKey(); k == nil || bytes.Equal(b.bucket(twinBucket).Get(k), old.ID[:]) {
			move(twinBucket, k, now.twinKey(), now.ID[:])
		}
	}
	if old.Priority != 0 || now.Priority != 0 {
		move(rankBucket, old.rankKey(), now.rankKey(), nil)
	}
	if old.Wake != now.Wake {
		move(wakeBucket, old.wakeKey(), now.wakeKey(), nil)
	}
	for i := range max(len(old.Legs), len(now.Legs)) {
		was, is := old.leg(i), now.leg(i)
		if was.Class() != is.Class() || was.Due != is.Due || was.Merge != is.Merge || was.Weight != is.Weight || was.Task != is.Task || old.Priority != now.Priority {
			move(queueBucket, old.queueKey(i), now.queueKey(i), is.queueValue())
		}
		if was.open() != is.open() {
			b.countLeg(old, was, -1)
			b.countLeg(now, is, +1)
		}
		if was.Watched() != is.Watched() || was.Location != is.Location {
			move(watchBucket, old.watchKey(i), now.watchKey(i), nil)
		}
	}
	return err
}

// renamed reports whether a record has another upstream than it had, or a leg another downstream.
func renamed(old, now *Record) bool {
	for i := range min(len(old.Legs), len(now.Legs)) {
		if old.Legs[i].Downstream != now.Legs[i].Downstream {
			return true
		}
	}
	return old != absent && now != absent && old.Upstream != now.Upstream
}

var noLeg = &Leg{}

func (r *Record) leg(i int) *Leg {
	if i < len(r.Legs) {
		return &r.Legs[i]
	}
	return noLeg
}

func (r *Record) stateKey() key {
	if r.Deleted {
		return nil
	}
	return statePrefix(r.Upstream, r.State).id(r.ID)
}

func (r *Record) labelKeys() (keys []key) {
	for _, l := range r.indexedLabels() {
		keys = append(keys, named(l.upstream).name(l.text).id(r.ID))
	}
	return keys
}

func (r *Record) idempotencyKey() key {
	if r.Deleted || r.Key == "" {
		return nil
	}
	return append(named(r.Upstream), r.Key...)
}

func (r *Record) twinKey() key {
	if r.Deleted || !r.Shared {
		return nil
	}
	return key(slices.Clone(r.Fingerprint)).name(r.Upstream)
}

func (r *Record) rankKey() key {
	if r.Deleted || r.Priority == 0 || r.State != cdni.Pending {
		return nil
	}
	return append(named(r.Upstream), byte(100-r.Priority)).id(r.ID)
}

func (r *Record) wakeKey() key {
	if r.Wake == 0 {
		return nil
	}
	return make(key, 0, timeSize+idSize).time(r.Wake).id(r.ID)
}

func (r *Record) queueKey(i int) key {
	l := r.leg(i)
	if l.Task == None {
		return nil
	}
	k := append(named(l.Downstream), byte(l.Class())).name(r.Upstream)
	return append(k, byte(100-r.Priority)).time(l.Due).leg(LegID{r.ID, i})
}

func (r *Record) watchKey(i int) key {
	if l := r.leg(i); l.Watched() {
		return named(l.Downstream).name(l.Location).leg(LegID{r.ID, i})
	}
	return nil
}
