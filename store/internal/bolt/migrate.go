package bolt

import (
	"fmt"
	"slices"
	"strconv"

	bolt "go.etcd.io/bbolt"

	"github.com/tcdn/tcdn/store/internal/engine"
)

// migration leads from one format to the next.
type migration func(*bolt.Tx) error

// migrations has one for each format, starting from an empty file. One that has been released never changes.
var migrations = [Format]migration{createFormat1, toFormat2}

// Format is the version of the stored format that this package writes.
const Format = 2

var (
	format1Tables  = []string{metaBucket, nonceBucket, "records", "content", "pauses"}
	format1Indexes = []string{"states", "labels", "keys", "twins", "queue", "watch", "wake", "backlog", "ranks"}
)

// bucketsOf returns those that a file of a format must have.
func bucketsOf(format int) []string {
	if format == 1 {
		return slices.Concat(format1Tables, format1Indexes)
	}
	names := []string{metaBucket, nonceBucket}
	for t := range engine.TableCount {
		names = append(names, t.String())
	}
	return names
}

func createBuckets(tx *bolt.Tx, format int) error {
	for _, name := range bucketsOf(format) {
		if _, err := tx.CreateBucketIfNotExists([]byte(name)); err != nil {
			return err
		}
	}
	return nil
}

func createFormat1(tx *bolt.Tx) error { return createBuckets(tx, 1) }

// toFormat2 empties the indexes. Package store fills them again, a few records in each commit.
func toFormat2(tx *bolt.Tx) error {
	for _, name := range format1Indexes {
		if err := tx.DeleteBucket([]byte(name)); err != nil {
			return err
		}
	}
	if err := createBuckets(tx, 2); err != nil {
		return err
	}
	if formatOf(tx) == 0 { // A new file has nothing to index, and its history is whole.
		return nil
	}
	return tx.Bucket([]byte(engine.Facts.String())).Put([]byte(engine.ReindexFact), []byte{0})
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
