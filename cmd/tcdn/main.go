// Command tcdn is a transit CDN for CDNI triggers.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"
)

// errReported ends a command that has already said what is wrong.
var errReported = errors.New("see above")

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // A second signal kills at once.
	if err := newRoot().ExecuteContext(ctx); err != nil {
		if !errors.Is(err, errReported) {
			fmt.Fprintln(os.Stderr, "tcdn:", err)
		}
		os.Exit(1)
	}
}

func newRoot() *cobra.Command {
	root := &cobra.Command{
		Use:   "tcdn",
		Short: "A transit CDN for CDNI triggers",
		Long: "tcdn takes a purge, invalidate or preposition trigger from an upstream CDN, stores it,\n" +
			"rewrites it for each downstream CDN, and folds their answers into one status.\n\nStart with: tcdn demo",
		Version:       version(),
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.SetVersionTemplate("tcdn {{.Version}}\n")
	root.SetOut(os.Stdout)
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w; see %s --help", err, cmd.CommandPath())
	})
	root.AddCommand(serveCommand(), checkCommand(), demoCommand(), backupCommand(), restoreCommand(), compactCommand(), benchCommand(), versionCommand())
	return root
}
