package main

import (
	"context"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/operator/remote"
	"github.com/tcdn/tcdn/internal/operator/terminal"
)

// exit ends a command that has said all that there is to say.
type exit int

func (e exit) Error() string { return "exit status " + strconv.Itoa(int(e)) }

// The exit statuses besides 0.
const (
	// errReported is that of any error that keeps a command from doing its work.
	errReported exit = iota + 1
	exitFailed
	exitProcessed
	exitCancelled
	exitOpen
)

const exitHelp = `Exit status: 0 complete, 1 the command could not run, 2 failed,
3 processed (taken, but not confirmed; 0 with --accept-processed), 4 cancelled, 5 not finished yet.`

func (f *resultFlags) exitOf(s cdni.State) error {
	if s == cdni.Processed && f.acceptProcessed {
		return nil
	}
	switch s {
	case cdni.Complete:
		return nil
	case cdni.Failed:
		return exitFailed
	case cdni.Processed:
		return exitProcessed
	case cdni.Cancelled:
		return exitCancelled
	}
	return exitOpen
}

// resultFlags say how long to wait for a trigger, and how to show it.
type resultFlags struct {
	wait, json, quiet, acceptProcessed, tree bool
	timeout                                  time.Duration
	// needsProof is set for a takedown, which a server may have taken for an ordinary purge.
	needsProof bool
}

func (f *resultFlags) add(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.BoolVarP(&f.wait, "wait", "w", false, "wait until it has finished, and show each downstream's progress")
	flags.DurationVar(&f.timeout, "timeout", 0, "wait, but no longer than this `TIME`, such as 90s; the trigger goes on")
	flags.BoolVar(&f.acceptProcessed, "accept-processed", false, "exit with 0 for processed too, which is the most that many vendors say")
	flags.BoolVar(&f.json, "json", false, "print one JSON object, on a line")
	flags.BoolVarP(&f.quiet, "quiet", "q", false, "print only the trigger's URL")
	cmd.MarkFlagsMutuallyExclusive("json", "quiet")
}

func (f *resultFlags) waits() bool { return f.wait || f.timeout > 0 }

// show waits for a trigger if it is to, prints it, and returns its last state.
func (f *resultFlags) show(cmd *cobra.Command, s *remote.Server, t *remote.Trigger) (cdni.State, error) {
	var lost error
	if f.waits() {
		ctx := cmd.Context()
		if f.timeout > 0 {
			var cancel context.CancelFunc
			ctx, cancel = context.WithTimeout(ctx, f.timeout)
			defer cancel()
		}
		live := terminal.NewLive(cmd.ErrOrStderr())
		t, lost = s.Follow(ctx, t, func(t *remote.Trigger, trouble error) {
			if !f.json && !f.quiet && !t.State.Finished() {
				live.Show(t, trouble)
			}
		})
		live.Clear()
	}
	if f.needsProof && t.State == cdni.Complete && t.Verified.Gone == 0 {
		t.State, t.Reason = cdni.Processed, "the server says complete, but shows no proof of a takedown, so it may have purged only the exact URLs"
	}
	if f.tree && lost == nil {
		lost = s.AddTree(cmd.Context(), t)
	}
	// Even if it was lost sight of, its URL is worth having.
	err := output(cmd, f.json, t, func(p *text.Page) {
		if f.quiet {
			p.Addf("%s", t.URL)
		} else {
			terminal.Trigger(p, t)
		}
	})
	if lost != nil {
		err = lost
	}
	return t.State, err
}

// output prints a document as JSON, or as draw has it.
func output[T any](cmd *cobra.Command, asJSON bool, document T, draw func(*text.Page)) error {
	if asJSON {
		_, err := cmd.OutOrStdout().Write(text.JSON(document))
		return err
	}
	var p text.Page
	draw(&p)
	return p.Flush(cmd.OutOrStdout())
}
