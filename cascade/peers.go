package cascade

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cascade/internal/machine"
	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/rewrite"
	"github.com/tcdn/tcdn/store"
)

// The methods of a Cascade take the names that peers have in the Config in force. The store has only
// their IDs, so whoever reads it directly goes by way of these.

// UpstreamID returns that of the upstream which has a name now, or else one that no peer has.
func (c *Cascade) UpstreamID(name string) string { return c.topology().UpstreamID(name) }

// DownstreamID is UpstreamID for a downstream.
func (c *Cascade) DownstreamID(name string) string { return c.topology().DownstreamID(name) }

// UpstreamName returns that of an ID. If the Config no longer has the upstream, that is its last with "(removed)".
func (c *Cascade) UpstreamName(id string) string { return c.topology().UpstreamName(id) }

// DownstreamName is UpstreamName for a downstream.
func (c *Cascade) DownstreamName(id string) string { return c.topology().DownstreamName(id) }

// Named returns a record with names in the place of IDs. It must not be stored or changed.
func (c *Cascade) Named(r *store.Record) *store.Record { return c.topology().Named(r) }

// NamesOf returns the name that a URL has at each downstream that serves it, for each upstream that owns it. Both go by their IDs.
func (c *Cascade) NamesOf(u rewrite.URL) map[string]map[string]string { return c.topology().NamesOf(u) }

// Peers returns all that the store has known. They must not be changed.
func (c *Cascade) Peers() store.Peers { return c.topology().Peers }

var errPeersChanged = errors.New("another replica has changed the peers")

// topologyOf works a config out, joins the replicas with it, and stores its peers.
func (c *Cascade) topologyOf(config Config) (topo *plan.Topology, err error) {
	for err = errPeersChanged; errors.Is(err, errPeersChanged); {
		var known store.Peers
		known, err = store.Read(c.store, (*store.Tx).Peers)
		if err == nil {
			topo, err = plan.NewTopology(config.settings(), known)
		}
		if err == nil {
			err = c.store.Join(config.PID, topo.Offered())
		}
		if err != nil || topo.Peers.Revision == known.Revision {
			break
		}
		err = c.store.Update(func(tx *store.Tx) error {
			current, err := tx.Peers()
			if err != nil || current.Revision != known.Revision {
				return cmp.Or(err, errPeersChanged)
			}
			tx.PutPeers(topo.Peers)
			tx.PutMoves(topo.Moves)
			return nil
		})
	}
	if err == nil && c.topology().Peers.Revision == 0 {
		err = c.store.FinishMoves()
	}
	return topo, err
}

// followConfigs starts each config's pollers, and ends the legs of the downstreams that it lacks, until ctx is done.
func (c *Cascade) followConfigs(ctx context.Context) {
	var round <-chan time.Time
	if c.store.Replicated() { // The last replica that has a downstream may go.
		round = time.Tick(machine.OrphanRound)
	}
	for ctx.Err() == nil {
		ended, err := c.endOrphans()
		if err = cmp.Or(err, c.watchAll()); err != nil {
			c.log.Error("cannot bring the open legs in line with the config", zap.Error(err))
			pause(ctx)
		} else if !ended {
			c.reloaded.Sleep(ctx, round)
		}
	}
}

// endOrphans fails a page of the legs whose downstream no replica has, and reports whether there were any.
func (c *Cascade) endOrphans() (some bool, _ error) {
	topo := c.topology()
	if err := c.loop.DoAll(); err != nil { // That waits for every round that still had the downstream.
		return false, err
	}
	var ticks []machine.Event
	err := c.store.View(func(tx *store.Tx) error {
		kept := func(id string) bool {
			return topo.Lane(id) != nil || topo.Edition.Partial || tx.Served(id, topo.Edition)
		}
		full := func(leg store.LegID) bool {
			ticks = append(ticks, machine.Tick{ID: leg.Trigger})
			return len(ticks) >= page
		}
		for t := range tx.Tasks(0, slices.DeleteFunc(tx.Queues(), func(q store.Queue) bool { return kept(q.Downstream) })...) {
			if full(t.LegID) {
				return nil
			}
		}
		for _, id := range slices.DeleteFunc(tx.Watching(), kept) {
			for location := range tx.Locations(id, "") {
				if slices.ContainsFunc(tx.WatchedAt(id, location), full) {
					return nil
				}
			}
		}
		return nil
	})
	return ticks != nil, cmp.Or(err, c.loop.DoAll(ticks...))
}
