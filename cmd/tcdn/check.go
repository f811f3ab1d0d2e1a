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
	path := configFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		c, err := loadConfig(cmd, *path)
		if err == nil {
			cmd.Printf("%s: ok (upstreams: %d, downstreams: %d)\n", *path, len(c.Upstreams), len(c.Downstreams))
		}
		return err
	}
	return cmd
}

func configFlag(cmd *cobra.Command) *string {
	return cmd.Flags().StringP("config", "c", "", "the YAML or JSON config `FILE`")
}

// loadConfig prints the file's problems.
func loadConfig(cmd *cobra.Command, path string) (*config.Config, error) {
	if path == "" {
		return nil, errors.New("name the config file with --config FILE")
	}
	c, problems := config.Load(path)
	for _, p := range problems {
		cmd.PrintErrln(p)
	}
	if c == nil {
		return nil, errReported
	}
	return c, nil
}
