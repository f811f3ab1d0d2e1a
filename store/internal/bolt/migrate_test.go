package bolt

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	bolt "go.etcd.io/bbolt"
)

func TestAMigrationIsMadeOnceAndWholeOrNotAtAll(t *testing.T) {
	path, made := filepath.Join(t.TempDir(), "tcdn.db"), 0
	add := func(tx *bolt.Tx) error {
		made++
		_, err := tx.CreateBucket([]byte("new"))
		return err
	}
	fail := func(*bolt.Tx) error { return errors.New("no room") }
	for _, c := range []struct {
		more      []migration
		made      int
		err       string
		untouched bool
	}{
		{},
		{more: []migration{add, fail}, made: 1, err: fmt.Sprintf("to format %d, and it was left untouched: no room", Format+2), untouched: true},
		{more: []migration{add}, made: 2},
		{more: []migration{add}, made: 2, untouched: true},
		{made: 2, err: "run the newer tcdn", untouched: true},
	} {
		before, _ := os.ReadFile(path) // At first there is none.
		db, err := open(path, true, slices.Concat(migrations[:], c.more))
		if err == nil {
			err = db.Close()
		}
		after, unread := os.ReadFile(path)
		if (err == nil) != (c.err == "") || !strings.Contains(fmt.Sprint(err), c.err) || made != c.made || unread != nil || bytes.Equal(before, after) != c.untouched {
			t.Fatalf("want %+v; got %v after %d, untouched: %t", c, err, made, bytes.Equal(before, after))
		}
	}
}
