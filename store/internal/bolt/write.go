package bolt

import (
	"bytes"
	"errors"
	"maps"
	"slices"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/store/internal/engine"
	"github.com/tcdn/tcdn/store/internal/record"
)

func (b *buckets) apply(w *engine.Writes) error {
	if err := b.applyPauses(w.Pauses); err != nil {
		return err
	}
	b.dirty = b.dirty || len(w.Records)+len(w.Contents)+len(w.Pauses) > 0
	for _, part := range w.Contents {
		if err := b.bucket(contentBucket).Put(contentKey(part.ID), part.Data); err != nil {
			return err
		}
	}
	for _, p := range w.Records {
		switch r := p.Record; {
		case p.Remove:
			b.erase(r.ID)
		case r.Revision <= 1 || r.Deleted:
			b.write(r) // The next change may look for it by its key, or count it.
		case b.deferred == nil:
			b.deferred = map[uuid.UUID]*record.Record{r.ID: r}
		default:
			b.deferred[r.ID] = r
		}
	}
	return b.err
}

// writeDeferred writes the records that have been put. The legs of a trigger
// often end within one commit, and then it is encoded and indexed once.
func (b *buckets) writeDeferred() {
	if len(b.deferred) == 0 {
		return
	}
	// In order, keys are appended to their pages and not inserted.
	for _, r := range slices.SortedFunc(maps.Values(b.deferred), record.ByID) {
		b.write(r)
	}
}

// before returns a record as the indexes have it, or nil.
func (b *buckets) before(id uuid.UUID) *record.Record {
	delete(b.deferred, id)
	old, err := b.stored(id)
	if err != nil {
		if !errors.Is(err, record.ErrNotFound) {
			b.err = err
		}
		return nil
	}
	delete(b.known, id)
	return old
}

func (b *buckets) write(r *record.Record) {
	old := b.before(r.ID)
	data, err := b.store.EncodeRecord(r)
	b.err = errors.Join(b.err, err, b.bucket(recordBucket).Put(r.ID[:], data), b.reindex(old, r))
}

func (b *buckets) erase(id uuid.UUID) {
	old := b.before(id)
	var keys [][]byte
	for key := range b.scan(contentBucket, id[:], nil) {
		keys = append(keys, bytes.Clone(key))
	}
	for _, key := range keys {
		b.err = errors.Join(b.err, b.bucket(contentBucket).Delete(key))
	}
	b.err = errors.Join(b.err, b.bucket(recordBucket).Delete(id[:]), b.reindex(old, nil))
}
