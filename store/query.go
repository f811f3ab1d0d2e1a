package store

import (
	"bytes"
	"cmp"
	"iter"
	"slices"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store/internal/engine"
)

// Entry is a trigger in a collection.
type Entry struct {
	ID uuid.UUID
	// Edition is that of the dialect that created it.
	Edition uint8
}

func (tx *Tx) entries(t engine.Table, groups [][]byte, from []byte, backward bool) iter.Seq[Entry] {
	return func(yield func(Entry) bool) {
		for k, edition := range tx.indexes().Members(t, groups, from, backward) {
			if !yield(Entry{lastID(k), edition[0]}) {
				return
			}
		}
	}
}

func (tx *Tx) group(t engine.Table, group, from key) iter.Seq2[[]byte, []byte] {
	return tx.indexes().Members(t, [][]byte{group}, from, false)
}

// InState yields an upstream's triggers in one state, oldest first.
func (tx *Tx) InState(upstream string, s cdni.State) iter.Seq[Entry] {
	return tx.entries(engine.States, [][]byte{named(upstream).name(string(s))}, nil, false)
}

// Newest yields the triggers of some upstreams that are in some states, the newest first, starting below an ID.
func (tx *Tx) Newest(upstreams []string, states []cdni.State, below uuid.UUID) iter.Seq[Entry] {
	var groups [][]byte
	for _, upstream := range upstreams {
		for _, s := range states {
			groups = append(groups, named(upstream).name(string(s)))
		}
	}
	return tx.entries(engine.States, groups, below[:], true)
}

// Labelled yields an upstream's triggers with a label, the newest first, starting below an ID.
func (tx *Tx) Labelled(upstream, label string, below uuid.UUID) iter.Seq[Entry] {
	return tx.entries(engine.Labels, [][]byte{named(upstream).name(label)}, below[:], true)
}

// names yields, in order and once each, the names that follow a prefix in the groups of a table.
func (tx *Tx) names(t engine.Table, prefix, from key, memberSize int) iter.Seq[string] {
	return func(yield func(string) bool) {
		var last *string
		for group := range tx.indexes().Groups(t, prefix, from, memberSize) {
			if name, _ := cutName(group[len(prefix):]); last == nil || name != *last {
				last = &name
				if !yield(name) {
					return
				}
			}
		}
	}
}

// Upstreams returns the names of those that have a trigger.
func (tx *Tx) Upstreams() []string { return slices.Collect(tx.names(engine.States, nil, nil, idSize)) }

// Labels yields those that an upstream's triggers have, in order, starting after one.
func (tx *Tx) Labels(upstream, after string) iter.Seq[string] {
	return tx.names(engine.Labels, named(upstream), engine.Past(named(after)), idSize)
}

// ByKey is Peek for the trigger that was created with an Idempotency-Key. Within an Update, no other replica can take that key.
func (tx *Tx) ByKey(upstream, idempotencyKey string) (*Record, error) {
	if tx.newKeys[idempotencyKey] {
		tx.indexes()
	}
	id, err := tx.tables.Get(engine.Keys, append(named(upstream), idempotencyKey...))
	if id == nil {
		return nil, cmp.Or(err, ErrNotFound)
	}
	return tx.Peek(uuid.UUID(id))
}

// Twins returns each upstream's latest few records that are DedupIndexed with a fingerprint, or Joinable with
// a mark's ID, the oldest first. Within an Update, no other replica can ask for the same.
func (tx *Tx) Twins(fingerprint []byte, few int) (twins []*Record, _ error) {
	if err := tx.tables.Lock(fingerprint); err != nil {
		return nil, err
	}
	for _, group := range slices.Collect(tx.indexes().Groups(engine.Twins, fingerprint, nil, idSize)) {
		most := len(twins) + few
		for k := range tx.tables.Members(engine.Twins, [][]byte{group}, nil, true) {
			r, err := tx.Peek(lastID(k))
			if err != nil {
				return nil, err
			}
			twins = append(twins, r)
			if len(twins) == most {
				break
			}
		}
	}
	slices.SortFunc(twins, func(a, b *Record) int { return bytes.Compare(a.ID[:], b.ID[:]) })
	return twins, nil
}

// Outranking yields an upstream's pending triggers with a priority above the one given.
func (tx *Tx) Outranking(upstream string, priority int) iter.Seq[uuid.UUID] {
	return func(yield func(uuid.UUID) bool) {
		group, ranked := named(upstream), map[uuid.UUID]bool{}
		for k := range tx.group(engine.Ranks, group, nil) {
			above := 100-int(k[len(group)]) > priority
			if above && !yield(lastID(k)) || !above && priority >= 0 {
				return
			}
			ranked[lastID(k)] = true
		}
		if priority >= 0 {
			return
		}
		for e := range tx.InState(upstream, cdni.Pending) {
			if !ranked[e.ID] && !yield(e.ID) {
				return
			}
		}
	}
}

