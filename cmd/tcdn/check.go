package main

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/tcdn/tcdn/internal/config"
)

func checkCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check --config FILE",
		Short: "Check a config file",
		Long:  "List every problem of a config file with its line. The exit status is 0 if there are only warnings, and otherwise 1.",
		Args:  cobra.NoArgs,
	}
	return withConfig(cmd, func(c *config.Config, _ []string) error {
		cmd.Printf("%s: ok (upstreams: %d, downstreams: %d)\n", configPath(cmd), len(c.Upstreams), len(c.Downstreams))
		return nil
	})
}

// withConfig gives cmd a --config flag. It prints the file's problems, and runs
// the command if they are only warnings.
func withConfig(cmd *cobra.Command, run func(c *config.Config, args []string) error) *cobra.Command {
	cmd.Flags().StringP("config", "c", "", "the YAML or JSON config `FILE`")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if configPath(cmd) == "" {
			return errors.New("name the config file with --config FILE")
		}
		c, problems := config.Load(configPath(cmd))
		for _, p := range problems {
			cmd.PrintErrln(p)
		}
		if c == nil {
			return errReported
		}
		return run(c, args)
	}
	return cmd
}

func configPath(cmd *cobra.Command) string { return cmd.Flag("config").Value.String() }
