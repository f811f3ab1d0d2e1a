package varnish

import (
	"context"
	"sync"
	"time"

	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/driver/fleet"
)

// hashes finds a vcl_hash that leaves out the host or the query. The VCL notices that only once a viewer has hit such an object by its other name.
type hashes struct {
	mu sync.Mutex
	// sound has those that have passed since a time, which is never more than hashesTrusted ago.
	sound map[site]bool
	since time.Time
}

type site struct {
	node *fleet.Node
	host string
}

const hashesTrusted = time.Second

// check returns errJoined if two names lead to one hash.
func (h *hashes) check(ctx context.Context, n *fleet.Node, host string) error {
	h.mu.Lock()
	if time.Since(h.since) > hashesTrusted {
		h.sound, h.since = map[site]bool{}, time.Now()
	}
	known := h.sound[site{n, host}]
	h.mu.Unlock()
	if known {
		return nil
	}
	const target = "/" + probeName
	answers, _, err := round(ctx, n, []look{
		{View: driver.View{Host: host, Target: target}}, {View: driver.View{Host: host, Target: target + "?utm_source=tcdn"}}, {View: driver.View{Host: "tcdn.invalid", Target: target}},
	}, nil)
	if err != nil {
		return err
	}
	names := map[string]string{}
	for _, a := range answers {
		said, _ := notesOf(a) // One that the operator's code has answered has no hash.
		if other, seen := names[said.value("hash")]; seen && said.value("hash") != "" && other != said.value("name") {
			return errJoined
		}
		names[said.value("hash")] = said.value("name")
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.sound[site{n, host}] = true
	return nil
}
