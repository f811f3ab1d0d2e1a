package store

import (
	"bytes"
	"errors"
	"maps"
	"slices"

	"github.com/google/uuid"
)

func (b *buckets) apply(tx *Tx) error {
	if err := b.applyPauses(tx.pauses); err != nil {
		return err
	}
	b.dirty = b.dirty || len(tx.records)+len(tx.contents)+len(tx.pauses) > 0
	for _, c := range tx.contents {
		for _, part := range c.parts {
			if err := b.bucket(contentBucket).Put(part.key, part.data); err != nil {
				return err
			}
		}
	}
	for _, p := range tx.records {
		switch r := p.record; {
		case p.remove:
			b.erase(r.ID)
		case r.Revision <= 1 || r.Deleted:
			b.write(r) // The next change may look for it by its key, or count it.
		case b.deferred == nil:
			b.deferred = map[uuid.UUID]*Record{r.ID: r}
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
	for _, r := range slices.SortedFunc(maps.Values(b.deferred), byID) {
		b.write(r)
	}
}

// before returns a record as the indexes have it, or nil.
func (b *buckets) before(id uuid.UUID) *Record {
	delete(b.deferred, id)
	old, err := b.stored(id)
	if err != nil {
		if !errors.Is(err, ErrNotFound) {
			b.err = err
		}
		return nil
	}
	return old.withID(id)
}

func (b *buckets) write(r *Record) {
	old := b.before(r.ID)
	data, err := b.store.records.encode(r.ID[:], r)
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
