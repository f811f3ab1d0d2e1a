package cascade_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"sync"

	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/rewrite"
	"github.com/tcdn/tcdn/store"
)

// printer finishes each trigger at once, so nothing but Send is ever called.
type printer struct{ cascade.Driver }

func (printer) Send(_ context.Context, o cascade.Order) cascade.Report {
	fmt.Println(o.Trigger.Action, o.Trigger.Specs[0].Values, o.Trigger.Path)
	return cascade.Report{Status: &cdni.Status{State: cdni.Complete}}
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func Example() {
	dir, err := os.MkdirTemp("", "example")
	check(err)
	defer func() { check(os.RemoveAll(dir)) }()
	s, err := store.Open(filepath.Join(dir, "tcdn.db"), store.Options{})
	check(err)
	defer func() { check(s.Close()) }()

	owns, _ := rewrite.ParseScope("www.example.com")
	rule, _ := rewrite.ParseRule("www.example.com", "east.example.org/studio")
	c, err := cascade.New(cascade.Config{
		PID:       "AS64500:0",
		Upstreams: []cascade.Upstream{{Name: "studio", PID: "AS64496:1", Owns: owns}},
		Downstreams: []cascade.Downstream{
			{Name: "east", PID: "AS64501:0", Driver: printer{}, Can: cdni.V2.Capabilities(), Rules: []rewrite.Rule{rule}},
		},
	}, s, zap.NewNop())
	check(err)
	ctx, stop := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { c.Run(ctx) })
	defer running.Wait()
	defer stop()

	trigger, err := c.Accept(cascade.Request{Upstream: "studio", Trigger: &cdni.Trigger{
		Action: cdni.Purge,
		Specs:  []cdni.Spec{{Subject: cdni.Content, Type: cdni.URLs, Values: []string{"https://www.example.com/a"}}},
	}})
	check(err)
	finished, err := c.Await(ctx, "studio", trigger.ID, nil)
	check(err)
	fmt.Println(finished.State)
	// Output:
	// purge [https://east.example.org/studio/a] [AS64496:1 AS64500:0]
	// complete
}
