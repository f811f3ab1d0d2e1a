package main

import (
	"github.com/spf13/cobra"

	"github.com/tcdn/tcdn/internal/operator/remote"
	"github.com/tcdn/tcdn/internal/operator/terminal"
)

func adminPurgeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "purge UPSTREAM [URL...]", Short: "Purge on an upstream's behalf, and wait for the result", Args: cobra.MinimumNArgs(1),
		Long: "Purge as an upstream would, within what it owns. The trigger is that upstream's, and its receipt names you.\n" +
			"It waits for up to a minute.\n\n" + exitHelp,
	}
	var p remote.Purge
	var result resultFlags
	cmd.Flags().BoolVar(&result.acceptProcessed, "accept-processed", false, "exit with 0 for a trigger that is processed")
	cmd.Flags().StringArrayVar(&p.Prefixes, "prefix", nil, "every object that starts with this `URL`")
	cmd.Flags().StringArrayVar(&p.Hosts, "host", nil, "all of the upstream's content on this `HOST`")
	cmd.Flags().StringArrayVar(&p.Tags, "tag", nil, "every object that has this `TAG`")
	cmd.Flags().BoolVar(&p.Takedown, "takedown", false, "purge each URL with every query, and prove it gone at every edge")
	cmd.Flags().BoolVar(&p.Literal, "literal", false, "take each selection as it is written, though it looks like a mistake")
	return withAdmin(cmd, func(a remote.Admin, args []string) error {
		p.URLs = args[1:]
		t, err := a.PurgeFor(cmd.Context(), args[0], p)
		if err := shown(cmd, terminal.Inspected)(t, err); err != nil {
			return err
		}
		return result.exitOf(t.State)
	})
}
