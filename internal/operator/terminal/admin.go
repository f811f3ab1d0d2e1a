package terminal

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/operator/audit"
	"github.com/tcdn/tcdn/internal/operator/control"
	"github.com/tcdn/tcdn/internal/operator/inspect"
	"github.com/tcdn/tcdn/internal/operator/remote"
	"github.com/tcdn/tcdn/internal/operator/replay"
)

func since(now, then time.Time) string {
	if then.IsZero() {
		return "-"
	}
	return max(now.Sub(then), 0).Truncate(time.Second).String()
}

func size(bytes int64) string { return fmt.Sprintf("%.1f MiB", float64(bytes)/(1<<20)) }

// Status adds what is wrong first. Unless all is set, it only counts the peers that are idle and well.
func Status(p *text.Page, s *remote.Status, all bool) {
	open := 0
	for _, u := range s.Upstreams {
		open += u.Backlog
	}
	head := fmt.Sprintf("%s: %s open", s.PID, text.Count(open, "trigger"))
	switch {
	case s.Store == nil:
		p.Addf("%s", head)
	case s.Store.Quota == 0:
		p.Addf("%s; the store holds %s", head, size(s.Store.Bytes))
	default:
		p.Addf("%s; the store holds %s, %d%% of its quota", head, size(s.Store.Bytes), 100*s.Store.Bytes/s.Store.Quota)
	}
	for _, f := range s.Verdict.Findings {
		p.Addf("%s", f.Words)
	}
	if r := s.Reload; r != nil && r.Refused {
		p.Addf("the old config has stayed in force since a reload %s ago: %s", since(s.Now, r.At), r.Problems[0])
	}
	if slices.ContainsFunc(s.Replicas, func(r control.Replica) bool { return all || r.ID != 0 }) { // On a file there is one, with no ID.
		p.Addf("")
		Replicas(p, s.Replicas)
	}
	addFailures(p, s)
	rows := [][]string{{"DOWNSTREAM", "CONDITION", "OPEN LEGS", "OLDEST", "TROUBLE"}}
	for _, d := range s.Downstreams {
		if all || d.Backlog > 0 || !d.Health.Tone.Well() {
			rows = append(rows, []string{d.Name, d.Health.Words, fmt.Sprint(d.Backlog), since(s.Now, d.Oldest), d.Trouble})
		}
	}
	addPeers(p, rows, len(s.Downstreams), "downstream")
	addUpstreams(p, s, all)
	for _, r := range s.Replays {
		if all || !r.Ended() || r.Open > 0 {
			p.Addf("replay %s: %s", r.ID, ReplayLine(r))
		}
	}
}

// addUpstreams lists the first few that are not idle, those that need a look first.
func addUpstreams(p *text.Page, s *remote.Status, all bool) {
	var unwell, others []inspect.Upstream
	for _, u := range slices.SortedStableFunc(slices.Values(s.Upstreams), func(a, b inspect.Upstream) int { return cmp.Or(b.Failed-a.Failed, b.Backlog-a.Backlog) }) {
		if !u.Health.Tone.Well() {
			unwell = append(unwell, u)
		} else if all || u.Backlog > 0 {
			others = append(others, u)
		}
	}
	rows := [][]string{{"UPSTREAM", "CONDITION", "OPEN TRIGGERS", "OLDEST"}}
	for _, u := range slices.Concat(unwell, others) {
		if all || len(rows) <= fewItems {
			rows = append(rows, []string{u.Name, u.Health.Words, fmt.Sprint(u.Backlog), since(s.Now, u.Oldest)})
		}
	}
	unlisted := max(len(unwell)-len(rows[1:]), 0)
	addPeers(p, rows, len(s.Upstreams)-unlisted, "upstream")
	if unlisted > 0 {
		p.Addf("%s not keeping up, and not shown; --all lists them", text.Count(unlisted, "more upstream"))
	}
}

func addFailures(p *text.Page, s *remote.Status) {
	if s.Failures == nil || s.Failures.Count == 0 {
		return
	}
	rows := [][]string{{"DOWNSTREAM", "LEGS", "LAST", "CAUSE", "DESCRIPTION"}}
	var remarks []string
	for _, c := range s.Failures.Causes {
		rows = append(rows, []string{c.Downstream, fmt.Sprint(c.Count), since(s.Now, c.Last), c.Key, fmt.Sprintf("%.100s", c.Description)})
		if c.GivenUp > 0 {
			remarks = append(remarks, fmt.Sprintf("%s: %d given up, which tcdn sends again by itself when it is back", c.Downstream, c.GivenUp))
		}
		if c.Stuck > 0 {
			remarks = append(remarks, fmt.Sprintf("%s: %d cannot be retried: %s", c.Downstream, c.Stuck, c.NoRetry))
		}
	}
	p.Addf("")
	p.Table("", rows)
	for _, remark := range remarks {
		p.Addf("%s", remark)
	}
	p.Addf("tcdn admin retry DOWNSTREAM sends failed legs again, and tcdn admin dismiss writes them off")
}

// addPeers takes rows with a heading.
func addPeers(p *text.Page, rows [][]string, total int, noun string) {
	if len(rows) > 1 {
		p.Addf("")
		p.Table("", rows)
	}
	if hidden := total - len(rows[1:]); hidden > 0 {
		p.Addf("%s keeping up, and not shown; --all lists them", text.Count(hidden, noun))
	}
}

