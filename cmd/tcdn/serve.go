package main

import (
	"context"
	"errors"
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
			"SIGHUP, or tcdn admin reload, reads the config, its tokens and its certificates again, at every replica.",
		Args: cobra.NoArgs,
	}
	paused := cmd.Flags().Bool("paused", false, "pause every downstream first, so that nothing is sent until tcdn admin resume")
	watch := cmd.Flags().Bool("watch", false, "reload whenever the config or a file that it names has changed, as a mounted ConfigMap or Secret does")
	addConfigFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := serve(cmd, node.Host{Paused: *paused, Watches: *watch, Version: version()}); !errors.Is(err, errStopped) {
			return err
		}
		return nil // To be stopped is no failure, however early.
	}
	return cmd
}

func serve(cmd *cobra.Command, host node.Host) error {
	// A SIGHUP that comes while a large config is loading would otherwise end the process.
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	c, err := loadConfig(cmd)
	if err != nil {
		return err
	}
	log := node.NewLogger(c.Log, cmd.ErrOrStderr())
	defer log.Close()
	host.Reloaded = func(c *config.Config) { log.Reload(c.Log) }
	// The store survives a crash at any point, and nothing has been accepted yet.
	n, err := unlessStopped(cmd.Context(), func() (*node.Node, error) { return host.Open(c, log.Logger) })
	if err != nil {
		return err
	}
	go reloadOn(cmd.Context(), hangups, n)
	return n.Run(cmd.Context())
}

func reloadOn(ctx context.Context, hangups <-chan os.Signal, n *node.Node) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-hangups:
			n.ReloadFile(ctx, audit.Entry{Who: "(SIGHUP)"})
		}
	}
}
