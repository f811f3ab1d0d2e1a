package inspect

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/store"
)

// ProgressRel is the relation under which a trigger links to its Progress (RFC 8288).
const ProgressRel = "https://github.com/tcdn/tcdn/rel/downstreams"

// Progress is what a trigger's own upstream may know of its legs.
type Progress struct {
	Downstreams []DownstreamState `json:"downstreams"`
}

// DownstreamState is how far a trigger has come at one downstream.
type DownstreamState struct {
	// Name is empty for the reading of object lists, which tcdn does itself.
	Name  string     `json:"name"`
	PID   cdni.PID   `json:"pid"`
	State cdni.State `json:"state"`
	// Waiting says what an open leg is waiting for.
	Waiting string `json:"waiting,omitempty"`
	// Skipped says why it was sent nothing, if that is so.
	Skipped string `json:"skipped,omitempty"`
	// Joined says that it is not sent, since another trigger does the same work. Only an operator is told which, there and in JoinedTrigger.
	Joined        string     `json:"joined,omitempty"`
	JoinedTrigger *uuid.UUID `json:"joined-trigger,omitzero"`
	// Took is the seconds from the trigger's creation to the leg's end.
	Took float64 `json:"took,omitzero"`
	// Caveat says why a processed leg is not confirmed, if there is more to say.
	Caveat   string            `json:"caveat,omitempty"`
	Verified cdni.Verification `json:"verified,omitzero"`
	// PartItems counts the items of a share that goes in parts, and PartsDone those of them that have finished.
	PartItems int `json:"part-items,omitzero"`
	PartsDone int `json:"part-items-done,omitzero"`
}

// Remark returns all that is said of it in words.
func (s DownstreamState) Remark() string {
	all := []string{s.Joined, s.Waiting, s.Skipped, s.Caveat}
	return strings.Join(slices.DeleteFunc(all, func(words string) bool { return words == "" }), "; ")
}

// Progress returns store.ErrNotFound for another upstream's trigger.
func (r *Reader) Progress(upstream string, id uuid.UUID) (*Progress, error) {
	p := &Progress{}
	return p, r.Store.View(func(tx *store.Tx) error {
		record, err := tx.Peek(id)
		if err != nil {
			return err
		}
		if !r.owns(upstream, record) {
			return store.ErrNotFound
		}
		p.Downstreams = r.downstreamStates(r.shownTo(upstream, record), upstream)
		return nil
	})
}

// legPrecedence orders the states of a downstream's legs. The last that occurs is the downstream's state.
var legPrecedence = []cdni.State{cdni.Complete, cdni.Processed, cdni.Failed, cdni.Cancelled, cdni.Pending, cdni.Active}

// downstreamStates is for an operator if tenant is empty.
func (r *Reader) downstreamStates(record *store.Record, tenant string) (all []DownstreamState) {
	for i := range record.Legs {
		l := &record.Legs[i]
		if l.Retired && l.State.Finished() || onlyReadLists(l) || l.Paged && l.Parked { // The open parts of a paged leg stand for it.
			continue
		}
		s := r.legState(record, l, tenant)
		at := slices.IndexFunc(all, func(o DownstreamState) bool { return o.Name == s.Name })
		switch {
		case at < 0:
			all = append(all, s)
		case slices.Index(legPrecedence, s.State) > slices.Index(legPrecedence, all[at].State):
			s.Verified = s.Verified.Plus(all[at].Verified)
			s.Took = max(s.Took, all[at].Took)
			all[at] = s
		default:
			all[at].Verified, all[at].Took = all[at].Verified.Plus(s.Verified), max(all[at].Took, s.Took)
		}
	}
	for i := range all {
		s := &all[i]
		if !s.State.Finished() {
			s.Took = 0
		}
		s.PartsDone, s.PartItems = cascade.ItemsDone(record, s.Name)
		if s.PartItems > 0 && !s.State.Finished() {
			s.Waiting = fmt.Sprintf("%d of %d items done; %s", s.PartsDone, s.PartItems, s.Waiting)
		}
	}
	return all
}

