package main

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"time"

	"github.com/google/uuid"
	"github.com/spf13/cobra"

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
		cmd.Use, cmd.Short, happened = "backfill DOWNSTREAM", "Send the triggers that are still kept to a downstream that is new, or has an old cache", "were accepted"
		cmd.Example = "  tcdn admin backfill north --dry-run\n  tcdn admin backfill east --since 2026-03-01T02:30:00Z --again"
		flags.Bool("again", false, "send those that an earlier backfill has sent, too")
	} else {
		flags.String("cause", "", "only those that failed for this `CAUSE`, as status shows it")
		trigger = flags.String("trigger", "", "only the legs of this `TRIGGER`, even if they have been retried before")
	}
	cmd.Long = cmd.Short + ".\nWhat has been sent again already is passed over, so it is safe to run this twice.\n\n" +
		"Exit status: 0 all was sent again, 1 the command could not run, 2 with --wait, some has failed again."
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
		case *wait && p.Finished[cdni.Failed] > 0:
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
		if cmp.Or(l.Name, inspect.Lists) == downstream && l.State == cdni.Failed && !l.Replaced && (l.PartItems == 0 || !taken[earlier]) {
			taken[earlier] = taken[earlier] || l.PartItems > 0
			retry, err := remote.Post[inspect.Trigger](cmd.Context(), a, fmt.Sprintf("%s/legs/%d/retry", route, l.Index), nil)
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

func adminStopCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "stop REPLAY", Short: "Stop a retry or a backfill; triggers that it has already created still run", Args: cobra.ExactArgs(1)}
	return withAdmin(cmd, func(a remote.Admin, args []string) error {
		return shown(cmd, terminal.Replay)(remote.Post[replay.Progress](cmd.Context(), a, "/replays/"+url.PathEscape(args[0])+"/stop", nil))
	})
}
