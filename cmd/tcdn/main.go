// Command tcdn is a transit CDN for CDNI triggers.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/tcdn/tcdn/internal/format/text"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // A second signal kills at once.
	if status, ok := errors.AsType[exit](report(os.Stderr, newRoot().ExecuteContext(ctx))); ok {
		os.Exit(int(status))
	}
}

// report prints an error, unless that has been done, and returns its exit.
func report(w io.Writer, err error) error {
	if _, said := errors.AsType[exit](err); said || err == nil {
		return err
	}
	var p text.Page
	for line := range strings.SplitSeq("tcdn: "+err.Error(), "\n") {
		p.Addf("%s", strings.ReplaceAll(line, "\t", "  "))
	}
	_ = p.Flush(w) // There is nowhere to report a failure.
	return errReported
}

// toolCommands are those that only a build for making a release has.
var toolCommands []*cobra.Command

func newRoot() *cobra.Command {
	root := &cobra.Command{
		Use:   "tcdn",
		Short: "A transit CDN for CDNI triggers",
		Long: "tcdn takes a purge, invalidate or preposition trigger from an upstream CDN, stores it,\n" +
			"rewrites it for each downstream CDN, and folds their answers into one status.\n" +
			"It speaks CI/T, the Control Interface / Triggers of the IETF's CDN Interconnection (RFC 8007),\n" +
			"and the purge APIs of caches and vendors.\n\nStart with tcdn demo, or with tcdn init for a config of your own.",
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	// Cobra's own flag would need a template, and with templates the linker keeps every method of every type.
	showVersion := root.Flags().BoolP("version", "v", false, "print the version")
	root.RunE = func(cmd *cobra.Command, _ []string) error {
		if !*showVersion {
			return cmd.Help()
		}
		cmd.Println("tcdn", version())
		return nil
	}
	root.SetOut(os.Stdout)
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w; see %s --help", err, cmd.CommandPath())
	})
	cobra.EnableCommandSorting = false
	group := func(title string, commands ...*cobra.Command) {
		root.AddGroup(&cobra.Group{ID: title, Title: title})
		for _, cmd := range commands {
			cmd.GroupID = title
			root.AddCommand(cmd)
		}
	}
	group("Try it:", demoCommand(), mockCommand(), labCommand(), conformCommand(), benchCommand())
	group("Send and follow triggers, at any CI/T server:", append(sendCommands(), statusCommand(), listCommand(), cancelCommand())...)
	group("Run a transit CDN:", initCommand(), serveCommand(), adminCommand(), checkCommand(), schemaCommand(), explainCommand(), compareCommand(),
		backupCommand(), restoreCommand(), compactCommand(), storeCommand())
	group("Work with signed URLs and logs:", signCommand(), verifyCommand(), logsCommand())
	root.AddCommand(versionCommand())
	root.AddCommand(toolCommands...)
	return root
}
