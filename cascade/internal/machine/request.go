package machine

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"reflect"
	"slices"
	"strconv"
	"time"

	"github.com/tcdn/tcdn/cascade/internal/contract"
	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// Member is a leg that a lane has taken, as it was then.
type Member struct {
	Claim
	Record *store.Record
	Plan   *store.Plan
}

// State returns the leg in its record.
func (m Member) State() *store.Leg { return &m.Record.Legs[m.Leg] }

// Work is what a lane is to do for a leg that it has taken.
type Work int

// The kinds of work. Each but Nothing ends in an event.
const (
	// Nothing is for a leg that has changed since it was queued.
	Nothing Work = iota
	// Advance is a Tick: its time window has ended, or it belongs to a downstream that had the lane's name before.
	Advance
	// Expand reads its object lists.
	Expand
	// Replan plans it again, since the config has changed.
	Replan
	// Identify asks the downstream whether it is the CDN in the cdn-path.
	Identify
	// Request asks the downstream to do its Task, if no Obstacle is in the way.
	Request
)

// Next returns the Work for a leg in a lane. group is the store.Merge.Group of a job of several legs, or else zero.
func Next(topo *plan.Topology, m Member, lane string, group uint64, now store.Time) Work {
	l, end := m.State(), m.Record.Window.End
	switch {
	case l.Task == store.None || l.Downstream != lane || l.Due > now || group != 0 && (l.Task != store.Send || l.Merge.Group != group):
		return Nothing
	case l.Task == store.Send && !l.Retired && end != 0 && end <= now, topo.LaneOf(m.Record, l) != lane:
		return Advance
	case lane == plan.ListLane:
		return Expand
	case l.Task == store.Send && topo.MustIdentify(l):
		return Identify
	case l.Task == store.Send && topo.Outdated(m.Record, l):
		return Replan
	}
	return Request
}

// Purges reports whether a leg is about to send a purge or an invalidation, and so may have Obstacles.
func (m Member) Purges() bool {
	return m.State().Task == store.Send && m.Record.Action != cdni.Preposition
}

// sendWait is how long a send may be held for its result. It is short, since
// the leg cannot be cancelled until its location is known.
const sendWait = time.Second

// OrderOf returns what is sent for one leg, or for several that are merged. It may sort them.
// hold lets the downstream keep the request until it has finished.
func OrderOf(members []Member, hold bool) contract.Order {
	m := members[0]
	o := contract.Order{Trigger: &m.Plan.Trigger, Key: idempotencyKey(m), Resume: m.State().Resume, Region: m.State().Region}
	if hold && m.Record.CancelPath == nil {
		o.Wait = sendWait
	}
	if len(members) > 1 {
		o.Key = batchKey(members)
	}
	if o.Merged = len(members) > 1 && !Identical(m.State()); o.Merged {
		o.Trigger = merged(members)
	}
	return o
}

// CancelPath returns the cdn-path with which a leg is stopped.
func (m Member) CancelPath() []cdni.PID {
	if m.Record.CancelPath == nil { // tcdn itself is cancelling, so no upstream gave a cdn-path. Use the trigger's.
		return m.Plan.Trigger.Path
	}
	return m.Record.CancelPath
}

// MayStop reports whether a leg can be stopped with nothing else that is still wanted: another
// member of its batch, or a trigger to which the downstream has given the same location.
// watched are the legs that have that location.
func (m Member) MayStop(records Records, watched []store.LegID) bool {
	stopping := 0
	for _, id := range watched {
		r, err := records.Peek(id.Trigger)
		if err != nil || id != m.LegID && !Stopping(r, &r.Legs[id.Leg]) {
			return false
		}
		stopping++
	}
	return stopping >= m.State().Batch
}

// ReadBack returns what a Verifier is to read for a leg.
func (m Member) ReadBack() contract.ReadBack {
	return contract.ReadBack{
		Trigger: &m.Plan.Trigger, Since: since(m.Record).Time(),
		Last: m.State().PurgedAgain == maxPurgesAgain, ParentInDoubt: parentInDoubt(m.Record, m.State()),
	}
}

// ErrorsOf returns those that a report has for a leg, in the downstream's terms.
func ErrorsOf(r contract.Report) []cdni.Error {
	switch {
	case r.Status != nil:
		return r.Status.Errors
	case r.Verdict == contract.Refused:
		return []cdni.Error{{Code: cmp.Or(r.Code, cdni.EReject), Description: r.Cause}}
	}
	return nil
}

// idempotencyKey changes only when the downstream has lost the leg, in case it
// still remembers the key, and when the leg is repeated on purpose.
func idempotencyKey(m Member) string {
	key := m.Trigger.String() + "-" + strconv.Itoa(m.Leg)
	if resends := m.State().Resends; resends > 0 {
		key += "-" + strconv.Itoa(resends)
	}
	if m.State().Repeated {
		key += "-again"
	}
	if n := m.State().PurgedAgain; n > 0 {
		key += "-stale-" + strconv.Itoa(n)
	}
	return key
}

// Identical reports whether a leg shares a request only with those that send just the same. All that the downstream says of it then holds for each.
func Identical(l *store.Leg) bool { return l.Merge.Group != 0 && l.Merge.Size == 0 }

// batchKey sorts some legs. The same members always give the same key, and no others that key.
func batchKey(members []Member) string {
	slices.SortFunc(members, func(a, b Member) int { return cmp.Or(bytes.Compare(a.Trigger[:], b.Trigger[:]), a.Leg-b.Leg) })
	hash := sha256.New()
	for _, m := range members {
		hash.Write([]byte(idempotencyKey(m) + "\n"))
	}
	// The first ID keeps keys in order of age, which suits a downstream's index.
	return members[0].Trigger.String() + "-" + hex.EncodeToString(hash.Sum(nil)[:16])
}

// merged returns the one trigger that stands for several legs. What several of them name is in it once.
func merged(members []Member) *cdni.Trigger {
	type value struct {
		spec int
		text string
	}
	t, seen := members[0].Plan.Trigger, map[value]bool{}
	t.Specs, t.Labels = nil, nil
	for _, m := range members {
		t.Labels = append(t.Labels, m.Plan.Trigger.Labels...)
		for _, s := range m.Plan.Trigger.Specs {
			i := slices.IndexFunc(t.Specs, func(o cdni.Spec) bool {
				alike := o.Type == s.Type && o.Subject == s.Subject && o.URLType == s.URLType
				return alike && (plainList(s) && plainList(o) || o.Match.Expr == s.Match.Expr && !plainList(s) && reflect.DeepEqual(o, s))
			})
			if i < 0 {
				if i, t.Specs = len(t.Specs), append(t.Specs, s); plainList(s) {
					t.Specs[i].Values = nil
				}
			}
			for j := 0; plainList(s) && j < len(s.Values); j++ {
				if v := (value{i, s.Values[j]}); !seen[v] {
					seen[v], t.Specs[i].Values = true, append(t.Specs[i].Values, v.text)
				}
			}
		}
	}
	slices.Sort(t.Labels)
	t.Labels = slices.Compact(t.Labels)
	return &t
}

func plainList(s cdni.Spec) bool { return len(s.Values) > 0 && s.Unknown == nil && s.Value == nil }
