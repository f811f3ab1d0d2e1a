package cascade

import "time"

// LaneStatus is how a downstream's lane stands at one moment.
type LaneStatus struct {
	// Breaker is "closed", "open" or "half-open".
	Breaker string
	// ShutUntil is when the open breaker, or a Retry-After, lets requests go again.
	ShutUntil time.Time
	// Paused is since when an operator has paused it.
	Paused time.Time
	// Trouble is why the last request must be tried again, if it must.
	Trouble string
}

// Lane returns the status of a downstream's lane, or ErrUnknownDownstream.
func (c *Cascade) Lane(downstream string) (LaneStatus, error) {
	l := (*c.lanes.Load())[downstream]
	if l == nil || downstream == listLane {
		return LaneStatus{}, ErrUnknownDownstream
	}
	g := l.settings().gate
	state, until := g.state()
	s := LaneStatus{Breaker: state.String(), ShutUntil: max(until, future(&g.pausedUntil)).Time()}
	if p := l.paused(); p != nil {
		s.Paused = p.since.Time()
	}
	if trouble := g.trouble.Load(); trouble != nil {
		s.Trouble = *trouble
	}
	return s, nil
}

// ShutOut reports whether an upstream's own breaker at a downstream is open.
func (c *Cascade) ShutOut(downstream, upstream string) bool {
	l := (*c.lanes.Load())[downstream]
	return l != nil && future(&l.settings().gate.breakerOf(upstream).openUntil) != 0
}
