package varnish

import (
	"context"
	"sync"
	"time"

	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/driver/fleet"
)

// hashCheck finds a vcl_hash that leaves out the host or the query. The VCL notices that only once a viewer has hit such an object by its other name.
type hashCheck struct {
	mu sync.Mutex
	// passed has the sites that have passed the check since a time, which is never more than hashCheckTTL ago.
	passed map[site]bool
	since  time.Time
}

type site struct {
	node *fleet.Node
	host string
}

const hashCheckTTL = time.Second

// check returns errSharedHash if two names lead to one hash.
func (h *hashCheck) check(ctx context.Context, n *fleet.Node, host string) error {
	h.mu.Lock()
	if time.Since(h.since) > hashCheckTTL {
		h.passed, h.since = map[site]bool{}, time.Now()
	}
	known := h.passed[site{n, host}]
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
		said, _ := replyOf(a) // One that the operator's code has answered has no hash.
		if other, seen := names[said.value("hash")]; seen && said.value("hash") != "" && other != said.value("name") {
			return errSharedHash
		}
		names[said.value("hash")] = said.value("name")
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.passed[site{n, host}] = true
	return nil
}
