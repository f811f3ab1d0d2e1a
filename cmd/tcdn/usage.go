package main

import (
	"errors"
	"net/url"

	"github.com/spf13/cobra"

	"github.com/tcdn/tcdn/internal/operator/remote"
	"github.com/tcdn/tcdn/internal/operator/terminal"
)

func adminUsageCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "usage", Short: "Show the triggers, items and requests of each upstream, at each downstream, by day", Args: cobra.NoArgs,
		Example: "  tcdn admin usage --month 2027-01 --csv > january.csv",
	}
	cmd.Flags().String("from", "", "the first `DAY` in UTC, such as 2027-01-01")
	cmd.Flags().String("to", "", "the last `DAY`")
	month := cmd.Flags().String("month", "", "only this `MONTH`, such as 2027-01")
	cmd.Flags().String("upstream", "", "only the upstream of this `NAME`")
	asCSV := cmd.Flags().Bool("csv", false, "print CSV, for a spreadsheet")
	cmd.MarkFlagsMutuallyExclusive("month", "from")
	cmd.MarkFlagsMutuallyExclusive("month", "to")
	return withAdmin(cmd, func(a remote.Admin, _ []string) error {
		query := queryOf(cmd, "from", "to", "upstream")
		if cmd.Flag("month").Changed {
			query = url.Values{"from": {*month}, "to": {*month}, "upstream": query["upstream"]}
		}
		switch {
		case *asCSV && wantsJSON(cmd):
			return errors.New("give --csv or --json, not both")
		case *asCSV:
			query.Set("format", "csv")
			return a.Copy(cmd.Context(), cmd.OutOrStdout(), "/usage", query)
		}
		return shown(cmd, terminal.Usage)(remote.Get[terminal.UsageRows](cmd.Context(), a, "/usage", query))
	})
}
