package purgeapi

import (
	"context"
	"errors"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/tcdn/tcdn/cascade"
)

// A plan is made from the config alone. What a purge really does also depends on the zone's settings, which may
// change at any time. So each leg reads them when its turn has come, and never goes by a reading older than itself.

// Effect is what a purge of a target does, beside or instead of removing just that. The zero value is nothing else.
type Effect struct {
	// Instead has what must be sent to remove the same objects.
	Instead []Target
	// Defeat says why it is not to be sent: it would leave copies, or remove more than the operator may have allowed.
	Defeat string
	// Doubt says why it may leave copies.
	Doubt string
	// SideEffect says what else the vendor removes with it. It names no object, so it holds for each of some merged legs.
	SideEffect string
	// Depends is set by an API if the Zone would tell more.
	Depends bool
}

// Zone is the settings of a zone, a service or a distribution.
type Zone struct {
	// Hosts are all that it serves.
	Hosts []string
	// SharesPaths is set if its hosts have one copy of each path between them. Facts.PathsOnly implies it.
	SharesPaths bool
	// Effect takes the place of the API's. It is pure.
	Effect func(Target) Effect
}

// effectPredictor is an API whose purges may have an Effect. What it returns holds while no settings are known. It is pure.
type effectPredictor interface {
	Effect(Target) Effect
}

// zoneReader is an API for which an Effect may depend on the settings.
type zoneReader interface {
	Zone(context.Context) (Zone, error)
}

const (
	// readingTTL is how long a leg that is under way goes by one reading.
	readingTTL = time.Minute
	// settingsGrace is how long legs wait for settings that the vendor fails to serve. After that they go without.
	settingsGrace = 2 * time.Second
	// deniedBackoff keeps a credential that may only purge from filling the vendor's audit log.
	deniedBackoff = 30 * time.Second
)

// reading is a Zone, and when it was asked for. The zero value stands for settings that are not known.
type reading struct {
	Zone
	at time.Time
}

// failure is a run of reads that have failed.
type failure struct {
	err         error
	first, last time.Time
}

// denied reports whether the credential lacks the right, so that waiting would not help.
func (f *failure) denied() bool { return StatusOf(f.err) == http.StatusForbidden }

// wait returns the report of a leg that is to wait for the settings, if it is.
func (f *failure) wait() (_ cascade.Report, must bool) {
	r := Failed(f.err)
	if r.Verdict == cascade.Down && time.Since(f.first) < settingsGrace {
		r.Verdict = cascade.Deferred // Purges may work all the same, so this opens no breaker.
		return r, true
	}
	return r, r.Throttled
}

// readings has a downstream's last good reading, and the failures since. The zero value is ready, and safe for concurrent use.
type readings struct {
	good    atomic.Pointer[reading]
	failing atomic.Pointer[failure]
}

func (all *readings) last() reading {
	if r := all.good.Load(); r != nil {
		return *r
	}
	return reading{}
}

var errNoZone = errors.New("the vendor's settings cannot be read")

// read asks the vendor.
func (all *readings) read(ctx context.Context, api API) (reading, *failure) {
	now, before := time.Now(), all.failing.Load()
	if before != nil && before.denied() && now.Sub(before.last) < deniedBackoff {
		return reading{}, before
	}
	zone, err := Zone{}, errNoZone
	if reader, ok := api.(zoneReader); ok {
		zone, err = reader.Zone(ctx)
	}
	if err == nil {
		all.good.Store(&reading{zone, now})
		all.failing.Store(nil)
		return reading{zone, now}, nil
	}
	failed := &failure{err, now, now}
	if before != nil {
		failed.first = before.first
	}
	all.failing.Store(failed)
	return reading{}, failed
}

// prepare works out a leg's entries by settings that are fresh enough for it, or says why it must wait.
func (s *sending) prepare(ctx context.Context, stored progress) (_ cascade.Report, ready bool) {
	last := s.readings.last()
	s.useSettings(last, stored)
	sinceBegun := !stored.Read.IsZero() && !last.at.Before(stored.Read)
	if !s.depends || sinceBegun && time.Since(last.at) < readingTTL {
		return cascade.Report{}, true
	}
	if s.progress.Done < len(s.entries) { // Of many legs that wait for a rate, each would otherwise read the settings in every round.
		if until := s.rates.blockedUntil(s.entries[s.progress.Done].group); until.After(time.Now()) {
			return s.unfinished(until, keepingToRate), false
		}
	}
	fresh, failed := s.readings.read(ctx, s.api)
	switch {
	case failed == nil:
		s.useSettings(fresh, stored)
		return cascade.Report{}, true
	case sinceBegun: // To go without would give it other entries, and so start it again.
		return cascade.Report{}, true
	}
	if r, must := failed.wait(); must {
		return r, false
	}
	// An item that cannot go without the settings fails only if there is no hope of reading them.
	s.useSettings(reading{}, stored)
	if s.defeated && !failed.denied() {
		r := Failed(failed.err)
		if r.Verdict == cascade.Refused {
			r.Verdict = cascade.Deferred
		}
		return r, false
	}
	return cascade.Report{}, true
}

// useSettings sets the entries and the progress that follow from a reading.
func (s *sending) useSettings(r reading, stored progress) {
	s.adapted, s.progress = s.adapt(s.Order, r.Zone), stored
	if digest := digestOf(s.entries); stored.Entries != digest {
		s.progress = progress{Entries: digest, Widened: stored.Widened}
	}
	if s.progress.Read.IsZero() {
		s.progress.Read = r.at
	}
}
