package postgres

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"iter"

	"github.com/tcdn/tcdn/store/internal/engine"
)

// importBytes and importRows are what Import sends at a time.
const importBytes, importRows = 8 << 20, 2000

// Import copies a file's own tables, and leaves the indexes for package store to fill. It is one
// transaction, which reads all back before it commits.
func (d *Database) Import(from engine.Dump) (triggers int, err error) {
	x := d.newTables(&session{pool: d.writes, begin: "BEGIN", guarded: true, wait: 20 * patience}, false)
	defer func() { _ = x.end() }() // Its error has been returned.
	var occupied, running bool
	x.queue(`SET LOCAL idle_in_transaction_session_timeout = 0`)
	x.queue(`LOCK TABLE tcdn_replicas, tcdn_records IN EXCLUSIVE MODE`)
	x.queue(`SELECT EXISTS (TABLE tcdn_records), EXISTS (SELECT FROM tcdn_replicas WHERE until > now())`).each(nil, &occupied, &running)
	switch err := x.send(); {
	case err != nil:
		return 0, err
	case occupied:
		return 0, errors.New("the database has triggers already, and two stores are not merged")
	case running:
		return 0, errors.New("a tcdn is running on the database; stop it first")
	}
	for t := range engine.FirstIndex {
		if err := x.copyTable(t, from.Entries(t)); err != nil {
			return 0, err
		}
	}
	for key, value := range from.Entries(engine.Counts) {
		if key[0] == engine.KeptCounts {
			x.Add(key, int64(binary.BigEndian.Uint64(value)))
		}
	}
	for hash, end := range from.Nonces() {
		x.queue(`INSERT INTO tcdn_nonces VALUES ($1, $2) ON CONFLICT DO NOTHING`, hash, end)
		if x.batch.Len() == importRows && x.send() != nil {
			break
		}
	}
	if stamp := from.Stamp(); stamp != nil {
		x.queue(`INSERT INTO tcdn_meters VALUES ($1, $2) ON CONFLICT (name) DO UPDATE SET state = $2`, absencesMeter, stamp)
	}
	x.queue(`SELECT count(*) FROM tcdn_records`).each(nil, &triggers)
	x.Put(engine.Facts, []byte(engine.ReindexFact), []byte{0})
	err = x.commit()
	return triggers, err
}

func (x *tables) copyTable(t engine.Table, entries iter.Seq2[[]byte, []byte]) error {
	var keys, values [][]byte
	size := 0
	for key, value := range entries {
		x.Put(t, key, value)
		keys, values, size = append(keys, key), append(values, value), size+len(value)
		if size >= importBytes || len(keys) == importRows {
			if err := x.readBack(t, keys, values); err != nil {
				return err
			}
			keys, values, size = nil, nil, 0
		}
	}
	return x.readBack(t, keys, values)
}

func (x *tables) readBack(t engine.Table, keys, values [][]byte) error {
	x.queueWrites()
	x.known, x.size = map[place]*cell{}, 0
	x.load(t, keys, false)
	for i, key := range keys {
		if stored, err := x.Get(t, key); err != nil || !bytes.Equal(stored, values[i]) {
			return cmp.Or(err, fmt.Errorf("the database does not give back %x of %s as it was written", key, tableOf(t)))
		}
	}
	return nil
}
