package store_test

import (
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

func Example() {
	dir, _ := os.MkdirTemp("", "example")
	defer func() { _ = os.RemoveAll(dir) }()
	s, err := store.Open(filepath.Join(dir, "tcdn.db"), store.Options{})
	if err != nil {
		log.Print(err)
		return
	}
	defer func() { _ = s.Close() }()

	err = s.Update(func(tx *store.Tx) error {
		tx.Put(&store.Record{
			ID: uuid.Must(uuid.NewV7()), Upstream: "studio", State: cdni.Pending,
			Legs: []store.Leg{{Downstream: "east", State: cdni.Pending, Task: store.Send}},
		})
		return nil
	})
	fmt.Println(err)
	_ = s.View(func(tx *store.Tx) error {
		fmt.Println(tx.Backlog("studio"), tx.Downstreams())
		return nil
	})
	// Output:
	// <nil>
	// 1 [east]
}