// Wakes yields the triggers that have a Wake, the earliest first.
func (tx *Tx) Wakes(from Time) iter.Seq2[uuid.UUID, Time] {
	return func(yield func(uuid.UUID, Time) bool) {
		for k := range tx.group(engine.Wakes, nil, newKey().time(from)) {
			if !yield(lastID(k), timeOf(k)) {
				return
			}
		}
	}
}

// Backlog returns the number of an upstream's triggers that have not finished. It lags by other replicas' commits under way.
func (tx *Tx) Backlog(upstream string) int { return tx.counted(counter{openTriggers, upstream, 0}) }

// OpenLegs returns the number of a downstream's legs that have not finished, and
// the second in which the oldest of their triggers was created. It is for a View.
func (tx *Tx) OpenLegs(downstream string) (count int, oldest Time) {
	count = tx.counted(counter{openLegs, downstream, 0})
	if count == 0 {
		return 0, 0
	}
	for k := range tx.group(engine.Counts, counter{kind: openLegsBySecond, name: downstream}.group(), nil) {
		return count, timeOf(k[len(k)-timeSize:])
	}
	return 0, 0
}

// LoadCounts is Load for the numbers of every peer, of which there may be thousands.
func (tx *Tx) LoadCounts(of Peers, day Day) {
	var keys [][]byte
	for i := 0; tx.replicated && i < len(of.Upstreams); i++ {
		id := of.Upstreams[i].ID
		keys = append(keys, counter{openTriggers, id, 0}.key(), counter{unsettledTriggers, id, 0}.key(), UsageKey{Day: day, Upstream: id}.key(usedItems))
	}
	for i := 0; tx.replicated && i < len(of.Downstreams); i++ {
		keys = append(keys, counter{openLegs, of.Downstreams[i].ID, 0}.key())
	}
	tx.tables.Load(engine.Counts, keys)
}

// Watching returns the names of the downstreams with a leg to watch. It is for a View.
func (tx *Tx) Watching() []string {
	return slices.Collect(tx.names(engine.Counts, key{watchedLegs}, nil, timeSize))
}

// Downstreams returns the names of those with a task to do or a leg to watch. It is for a View.
func (tx *Tx) Downstreams() []string {
	names := tx.Watching()
	for _, q := range tx.Queues() {
		names = append(names, q.Downstream)
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// Locations yields those of a downstream's watched legs, always in the same order, from one on.
func (tx *Tx) Locations(downstream, from string) iter.Seq[string] {
	return func(yield func(string) bool) {
		group, last := named(downstream), ""
		for k, long := range tx.group(engine.Watches, group, newKey().location(from)) {
			short, _ := cutName(k[len(group):])
			if location := cmp.Or(string(long), short); location != last {
				last = location
				if !yield(location) {
					return
				}
			}
		}
	}
}

// WatchedAt returns the watched legs that have a location.
func (tx *Tx) WatchedAt(downstream, location string) (legs []LegID) {
	for k := range tx.group(engine.Watches, named(downstream).location(location), nil) {
		legs = append(legs, lastLegID(k))
	}
	return legs
}

// Waiters yields the legs that are Behind one, in the order of their marks.
func (tx *Tx) Waiters(leg LegID) iter.Seq2[LegID, Mark] {
	return func(yield func(LegID, Mark) bool) {
		for k := range tx.group(engine.Waiters, newKey().leg(leg), nil) {
			if !yield(lastLegID(k), Mark{int(numberOf(k[legIDSize:])), int(numberOf(k[legIDSize+8:])) - 1}) {
				return
			}
		}
	}
}

// Served reports whether a name may be in another config than the caller's own: some replica has joined with it, or a newer config has been put in force.
func (tx *Tx) Served(name string, own Edition) bool {
	configs, err := tx.Configs()
	tx.err = cmp.Or(tx.err, err)
	return configs.Supersedes(own) || tx.tables.Served(name)
}

// Pauses returns since when an operator has paused each downstream, and until when each has asked for no requests.
func (tx *Tx) Pauses() (since, retryAfter map[string]Time) {
	since, retryAfter = map[string]Time{}, map[string]Time{}
	for k, at := range tx.group(engine.Pauses, nil, nil) {
		if k[0] == 0 {
			retryAfter[string(k[1:])] = timeOf(at)
		} else {
			since[string(k)] = timeOf(at)
		}
	}
	return since, retryAfter
}

// PutPause writes since when a downstream is paused. Zero means that it is not.
func (tx *Tx) PutPause(downstream string, since Time) {
	tx.settingsChanged = true
	if since == 0 {
		tx.tables.Delete(engine.Pauses, []byte(downstream))
	} else {
		tx.tables.Put(engine.Pauses, []byte(downstream), newKey().time(since))
	}
}

// PutRetryAfter writes until when a downstream has asked for no requests. Zero ends that.
func (tx *Tx) PutRetryAfter(downstream string, until Time) { tx.PutPause("\x00"+downstream, until) }
