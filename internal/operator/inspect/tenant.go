package inspect

import (
	"slices"

	"github.com/tcdn/tcdn/store"
)

// A tenant is shown what its own statuses and Progress would tell it: its triggers, and
// each downstream's state unless mask-pids is on. What was sent there, and where, is the operator's.

// owns reports whether a trigger is to be shown. tenant is empty for an operator.
func (r *Reader) owns(tenant string, record *store.Record) bool {
	return !record.Deleted && (tenant == "" || record.Upstream == r.Cascade.UpstreamID(tenant))
}

// shownTo returns a record with its peers' names, and with no more than a tenant may see.
func (r *Reader) shownTo(tenant string, record *store.Record) *store.Record {
	if tenant != "" {
		record = r.Cascade.Shown(record)
	}
	return r.Cascade.Named(record)
}

// TenantsOverview has one upstream, and nothing of the node.
func (r *Reader) TenantsOverview(tenant string) (*Overview, error) {
	c := r.Config()
	o := newOverview(c)
	return o, r.judged(o, func(tx *store.Tx) {
		for i := range c.Upstreams {
			if c.Upstreams[i].Name == tenant {
				o.Upstreams = append(o.Upstreams, r.upstreamOf(tx, &c.Upstreams[i]))
			}
		}
	})
}

func (s *Summary) forTenant(masked bool) {
	if masked {
		s.Downstreams = nil
	}
}

func (t *Trigger) forTenant(masked bool) {
	t.Summary.forTenant(masked)
	t.CanCancel, t.Settlement, t.Joiners = false, Settlement{}, nil
	t.Timeline = slices.DeleteFunc(t.Timeline, func(e Event) bool { return e.Kind == "setback" || masked && e.Leg != nil })
	for i := range t.Legs {
		l := &t.Legs[i]
		l.Location, l.Items, l.CanRetry, l.Settlement = "", Some[Mapping]{}, false, Settlement{}
		if masked {
			t.Errors = append(t.Errors, l.Errors...)
		}
	}
	if masked {
		t.Legs = nil
		for i := range t.Timeline {
			if t.Timeline[i].Kind == "accepted" && t.RetryOf != nil { // It names the downstream.
				t.Timeline[i].Text = "created to repeat an earlier trigger"
			}
		}
	}
}
