package main

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/tcdn/tcdn/cdni"
)

var actions = []struct {
	action cdni.Action
	short  string
}{
	{cdni.Purge, "Erase content from every cache"},
	{cdni.Invalidate, "Make caches check content with its origin before they serve it again"},
	{cdni.Preposition, "Load content into the caches before viewers ask for it"},
}

func sendCommands() (commands []*cobra.Command) {
	for _, a := range actions {
		commands = append(commands, sendCommand(a.action, a.short))
	}
	return commands
}

func sendCommand(action cdni.Action, short string) *cobra.Command {
	var link linkFlags
	var selection selectionFlags
	var result resultFlags
	name := string(action)
	cmd := &cobra.Command{
		Use:   name + " [URL...]",
		Short: short,
		Long: short + ", by sending one trigger to tcdn or any other CI/T server.\n\n" + exitHelp +
			"\nWithout --wait, a trigger that was accepted and has not failed is 0.",
		Example: "  tcdn " + name + " https://www.example.com/index.html --wait\n" +
			"  tcdn " + name + " --from urls.csv --server https://cdn.example.net/triggers --json\n" +
			"  git diff --name-only --no-renames HEAD~ | tcdn " + name + " --from - --base https://www.example.com/ --index index.html",
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	selection.add(cmd)
	result.add(cmd)
	var takedown bool
	if action == cdni.Purge {
		cmd.Long += "\n--takedown always waits, and is 0 only if every edge was seen to answer 404, 410 or 451 for every URL."
		cmd.Flags().BoolVar(&takedown, "takedown", false, "purge each URL urgently with every query, and wait for proof that no edge serves it; remove it at the origin first")
	}
	link.add(cmd)
	link.addPath(cmd)
	key := cmd.Flags().String("idempotency-key", "", "a repeat with the same `KEY` creates no second trigger, if the server honours it")
	cmd.Flags().SortFlags = false
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		t, err := selection.trigger(cmd, action, args)
		if errors.Is(err, errNothingListed) {
			return showNothingListed(cmd, result.json)
		}
		if err != nil {
			return err
		}
		if takedown {
			if err := makeTakedown(cmd, t, &result); err != nil {
				return err
			}
		}
		server, err := link.connect(cmd.Context())
		if err != nil {
			return err
		}
		sent, err := server.Send(cmd.Context(), t, *key)
		if err != nil {
			return err
		}
		state, err := result.show(cmd, server, sent)
		if err != nil || !result.waits() && state != cdni.Failed && state != cdni.Cancelled {
			return err
		}
		return result.exitOf(state)
	}
	return cmd
}

// makeTakedown has the command wait, since an exit status of 0 would otherwise be taken for a proof.
func makeTakedown(cmd *cobra.Command, t *cdni.Trigger, result *resultFlags) error {
	switch {
	case result.acceptProcessed:
		return errors.New("--takedown exits with 0 only when it is proved; leave --accept-processed out")
	case cmd.Flags().Changed("priority"):
		return errors.New("--takedown always has the highest priority; leave --priority out")
	}
	result.wait, result.needsProof = true, true
	return t.MakeTakedown()
}
