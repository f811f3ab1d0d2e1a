package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"
	"go.uber.org/zap"

	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver/kinds"
	"github.com/tcdn/tcdn/internal/node"
)

func serveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "serve --config FILE",
		Short: "Run the proxy",
		Long: "Run the proxy until SIGTERM or Ctrl-C. Triggers that are still open carry on at the next start.\n" +
			"SIGHUP reads the config, its tokens and its certificates again.",
		Args: cobra.NoArgs,
	}
	return withConfig(cmd, func(c *config.Config, _ []string) error {
		hangups := make(chan os.Signal, 1)
		signal.Notify(hangups, syscall.SIGHUP)
		log := node.NewLogger(c.Log, cmd.ErrOrStderr())
		defer log.Close()
		node.RelaxCollector()
		n, err := node.Host{}.Open(c, log.Logger)
		if err != nil {
			return err
		}
		go reloadOn(cmd.Context(), hangups, configPath(cmd), n, log)
		return n.Run(cmd.Context())
	})
}

func reloadOn(ctx context.Context, hangups <-chan os.Signal, path string, n *node.Node, log node.Logger) {
	const refused = "reload refused; the old config stays in force"
	for {
		select {
		case <-ctx.Done():
			return
		case <-hangups:
		}
		c, problems := kinds.Load(path)
		if c == nil {
			log.Error(refused, zap.Stringers("problems", problems))
		} else if err := n.Reload(c); err != nil {
			log.Error(refused, zap.Error(err))
		} else {
			log.Reload(c.Log)
			log.Info("reloaded", zap.Stringers("warnings", problems))
		}
	}
}
