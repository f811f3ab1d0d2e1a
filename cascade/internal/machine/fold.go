package machine

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// fold returns the state that a trigger's legs add up to (RFC 8007, section
// 2.3; v2, "Multiple Interconnected CDNs").
func fold(r *store.Record) cdni.State {
	if r.State.Finished() {
		return r.State
	}
	var open, begun, cancelled, processed bool
	failed := len(r.Faults) > 0
	for i := range r.Legs {
		l := &r.Legs[i]
		open = open || !l.State.Finished()
		if l.Retired {
			begun, failed = begun || overran(l), failed || overran(l)
			continue
		}
		begun = begun || l.State != cdni.Pending && l.Ready != 0
		cancelled = cancelled || l.State == cdni.Cancelled
		failed = failed || l.State == cdni.Failed
		processed = processed || l.State == cdni.Processed || l.Live != ""
	}
	switch {
	case open && r.CancelPath != nil:
		return cdni.Cancelling
	case open && (begun || r.Started || r.State == cdni.Active):
		return cdni.Active
	case open:
		return cdni.Pending
	case cancelled:
		return cdni.Cancelled
	case failed:
		return cdni.Failed
	case processed:
		return cdni.Processed
	}
	return cdni.Complete
}

// overran reports whether a leg may have been carried out, though a
// modification had replaced it.
func overran(l *store.Leg) bool {
	return l.Retired && l.Ready != 0 && l.State.Finished() && l.State != cdni.Cancelled && (l.Location != "" || l.Unsure || l.State != cdni.Failed)
}

// reason says who is holding a trigger up. masked leaves their PIDs out.
func reason(r *store.Record, now store.Time, masked bool) string {
	if fold(r).Finished() {
		return ""
	}
	const mostNamed = 5
	names := make([]string, 0, mostNamed+2)
	var parted []string
	if len(r.Prerequisites) > 0 {
		names = append(names, "the prerequisite "+r.Prerequisites[0].String())
	}
	for i := range r.Legs {
		l := &r.Legs[i]
		name := string(l.PID)
		switch {
		case l.State.Finished():
			continue
		case r.Window.Start > now && r.CancelPath == nil:
			name = "its time window, which opens at " + r.Window.Start.Time().UTC().Format(time.RFC3339)
		case l.Ready == 0, l.Paged && l.Parked:
			continue
		case l.Downstream == plan.ListLane:
			name = "its object lists or metadata to be fetched"
		case masked:
			name = "a downstream CDN"
		}
		if l.Joined != nil && !masked {
			name += " by another way"
		}
		notes := cmp.Or(l.Note, deepest(l.Below))
		if l.Items > 0 && l.Ready != 0 { // Its first open part speaks for a downstream.
			if slices.Contains(parted, l.Downstream) {
				continue
			}
			parted = append(parted, l.Downstream)
			done, all := ItemsDone(r, l.Downstream)
			notes = strings.TrimSuffix(fmt.Sprintf("%d of %d items done; %s", done, all, notes), "; ")
		}
		if notes != "" {
			name += " (" + notes + ")"
		}
		if len(names) == mostNamed {
			names = append(names, "others")
			break
		}
		if !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	if len(names) == 0 {
		return ""
	}
	waiting := "waiting for " + strings.Join(names, ", ")
	if r.CancelPath != nil && len(r.Joiners) > 0 {
		return "not stopped, since it is wanted by another way too; " + waiting
	}
	return waiting
}

// deepest shortens a downstream's reason, so that its own fits in another's however long the chain. It keeps the end, where the cause is.
func deepest(reason string) string {
	const most, start = 400, 80
	if len(reason) <= most {
		return reason
	}
	return strings.ToValidUTF8(reason[:start]+" ... "+reason[len(reason)-(most-start):], "")
}

// expected estimates when the work ends. It is never before the last change.
func expected(r *store.Record) store.Time {
	at := r.Modified
	if !r.State.Finished() {
		at = max(at, r.Window.Start)
	}
	for i := range r.Legs {
		if l := &r.Legs[i]; !l.State.Finished() || l.State == cdni.Processed {
			at = max(at, l.Expected)
		}
	}
	return at
}
