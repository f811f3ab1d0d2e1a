package main

import (
	"github.com/spf13/cobra"

	"github.com/tcdn/tcdn/internal/node"
)

func serveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "serve --config FILE",
		Short: "Run the proxy",
		Long:  "Run the proxy until SIGTERM or Ctrl-C. Triggers that are still open carry on at the next start.",
		Args:  cobra.NoArgs,
	}
	path := configFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		c, err := loadConfig(cmd, *path)
		if err != nil {
			return err
		}
		n, err := node.Host{}.Open(c, node.NewLogger(c.Log, cmd.ErrOrStderr()))
		if err != nil {
			return err
		}
		return n.Run(cmd.Context())
	}
	return cmd
}
