package main

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"time"

	"github.com/google/uuid"
	"github.com/spf13/cobra"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/operator/inspect"
	"github.com/tcdn/tcdn/internal/operator/remote"
	"github.com/tcdn/tcdn/internal/operator/replay"
	"github.com/tcdn/tcdn/internal/operator/terminal"
)

func adminReplayCommand(verb string) *cobra.Command {
	cmd := &cobra.Command{
		Use: "retry DOWNSTREAM", Short: "Send again every leg that has failed at a downstream", Args: cobra.ExactArgs(1),
		Example: "  tcdn admin retry east --since 2h --dry-run\n  tcdn admin retry east --upstream studio --wait",
	}
	flags, happened := cmd.Flags(), "failed"
	trigger := new(string)
	if verb == "backfill" {
		cmd.Use, cmd.Short, happened = "backfill DOWNSTREAM", "Send earlier triggers to a downstream that is new, or has an old cache", "were accepted"
		cmd.Example = "  tcdn admin backfill north --dry-run\n  tcdn admin backfill east --since 2026-03-01T02:30:00Z --again"
		flags.Bool("again", false, "send those that an earlier backfill has sent, too")
	} else {
		flags.String("cause", "", "only those that failed for this `CAUSE`, as status shows it")
		trigger = flags.String("trigger", "", "only the legs of this `TRIGGER`, even if they have been retried before")
	}
	cmd.Long = cmd.Short + ".\nWhat has been sent again already is passed over, so it is safe to run this twice.\n\n" +
		"Exit status: 0 all was sent again, 1 the command could not run, 2 some could not be sent or, with --wait, has failed again."
	flags.String("since", "", "only those that "+happened+" at or after this `TIME`, such as 2h or 2026-03-01T02:30:00Z")
	flags.String("until", "", "only those that "+happened+" before this `TIME`")
	flags.String("upstream", "", "only those of the upstream with this `NAME`")
	flags.Bool("dry-run", false, "count them, and send nothing")
	wait := flags.BoolP("wait", "w", false, "wait until the downstream has finished them too")
	return withAdmin(cmd, func(a remote.Admin, args []string) error {
		query := queryOf(cmd, "since", "until", "upstream", "dry-run", "cause", "again")
		if flags.Changed("trigger") {
			if len(query) > 0 || *wait {
				return errors.New("--trigger names the legs, so it goes with no other choice, --dry-run or --wait")
			}
			return retryOne(cmd, a, *trigger, args[0])
		}
		p, err := remote.Post[replay.Progress](cmd.Context(), a, "/downstreams/"+url.PathEscape(args[0])+"/"+verb, query)
		if err != nil {
			return err
		}
		var last string
		var told time.Time
		p, lost := a.FollowReplay(cmd.Context(), p, *wait, func(p *replay.Progress) {
			if line := terminal.ReplayLine(p); line != last && time.Since(told) >= time.Second && !wantsJSON(cmd) {
				last, told = line, time.Now()
				cmd.PrintErrln(text.Printable(line))
			}
		})
		switch err := cmp.Or(shown(cmd, terminal.Replay)(p, nil), lost); {
		case err != nil:
			return err
		case p.State == replay.Stopped:
			return errReported
		case !p.Horizon.IsZero(), *wait && p.Finished[cdni.Failed]+p.Finished[cdni.Cancelled] > 0, !p.DryRun && p.LeftOwed > 0:
			return exitFailed
		}
		return nil
	})
}

func retryOne(cmd *cobra.Command, a remote.Admin, trigger, downstream string) error {
	route, err := triggerRoute(trigger)
	if err != nil {
		return err
	}
	t, err := remote.Get[inspect.Trigger](cmd.Context(), a, route, nil)
	if err != nil {
		return err
	}
	// One retry takes all the parts that have had the same earlier retry, or none.
	created, taken := &inspect.Page{}, map[uuid.UUID]bool{}
	for _, l := range t.Legs {
		earlier := *cmp.Or(l.Retry, &uuid.Nil)
		if cmp.Or(l.Name, cascade.Lists) == downstream && l.State == cdni.Failed && !l.Replaced && (l.PartItems == 0 || !taken[earlier]) {
			taken[earlier] = taken[earlier] || l.PartItems > 0
			retry, err := remote.Post[inspect.Trigger](cmd.Context(), a, fmt.Sprintf("%s/legs/%d/retry", route, l.Index), url.Values{"again": {"true"}})
			if err != nil {
				return err
			}
			created.Triggers = append(created.Triggers, retry.Summary)
		}
	}
	if created.Triggers == nil {
		return fmt.Errorf("the trigger has no leg that has failed at %.64q", downstream)
	}
	return shown(cmd, terminal.Found)(created, nil)
}

func adminDismissCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "dismiss [TRIGGER | DOWNSTREAM]", Short: "Write failures off, so that they are no longer owed or shown", Args: cobra.MaximumNArgs(1),
		Example: "  tcdn admin dismiss east --note 'its cache was emptied by hand'\n  tcdn admin dismiss _tcdn --cause emeta-1a2b3c4d --dry-run",
	}
	cmd.Long = cmd.Short + ".\nThey are those of a trigger, or at a downstream as status names it. The note stays in each receipt, and in the audit record.\n\n" +
		"Exit status: 0 some were dismissed, 1 there were none, or the command could not run."
	flags := cmd.Flags()
	flags.String("note", "", "the `REASON`, which is required")
	flags.String("trigger", "", "only those of this `TRIGGER`")
	flags.String("cause", "", "only those that failed for this `CAUSE`, as status shows it")
	flags.String("since", "", "only those that failed at or after this `TIME`, such as 2h or 2026-03-01T02:30:00Z")
	flags.String("until", "", "only those that failed before this `TIME`")
	flags.String("upstream", "", "only those of the upstream with this `NAME`")
	flags.Bool("dry-run", false, "count them, and change nothing")
	return withAdmin(cmd, func(a remote.Admin, args []string) error {
		query := queryOf(cmd, "note", "trigger", "cause", "since", "until", "upstream", "dry-run")
		for _, named := range args {
			if _, err := cascade.IDOf(named); err == nil {
				query.Add("trigger", named)
			} else {
				query.Add("downstream", named)
			}
		}
		d, err := remote.Post[replay.Dismissed](cmd.Context(), a, "/failures/dismiss", query)
		if err == nil && d.Count == 0 && !d.DryRun {
			return errors.New("no failure that is still unsettled matches; tcdn admin status lists them")
		}
		return shown(cmd, func(p *text.Page, d *replay.Dismissed) {
			p.Addf("%s %s", text.Count(d.Count, "failure"), map[bool]string{false: "dismissed", true: "would be dismissed (a dry run)"}[d.DryRun])
		})(d, err)
	})
}

func adminStopCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "stop REPLAY", Short: "Stop a retry or a backfill; triggers that it has already created still run", Args: cobra.ExactArgs(1)}
	return withAdmin(cmd, func(a remote.Admin, args []string) error {
		return shown(cmd, terminal.Replay)(remote.Post[replay.Progress](cmd.Context(), a, "/replays/"+url.PathEscape(args[0])+"/stop", nil))
	})
}
