package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log"
	"net/http"
	"net/url"
	"os"
	"os/signal"

	"github.com/tcdn/tcdn"
	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
)

func newFolder(d tcdn.Downstream) cascade.Driver {
	return tcdn.DriverFunc(func(_ context.Context, t *cdni.Trigger) error {
		root, err := os.OpenRoot(d.Options["path"])
		if err != nil {
			return err // tcdn tries again later.
		}
		defer root.Close()
		for _, spec := range t.Specs {
			for _, address := range spec.Values {
				u, err := url.Parse(address)
				if err != nil {
					return fmt.Errorf("%w: %v", tcdn.ErrRefused, err) // The leg fails.
				}
				if err := root.Remove(u.Host + u.Path); err != nil && !errors.Is(err, fs.ErrNotExist) {
					return err
				}
			}
		}
		return nil // The leg is complete.
	})
}

func main() {
	node, err := tcdn.Open(tcdn.Options{
		Config:  "tcdn.yaml",
		Kinds:   []tcdn.Kind{{Name: "folder", New: newFolder}},
		Mounted: true,
	})
	if err != nil {
		log.Fatal(err)
	}
	http.Handle("/cdn/", http.StripPrefix("/cdn", node.Handler()))
	go func() { log.Fatal(http.ListenAndServe("127.0.0.1:8007", nil)) }()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	if err := node.Run(ctx); err != nil {
		log.Print(err)
	}
}
