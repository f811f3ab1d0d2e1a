package bolt

import (
	"fmt"
	"strconv"

	bolt "go.etcd.io/bbolt"
)

// migration leads from one format to the next.
type migration func(*bolt.Tx) error

// migrations has one for each format, starting from an empty file. One that has been released never changes.
var migrations = [Format]migration{createFormat1}

// Format is the version of the stored format that this package writes.
const Format = 1

// format1Buckets is how many of bucketNames every format has.
const format1Buckets = nonceBucket + 1

func createFormat1(tx *bolt.Tx) error {
	for _, name := range bucketNames[:format1Buckets] {
		if _, err := tx.CreateBucket([]byte(name)); err != nil {
			return err
		}
	}
	return nil
}

// formatOf returns zero for a file that is empty, or is no store.
func formatOf(tx *bolt.Tx) (format int) {
	if meta := metaOf(tx); meta != nil {
		format, _ = strconv.Atoi(string(meta.Get([]byte(formatKey))))
	}
	return format
}

// migrate is one transaction. If it fails, or tcdn is killed, the file is as it was.
func migrate(db *bolt.DB, steps []migration) error {
	tx, err := db.Begin(true)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }() // It does nothing after a commit.
	from := formatOf(tx)
	if from >= len(steps) {
		return nil
	}
	for i, step := range steps[from:] {
		if err := step(tx); err != nil {
			return fmt.Errorf("cannot migrate it to format %d, and it was left untouched: %w", from+i+1, err)
		}
	}
	if err := metaOf(tx).Put([]byte(formatKey), []byte(strconv.Itoa(len(steps)))); err != nil {
		return err
	}
	return tx.Commit()
}
