package store

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"slices"
	"time"
)

// A file has each nonce twice in its bucket: by its hash, and by its end.
const (
	nonceByHash = 'h'
	nonceByEnd  = 'e'
	// nonceSweep is how many ended nonces each new one takes away.
	nonceSweep = 4
)

// Spend reports whether a nonce is new, and then remembers it, on disk and for
// every replica, until a time.
func (s *Store) Spend(nonce string, until time.Time) (fresh bool, err error) {
	sum := sha256.Sum256([]byte(nonce))
	return s.engine.spend(sum[:16], At(until), At(time.Now()))
}

// spend shares the commit of whatever else is being written.
func (f *file) spend(hash []byte, until, now Time) (fresh bool, err error) {
	err = f.update(Scope{}, func(tx *Tx) error {
		b := tx.Indexes.(*buckets)
		nonces, byHash := b.bucket(nonceBucket), func(hash []byte) []byte { return append([]byte{nonceByHash}, hash...) }
		var steps []error
		if end := nonces.Get(byHash(hash)); end != nil {
			if Time(binary.BigEndian.Uint64(end)) > now {
				return nil
			}
			steps = append(steps, nonces.Delete(slices.Concat([]byte{nonceByEnd}, end, hash)))
		}
		for range nonceSweep {
			k, _ := nonces.Cursor().Seek([]byte{nonceByEnd})
			if k = bytes.Clone(k); k == nil || k[0] != nonceByEnd || Time(binary.BigEndian.Uint64(k[1:])) > now {
				break
			}
			steps = append(steps, nonces.Delete(byHash(k[1+timeSize:])), nonces.Delete(k))
		}
		steps = append(steps, nonces.Put(byHash(hash), key{}.time(until)), nonces.Put(append(key{nonceByEnd}.time(until), hash...), nil))
		for _, err := range steps {
			if err != nil {
				b.err = err
			}
		}
		fresh, b.dirty = true, true
		return nil
	})
	return fresh && err == nil, err
}

func (d *database) spend(hash []byte, until, now Time) (fresh bool, err error) {
	one := session{pool: d.writes}
	one.queue(`INSERT INTO tcdn_nonces AS n VALUES ($1, $2) ON CONFLICT (hash) DO UPDATE SET until = $2 WHERE n.until <= $3 RETURNING true`, hash, until, now).each(nil, &fresh)
	one.queue(`DELETE FROM tcdn_nonces WHERE hash IN (SELECT hash FROM tcdn_nonces WHERE until <= $1 ORDER BY until LIMIT $2 FOR UPDATE SKIP LOCKED)`, now, nonceSweep)
	err = one.once()
	return fresh && err == nil, err
}

func (g *group) copyNonces(b *buckets) error {
	queued := 0
	for k, end := range b.scan(nonceBucket, []byte{nonceByHash}, nil) {
		g.queue(`INSERT INTO tcdn_nonces VALUES ($1, $2) ON CONFLICT DO NOTHING`, k[1:], int64(binary.BigEndian.Uint64(end)))
		if queued++; queued%importRows == 0 && g.send() != nil {
			break
		}
	}
	return g.send()
}
