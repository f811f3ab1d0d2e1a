package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/lab/conformance"
	"github.com/tcdn/tcdn/internal/operator/remote"
)

func conformCommand() *cobra.Command {
	var link linkFlags
	var reports reportFlags
	var o conformance.Options
	cmd := &cobra.Command{
		Use:   "conform URL --host NAME",
		Short: "Check any v1 or v2 server against the standard",
		Long: "Check the CI/T server at URL against RFC 8007 or its successor, and report by section.\n" +
			"It sends real triggers, all for made-up URLs under the host given, and deletes them again.\n\n" +
			"Exit status: 0 no MUST is broken, 1 the server could not be checked, 2 a MUST is broken.",
		Example:           "  tcdn conform https://cdn.example.net/triggers --host www.example.com --token-file token",
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	flags := cmd.Flags()
	flags.StringVar(&o.Host, "host", "", "a host `NAME`, with a path if need be, whose content the caller may purge")
	link.addDialect(cmd, string(cdni.V1), string(cdni.V2))
	link.addCredentials(cmd)
	flags.StringVar(&o.OtherToken, "other-token", "", "another upstream's `TOKEN`, to check that it sees nothing (default $TCDN_OTHER_TOKEN)")
	flags.StringVar((*string)(&o.PID), "pid", string(remote.Nobody), "the caller's `PID`")
	flags.StringVar((*string)(&o.ServerPID), "server-pid", "", "the server's `PID`, if it does not tell it")
	flags.DurationVar(&o.Patience, "patience", 30*time.Second, "the `TIME` that one trigger may take to finish")
	strict := flags.Bool("strict", false, "exit 2 for a warning too")
	reports.add(cmd, map[string]string{"junit": "JUnit XML"})
	flags.SortFlags = false
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if len(args) != 1 || o.Host == "" {
			return errors.New("give the server's URL, and with --host a host whose content you may purge")
		}
		if err := o.PID.Check(); err != nil {
			return fmt.Errorf("--pid %w", err)
		}
		out, err := reports.narration(cmd)
		if err != nil {
			return err
		}
		if o.Server, err = link.client(args[0]); err != nil {
			return err
		}
		if err := remote.Discover(cmd.Context(), o.Server); err != nil {
			return err
		}
		if d := o.Server.Dialect; d != cdni.V1 && d != cdni.V2 {
			return fmt.Errorf("only v1 and v2 can be checked, and this is %s; --dialect v2 holds it to v2 all the same", d)
		}
		o.Credentials, o.OtherToken = o.Server.Token != "" || link.Cert != "", cmp.Or(o.OtherToken, os.Getenv("TCDN_OTHER_TOKEN"))
		r, err := conformance.Run(cmd.Context(), o)
		if err != nil {
			return err
		}
		var p text.Page
		r.Draw(&p)
		if err := errors.Join(p.Flush(out), writeReports(cmd, &reports, r, map[string]func() ([]byte, error){"junit": r.JUnit})); err != nil {
			return err
		}
		if r.Count(conformance.Fail) > 0 || *strict && r.Count(conformance.Warn) > 0 {
			return exitFailed
		}
		return nil
	}
	return cmd
}
