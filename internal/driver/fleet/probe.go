package fleet

import (
	"context"
	"fmt"

	"github.com/tcdn/tcdn/internal/driver"
)

// Probe implements driver.Driver. It tries each host that is spelled out in the config.
func (d *Driver) Probe(ctx context.Context) []driver.Finding {
	nodes, err := d.find(ctx)
	if err != nil {
		return []driver.Finding{{Err: err}}
	}
	findings := make([]driver.Finding, len(nodes))
	inParallel(len(nodes), func(i int) { findings[i] = d.probe(ctx, nodes[i]) })
	return findings
}

func (d *Driver) probe(ctx context.Context, n *Node) driver.Finding {
	f := driver.Finding{Node: n.origin, Detail: "it takes tcdn's purges"}
	var caveat Unconfirmed
	hosts := hostsOf(d.config)
	if hosts == nil {
		f.Err = caveat.Absorb(d.cache.Probe(ctx, n, ""))
	}
	for _, host := range hosts {
		if err := caveat.Absorb(d.cache.Probe(ctx, n, host)); err != nil {
			f.Err = fmt.Errorf("for %s: %w", host, err)
			break
		}
	}
	f.Warning = string(caveat)
	return f
}
