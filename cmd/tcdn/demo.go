package main

import (
	"github.com/spf13/cobra"

	"github.com/tcdn/tcdn/internal/lab/demo"
)

func demoCommand() *cobra.Command {
	var o demo.Options
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Watch triggers cascade through a tcdn and four small CDNs",
		Args:  cobra.NoArgs,
		RunE:  func(cmd *cobra.Command, _ []string) error { return demo.Run(cmd.Context(), cmd.OutOrStdout(), o) },
	}
	cmd.Flags().BoolVar(&o.Stay, "stay", false, "keep running, and print curl lines to try")
	cmd.Flags().StringVar(&o.Listen, "listen", "127.0.0.1:0", "tcdn's loopback `ADDRESS`; port 0 is any free one")
	return cmd
}