// onlyReadLists reports whether a leg has only read object lists, from which the other legs were made.
func onlyReadLists(l *store.Leg) bool { return l.Downstream == "" && l.State == cdni.Complete }

func (r *Reader) legState(record *store.Record, l *store.Leg, tenant string) DownstreamState {
	s := DownstreamState{Name: l.Downstream, PID: l.PID, State: l.State, Caveat: l.Caveat, Verified: l.Verified, PartItems: l.Items + l.Absorbed}
	if l.Skipped() {
		s.Skipped = "its PID is in cdn-path, so it has had the trigger"
	}
	if l.Joined != nil {
		s.Joined = joining(l, tenant)
		if tenant == "" {
			s.JoinedTrigger = &l.Joined.Trigger
		}
	}
	if l.State.Finished() {
		s.Took = l.Ended.Time().Sub(record.Created.Time()).Seconds()
	} else {
		s.Waiting = r.waiting(record, l, tenant)
	}
	return s
}

// joining describes a leg that has Joined. The other trigger may be another upstream's, so a tenant is not told its ID.
func joining(l *store.Leg, tenant string) string {
	if tenant != "" {
		return "not sent, since the same trigger has come by another way"
	}
	return "not sent, since the same trigger has come by another way, as " + l.Joined.Trigger.String()
}

// withBelow adds the downstream's own reason. That of a merged trigger may name the content of others.
func withBelow(words string, l *store.Leg) string {
	if l.Below == "" || cascade.Divided(l) {
		return words
	}
	return words + ": " + l.Below
}

func (r *Reader) waiting(record *store.Record, l *store.Leg, tenant string) string {
	lane, _ := r.Cascade.Lane(l.Downstream) // One that is gone has nothing to add.
	trouble := lane.Trouble
	if tenant != "" { // The lane's last trouble may be about another tenant's trigger, or name a node.
		trouble = l.Note
	}
	switch {
	case l.Joined != nil && tenant != "": // The reason of that trigger's leg may be about another upstream's content.
		return "it will take the outcome of that trigger"
	case l.Joined != nil:
		return withBelow("it will take the outcome of that trigger", l)
	case !lane.Paused.IsZero():
		return "an operator has paused delivery to it"
	case l.Ready == 0 && len(record.Prerequisites) > 0:
		return "the prerequisite " + record.Prerequisites[0].String() + " has not finished"
	case record.Window.Start.Time().After(time.Now()):
		return "the time window opens at " + record.Window.Start.Time().UTC().Format(time.RFC3339)
	case l.Ready == 0:
		return "it comes after " + text.And(slices.DeleteFunc(slices.Clone(l.After), func(name string) bool {
			return !slices.ContainsFunc(record.Legs, func(o store.Leg) bool {
				return o.Downstream == name && (!o.State.Finished() || o.State == cdni.Processed && o.Expected.Time().After(time.Now()))
			})
		}))
	case l.Paged:
		return "its next parts go as the earlier ones are taken"
	case l.Downstream == "":
		return "the object lists or metadata are being read"
	case lane.Breaker != "closed" && lane.Trouble != "":
		return strings.TrimSuffix("its breaker is open: "+trouble, ": ")
	case r.Cascade.ShutOut(l.Downstream, record.Upstream):
		return strings.TrimSuffix("its breaker is open for this upstream: "+l.Note, ": ")
	case l.Note != "" && (l.Task == store.Send || l.Task == store.Verify) && l.Failures == 0:
		return l.Note
	case l.Note != "":
		return "trying again: " + l.Note
	case !lane.ShutUntil.IsZero() && lane.Trouble != "":
		return strings.TrimSuffix("it has asked for a pause: "+trouble, ": ")
	case l.Task == store.Send:
		return "not yet taken"
	case record.CancelPath != nil && record.WantedElsewhere(l):
		return "not stopped, since another way still wants it"
	case record.CancelPath != nil || l.Retired:
		return "told to stop, and has not stopped"
	case l.State == cdni.Pending:
		return withBelow("taken, and not yet begun", l)
	}
	return withBelow("at work", l)
}
