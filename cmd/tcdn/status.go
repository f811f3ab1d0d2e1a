package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path"
	"time"

	"github.com/spf13/cobra"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/operator/remote"
	"github.com/tcdn/tcdn/internal/operator/terminal"
)

var openStates = []cdni.State{cdni.Pending, cdni.Active, cdni.Cancelling}

// triggerCommand returns one that does something to each trigger that it is
// given. Its exit status is that of the first for which this is not 0. Its
// completions are the triggers in the states given.
func triggerCommand(cmd *cobra.Command, states []cdni.State, act func(*remote.Server, *remote.Trigger, *resultFlags) error) *cobra.Command {
	var link linkFlags
	var result resultFlags
	result.add(cmd)
	link.add(cmd)
	link.addPath(cmd)
	cmd.Flags().SortFlags = false
	cmd.ValidArgsFunction = func(cmd *cobra.Command, _ []string, _ string) ([]cobra.Completion, cobra.ShellCompDirective) {
		return recentTriggers(cmd.Context(), &link, states), cobra.ShellCompDirectiveNoFileComp | cobra.ShellCompDirectiveKeepOrder
	}
	cmd.RunE = func(cmd *cobra.Command, names []string) error {
		if len(names) == 0 {
			return errors.New("name a trigger, by its URL or its ID; tcdn list shows them")
		}
		server, err := link.connect(cmd.Context(), names...)
		if err != nil {
			return err
		}
		var first error
		for _, name := range names {
			t, err := server.Status(cmd.Context(), name)
			if err == nil {
				err = act(server, t, &result)
			}
			first = cmp.Or(first, report(cmd.ErrOrStderr(), err))
		}
		return first
	}
	return cmd
}

func recentTriggers(ctx context.Context, link *linkFlags, states []cdni.State) (completions []cobra.Completion) {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	server, err := link.connect(ctx)
	if err != nil {
		return nil
	}
	if list, err := server.List(ctx, states, "", 20); err == nil {
		for _, t := range list.Triggers {
			completions = append(completions, cobra.CompletionWithDesc(text.Printable(path.Base(t.URL)), text.Printable(fmt.Sprint(t.State, " ", t.Action))))
		}
	}
	return completions
}

func statusCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "status TRIGGER...",
		Short: "Show how far a trigger has come, and who is holding it up",
		Long:  "Show how far a trigger has come, and who is holding it up. Name it by its URL or its ID.\n\n" + exitHelp,
	}
	tree := cmd.Flags().Bool("tree", false, "show every CDN below the server, to any depth")
	triggerCommand(cmd, nil, func(s *remote.Server, t *remote.Trigger, result *resultFlags) error {
		result.tree = *tree
		state, err := result.show(cmd, s, t)
		return cmp.Or(err, result.exitOf(state))
	})
	cmd.MarkFlagsMutuallyExclusive("tree", "quiet")
	return cmd
}

func cancelCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "cancel TRIGGER...",
		Short: "Ask for a trigger to be stopped",
		Long: "Ask for a trigger to be stopped. Name it by its URL or its ID.\n\n" +
			"Exit status: 0 cancelled or, without --wait, being cancelled; 1 the command could not run;\n" +
			"2 it had finished first; 5 it had not stopped when the wait ended.",
	}
	return triggerCommand(cmd, openStates, func(s *remote.Server, t *remote.Trigger, result *resultFlags) error {
		t, err := s.Stop(cmd.Context(), t)
		if err != nil {
			return err
		}
		switch state, err := result.show(cmd, s, t); {
		case err != nil || state == cdni.Cancelled:
			return err
		case state.Finished():
			cmd.PrintErrf("tcdn: too late to cancel: it is %s\n", state)
			return exitFailed
		case result.waits():
			return exitOpen
		}
		return nil
	})
}

func listCommand() *cobra.Command {
	var link linkFlags
	cmd := &cobra.Command{Use: "list", Short: "List an upstream's triggers, the newest first", Args: cobra.NoArgs, ValidArgsFunction: cobra.NoFileCompletions}
	flags := cmd.Flags()
	words := flags.StringSlice("state", nil, "only those in these `STATES`; open stands for pending, active and cancelling")
	label := flags.String("label", "", "only those with this `KEY=VALUE`")
	limit := flags.IntP("limit", "n", 20, "at most this `NUMBER`, or 0 for all")
	asJSON := flags.Bool("json", false, "print one JSON object, on a line")
	link.add(cmd)
	flags.SortFlags = false
	choices := []string{"open"}
	for _, state := range cdni.States() {
		choices = append(choices, string(state))
	}
	offer(cmd, "state", choices...)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		var states []cdni.State
		for _, word := range *words {
			switch state, ok := cdni.ParseState(word); {
			case ok:
				states = append(states, state)
			case word == "open":
				states = append(states, openStates...)
			default:
				return fmt.Errorf("--state %q is not known; the choices are %s", word, text.And(choices))
			}
		}
		if err := cdni.CheckLabel(*label); err != nil && *label != "" {
			return fmt.Errorf("--label %w", err)
		}
		if *limit < 0 {
			return errors.New("--limit must be 0 or more")
		}
		server, err := link.connect(cmd.Context())
		if err != nil {
			return err
		}
		list, err := server.List(cmd.Context(), states, *label, *limit)
		if err != nil {
			return err
		}
		return output(cmd, *asJSON, list, func(p *text.Page) { terminal.Listing(p, list) })
	}
	return cmd
}
