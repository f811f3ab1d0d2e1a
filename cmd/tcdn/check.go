package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver/kinds"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/format/yamlfile"
	"github.com/tcdn/tcdn/internal/lab/crosscheck"
	"github.com/tcdn/tcdn/internal/node"
)

func checkCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check FILE...",
		Short: "Check a config file, or those of several nodes together",
		Long: "List every problem of a config file with its line. The exit status is 0 if there are only warnings, and otherwise 1.\n" +
			"With --probe it is 1 also if a peer cannot be reached, or does not take its credentials.\n" +
			"With --canary it is 1 also if a copy of that URL outlives a purge at a cache, or at an edge in verify.edges.\n\n" +
			"Several files are linked by their addresses, with no request made. Loops and diamonds are named. It is an error if\n" +
			"PIDs, tokens or dialects disagree, if content is refused or reaches no edge, or if a path is longer than max-hops.",
		Example: "  tcdn check tcdn.yaml --probe --canary https://www.example.com/robots.txt\n  tcdn check hub.yaml east.yaml west.yaml",
		PreRunE: func(cmd *cobra.Command, args []string) error {
			switch {
			case len(args) == 0:
				return nil
			case configPath(cmd) != "":
				return errors.New("name the config file once, with or without --config; name several without it")
			case len(args) > 1 && (cmd.Flags().Changed("probe") || cmd.Flags().Changed("canary")):
				return errors.New("--probe and --canary take one config file, on the machine of its node")
			}
			return cmd.Flags().Set("config", args[0])
		},
	}
	probes := cmd.Flags().Bool("probe", false, "also test each peer's link and credentials; nothing is purged")
	canary := cmd.Flags().String("canary", "", "also cache this `URL`, purge it, and see that every copy has gone; it implies --probe")
	addConfigFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) > 1 {
			return checkTogether(cmd, args)
		}
		c, err := loadConfig(cmd)
		if err != nil {
			return err
		}
		cmd.Printf("%s: ok (upstreams: %d, downstreams: %d)\n", configPath(cmd), len(c.Upstreams), len(c.Downstreams))
		if !*probes && !cmd.Flags().Changed("canary") {
			return nil
		}
		verdict := showFindings(cmd, node.Host{}.Probe(cmd.Context(), c))
		if !cmd.Flags().Changed("canary") {
			return verdict
		}
		findings, err := node.Host{}.Canary(cmd.Context(), c, *canary)
		if err != nil {
			return fmt.Errorf("--canary: %w", err)
		}
		return cmp.Or(showFindings(cmd, findings), verdict)
	}
	return cmd
}

func checkTogether(cmd *cobra.Command, paths []string) error {
	network, err := loadNetwork(cmd, paths)
	if err != nil {
		return err
	}
	var p text.Page
	for _, note := range network.Notes {
		p.Addf("%s", note)
	}
	unwritten := p.Flush(cmd.OutOrStdout())
	verdict := reportProblems(cmd, network.Problems)
	cmd.Println(network.Summary())
	return cmp.Or(unwritten, verdict)
}

// loadNetwork prints the problems that each file has by itself, and leaves those between the files to its caller.
func loadNetwork(cmd *cobra.Command, paths []string) (*crosscheck.Network, error) {
	node.RelaxCollector()
	return unlessStopped(cmd.Context(), func() (*crosscheck.Network, error) {
		network, problems := crosscheck.Load(paths)
		if reportProblems(cmd, problems) != nil {
			return nil, errors.New("the files are checked against one another only once each is right by itself")
		}
		return network, nil
	})
}

func showFindings(cmd *cobra.Command, findings []node.Finding) (err error) {
	var rows [][]string
	for _, f := range findings {
		verdict, detail := "ok", f.Detail
		if f.Err != nil {
			verdict, detail, err = "FAIL", f.Err.Error(), errReported
		} else if f.Warning != "" {
			verdict, detail = "WARN", strings.TrimPrefix(f.Detail+", but "+f.Warning, ", but ")
		}
		if f.Node != "" {
			detail = f.Node + ": " + detail
		}
		rows = append(rows, []string{verdict, f.Peer, f.Kind, detail})
	}
	var p text.Page
	p.Table("  ", rows)
	return cmp.Or(p.Flush(cmd.OutOrStdout()), err)
}

// withConfig gives cmd a --config flag. It prints the file's problems, and runs
// the command if they are only warnings.
func withConfig(cmd *cobra.Command, run func(c *config.Config, args []string) error) *cobra.Command {
	addConfigFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		c, err := loadConfig(cmd)
		if err != nil {
			return err
		}
		return run(c, args)
	}
	return cmd
}

func addConfigFlag(cmd *cobra.Command) {
	cmd.Flags().StringP("config", "c", "", "the YAML or JSON config `FILE`")
	cobra.CheckErr(cmd.MarkFlagFilename("config", "yaml", "yml", "json"))
}

func loadConfig(cmd *cobra.Command) (*config.Config, error) {
	if configPath(cmd) == "" {
		return nil, errors.New("name the config file with --config FILE")
	}
	node.RelaxCollector() // A large file leaves much garbage.
	return unlessStopped(cmd.Context(), func() (*config.Config, error) {
		c, problems := kinds.Load(configPath(cmd))
		return c, reportProblems(cmd, problems)
	})
}

var errStopped = errors.New("stopped by a signal before the config was loaded")

// unlessStopped returns errStopped as soon as ctx is done. The work is then left to end
// with the process, so it must be of a kind that may be cut short at any point.
func unlessStopped[T any](ctx context.Context, work func() (*T, error)) (*T, error) {
	var result *T
	done := make(chan error, 1)
	go func() {
		var err error
		result, err = work()
		done <- err
	}()
	select {
	case err := <-done:
		return result, err
	case <-ctx.Done():
		return nil, errStopped
	}
}

// reportProblems prints a file's, and returns an error unless all are warnings.
func reportProblems(cmd *cobra.Command, problems []yamlfile.Problem) (err error) {
	for _, p := range problems {
		cmd.PrintErrln(p)
		if !p.Warning {
			err = errReported
		}
	}
	return err
}

func configPath(cmd *cobra.Command) string { return cmd.Flag("config").Value.String() }
