package crosscheck

import (
	"context"
	"fmt"
	"net/http/httptest"
	"path/filepath"
	"slices"
	"testing"

	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/driver/kinds"
	"github.com/tcdn/tcdn/internal/node"
	"github.com/tcdn/tcdn/store"
)

func TestARealNodeTakesEachDialectJustWhereTheCheckSays(t *testing.T) {
	// Its one downstream serves none of what is sent, so each trigger fails at once and no request is made.
	c, problems := kinds.Parse(filepath.Join(t.TempDir(), "tcdn.yaml"), []byte(`pid: AS1:0
upstreams: [{name: a, pid: "AS2:0", token: t, hosts: [www.test, other.test]}]
downstreams: [{name: e, pid: "AS3:0", kind: cit-v2, url: "http://127.0.0.1:1/", hosts: [other.test]}]`), nil)
	if c == nil {
		t.Fatal(problems)
	}
	n, err := node.Host{Mounted: true, Store: store.Options{NoSync: true}}.Open(c, zap.NewNop())
	if err != nil {
		t.Fatal(err)
	}
	ctx, stop := context.WithCancel(t.Context())
	stopped, server := make(chan error), httptest.NewServer(n.Handler())
	go func() { stopped <- n.Run(ctx) }()
	defer func() {
		server.Close()
		stop()
		if err := <-stopped; err != nil {
			t.Error(err)
		}
	}()
	var paths []string
	for _, some := range roots {
		paths = append(paths, some...)
	}
	for dialect, right := range roots {
		for _, path := range slices.Compact(slices.Sorted(slices.Values(paths))) {
			err := exchangeWith(ctx, &cdni.Client{Root: server.URL + path, Dialect: dialect, Token: "t"})
			if (err == nil) != slices.Contains(right, path) {
				t.Errorf("%s at %s: %v", dialect, path, err)
			}
		}
	}
}

// exchangeWith does what a downstream's driver does: it sends a trigger, and reads its status and the node's PID.
func exchangeWith(ctx context.Context, c *cdni.Client) error {
	spec := cdni.Spec{Subject: cdni.Content, Type: cdni.URLs, Values: []string{"https://www.test/a"}}
	created, err := c.Create(ctx, &cdni.Trigger{Action: cdni.Purge, Specs: []cdni.Spec{spec}, Path: []cdni.PID{"AS2:0"}}, cdni.Options{})
	if err != nil {
		return err
	}
	read, err := c.Get(ctx, created.Location, cdni.Options{})
	if err != nil {
		return err
	}
	if pid, err := c.CDN(ctx); err != nil || pid != "AS1:0" || read.Status == nil || len(read.Status.Errors) != 1 {
		return fmt.Errorf("it has the PID %q, the status %+v and the error %w", pid, read.Status, err)
	}
	return nil
}
