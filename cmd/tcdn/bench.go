package main

import (
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/tcdn/tcdn/internal/lab/bench"
)

func benchCommand() *cobra.Command {
	var o bench.Options
	cmd := &cobra.Command{
		Use:   "bench",
		Short: "Measure tcdn against its baselines, on loopback",
		Long:  "Measure tcdn against its baselines, on loopback. A full run takes ten to twenty minutes and some GB of disk.",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			self, err := os.Executable()
			if err != nil {
				return err
			}
			o.Command = []string{self, "bench", "server"}
			return bench.Run(cmd.Context(), cmd.OutOrStdout(), o)
		},
	}
	flags := cmd.Flags()
	flags.StringSliceVar(&o.Only, "only", nil, "run these `MEASURES` only: "+strings.Join(bench.Names(), ", "))
	flags.DurationVar(&o.Duration, "duration", 3*time.Second, "the length of one round")
	flags.IntVar(&o.Rounds, "rounds", 5, "how many rounds each median is taken of")
	flags.BoolVar(&o.Small, "small", false, "use a twentieth of the tenants, open legs, URLs and labels, for a quick try")
	flags.IntVar(&o.Backlog, "backlog", 1_000_000, "the number of open triggers in the backlog measure")
	flags.Int64Var(&o.LogSize, "log-size", 1<<30, "the `BYTES` of the file in the logs measure")
	flags.StringVar(&o.Dir, "dir", "", "a `FOLDER` on the disk to measure (default: the system's temporary one)")
	flags.StringVar(&o.Profiles, "profiles", "", "write the CPU and allocation profiles of each server into this `FOLDER`")
	flags.StringVar(&o.Postgres, "postgres", "", "the `URL` of a database for the replicas measure, which makes and drops schemas in it")
	flags.StringVar(&o.Varnishd, "varnishd", "", "the `PROGRAM` for the varnish measure (default: the installed one)")
	cmd.AddCommand(&cobra.Command{
		Use: "server", Hidden: true, Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return bench.Serve(cmd.InOrStdin(), cmd.OutOrStdout()) },
	})
	return cmd
}