// ReplayLine says how far a replay has come.
func ReplayLine(r *replay.Progress) string {
	head := r.Kind + " at " + r.Downstream + ": "
	switch {
	case r.State == replay.Selecting:
		return head + "reading the store"
	case r.DryRun:
		return head + fmt.Sprintf("%d would be sent (a dry run)", r.Selected)
	}
	parts := []string{fmt.Sprintf("%d of %d sent again", r.Created, r.Selected)}
	if r.Open > 0 {
		parts = append(parts, fmt.Sprintf("%d open", r.Open))
	}
	for _, state := range slices.Sorted(maps.Keys(r.Finished)) {
		parts = append(parts, fmt.Sprintf("%d %s", r.Finished[state], state))
	}
	if r.State == replay.Stopped {
		parts = append(parts, strings.TrimSuffix("stopped early: "+r.Error, ": "))
	}
	return head + strings.Join(parts, ", ")
}

// Replay adds a replay, with what it has passed over.
func Replay(p *text.Page, r *replay.Progress) {
	p.Addf("%s", ReplayLine(r))
	for i := 0; r.DryRun && i < len(r.Examples); i++ {
		p.Addf("  %s", r.Examples[i])
	}
	if more := r.Selected - len(r.Examples); r.DryRun && more > 0 {
		p.Addf("  ... and %d more", more)
	}
	for _, reason := range slices.Sorted(maps.Keys(r.Skipped)) {
		p.Addf("%d skipped: %s", r.Skipped[reason], reason)
	}
	if r.LeftOwed > 0 {
		p.Addf("%s still owed; tcdn admin dismiss writes off what cannot be sent", text.Count(r.LeftOwed, "purge"))
	}
	if !r.Horizon.IsZero() {
		p.Addf("the history goes back only to %s, so earlier triggers are missing; empty that cache, or raise history.keep", r.Horizon.UTC().Format(time.RFC3339))
	}
}

// Found adds a line for each trigger of a search.
func Found(p *text.Page, page *inspect.Page) {
	if len(page.Triggers) == 0 {
		p.Addf("no trigger matches")
		return
	}
	rows := [][]string{{"ID", "UPSTREAM", "STATE", "AGE", "ACTION", "NOT DONE AT", "ITEM"}}
	for _, t := range page.Triggers {
		item := t.Item.String()
		if t.Count > 1 {
			item += fmt.Sprintf(" (+%d)", t.Count-1)
		}
		notDone := slices.DeleteFunc(slices.Clone(t.Downstreams), func(d inspect.DownstreamState) bool { return d.State == cdni.Complete || d.State == cdni.Processed })
		rows = append(rows, []string{t.ID.String(), t.Upstream, string(t.State), since(time.Now(), t.Created), string(t.Action), namesOf(notDone), item})
	}
	p.Table("", rows)
	if page.Next != uuid.Nil {
		p.Addf("... there may be more; --limit 0 shows all")
	}
}

// Inspected adds all that an operator is shown of a trigger.
func Inspected(p *text.Page, t *inspect.Trigger) {
	p.Addf("%s", t.ID)
	p.Addf("%s of %s from %s: %s", t.Action, text.Count(t.Count, "item"), t.Upstream, t.State)
	if t.Gone {
		p.Addf("it has expired, or its upstream has deleted it")
	}
	addSome(p, "  ", t.Items.First, t.Items.Count)
	addFaults(p, "", t.Errors)
	addSettlement(p, t.Settlement)
	if len(t.Downstreams) > 0 {
		p.Addf("downstreams:")
		p.Table("  ", stateRows(t.Downstreams))
	}
	for _, id := range t.Joiners {
		p.Addf("joined by %s, which has come by another way", id)
	}
	legs := map[int]string{}
	for _, l := range t.Legs {
		legs[l.Index] = cmp.Or(l.Name, "lists")
		addWidenings(p, "", l.Widened)
		addFaults(p, "", l.Errors)
		addSettlement(p, l.Settlement)
		if l.Retry != nil {
			p.Addf("  retried as %s", l.Retry)
		}
	}
	var rows [][]string
	for _, e := range t.Timeline {
		row := []string{"+" + text.Brief(e.At.Sub(t.Created)), "", e.Text}
		if e.Leg != nil {
			row[1] = legs[*e.Leg]
		}
		rows = append(rows, row)
	}
	p.Addf("timeline, from %s:", t.Created.UTC().Format(time.RFC3339))
	p.Table("  ", rows)
}

func addSettlement(p *text.Page, s inspect.Settlement) {
	switch d := s.Dismissed; {
	case d != nil:
		p.Addf("  dismissed by %s at %s: %s", d.By, d.At.UTC().Format(time.RFC3339), d.Note)
	case s.GivenUp:
		p.Addf("  given up; it goes again by itself when %s is back", s.FailedAt)
	case s.NoRetry != "":
		p.Addf("  it cannot be retried: %s", s.NoRetry)
	}
}

// Audit adds a line for each entry.
func Audit(p *text.Page, page *audit.Page) {
	if len(page.Entries) == 0 {
		p.Addf("nothing has been done")
		return
	}
	rows := [][]string{{"TIME", "WHO", "FROM", "ACTION", "TARGET", "DETAIL"}}
	for _, e := range page.Entries {
		rows = append(rows, []string{e.At.UTC().Format(time.RFC3339), e.Who, e.From, e.Action, e.Target, e.Detail})
	}
	p.Table("", rows)
	if page.Next != uuid.Nil {
		p.Addf("... there are older ones, with --below %s", page.Next)
	}
}
