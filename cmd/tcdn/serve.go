package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/node"
	"github.com/tcdn/tcdn/internal/operator/audit"
)

func serveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "serve --config FILE",
		Short: "Run the proxy",
		Long: "Run the proxy until SIGTERM or Ctrl-C. Triggers that are still open carry on at the next start.\n" +
			"SIGHUP, or tcdn admin reload, reads the config, its tokens and its certificates again.",
		Args: cobra.NoArgs,
	}
	paused := cmd.Flags().Bool("paused", false, "pause every downstream first, so that nothing is sent until tcdn admin resume")
	return withConfig(cmd, func(c *config.Config, _ []string) error {
		hangups := make(chan os.Signal, 1)
		signal.Notify(hangups, syscall.SIGHUP)
		log := node.NewLogger(c.Log, cmd.ErrOrStderr())
		defer log.Close()
		node.RelaxCollector()
		n, err := node.Host{Paused: *paused, Reloaded: func(c *config.Config) { log.Reload(c.Log) }}.Open(c, log.Logger)
		if err != nil {
			return err
		}
		go reloadOn(cmd.Context(), hangups, n)
		return n.Run(cmd.Context())
	})
}

func reloadOn(ctx context.Context, hangups <-chan os.Signal, n *node.Node) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-hangups:
			n.ReloadFile(audit.Entry{Who: "(SIGHUP)"})
		}
	}
}
