package machine

import (
	"cmp"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// countsOf adds up what a trigger's legs report. A total that none reports stays absent.
func countsOf(r *store.Record) (all cdni.Counts) {
	var byPlace map[[2]string]cdni.Counts
	for i := range r.Legs {
		l := &r.Legs[i]
		if l.Retired || l.Counts == (cdni.Counts{}) {
			continue
		}
		if byPlace == nil {
			byPlace = map[[2]string]cdni.Counts{}
		}
		place := [...]string{l.Downstream, l.Region}
		byPlace[place] = plus(byPlace[place], l.Counts)
	}
	for _, c := range byPlace {
		all = cdni.Counts{Objects: sum(all.Objects, c.Objects), Nodes: sum(all.Nodes, c.Nodes), Bytes: sum(all.Bytes, c.Bytes)}
	}
	return all
}

// plus is for two legs at one place. They go to the same nodes, which count once.
func plus(a, b cdni.Counts) cdni.Counts {
	nodes := cmp.Or(a.Nodes, b.Nodes)
	if b.Nodes != nil && *b.Nodes > *nodes {
		nodes = b.Nodes
	}
	return cdni.Counts{Objects: sum(a.Objects, b.Objects), Nodes: nodes, Bytes: sum(a.Bytes, b.Bytes)}
}

func sum(x, y *int64) *int64 {
	if x == nil || y == nil {
		return cmp.Or(x, y)
	}
	return new(*x + *y)
}
