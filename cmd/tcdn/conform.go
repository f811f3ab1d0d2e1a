package main

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/lab/conformance"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
	"github.com/tcdn/tcdn/internal/operator/remote"
)

func conformCommand() *cobra.Command {
	var link linkFlags
	var reports reportFlags
	var o conformance.Options
	var captured captureFlag
	cmd := &cobra.Command{
		Use:   "conform URL --host NAME",
		Short: "Check any CI/T server, or a transit CDN, against the standard",
		Long: "Check the CI/T server at URL against the standard of its dialect, and report by section, with the request\n" +
			"and the answer behind each failure. It sends real triggers, all for made-up URLs under the hosts given,\n" +
			"and deletes them again. A warning is a SHOULD that is not met, or a MUST that seems broken but is not\n" +
			"proved to be, such as a cancel that has not ended within --patience.\n\n" +
			"To check a transit CDN, give --downstream twice. tcdn then listens there as the server's downstreams.\n" +
			"Configure the server to send to http://ADDRESS/triggers at each, and to no other downstream for that host.\n\n" +
			"Exit status: 0 no MUST is broken, 1 the server could not be checked, 2 a MUST is broken.",
		Example: "  tcdn conform https://cdn.example.net/triggers --host www.example.com --token-file token\n" +
			"  tcdn conform http://127.0.0.1:8007 --host www.example.com --downstream 127.0.0.1:9001 --downstream 127.0.0.1:9002",
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	flags := cmd.Flags()
	flags.StringVar(&o.Host, "host", "", "a host `NAME`, with a path if need be, whose content the caller may purge")
	flags.StringVar(&o.ForeignHost, "foreign-host", "", "a host `NAME` whose content the caller may not purge, to check that it cannot")
	link.addDialect(cmd, conformance.Dialects...)
	link.addCredentials(cmd)
	flags.StringVar(&o.OtherToken, "other-token", "", "another upstream's `TOKEN`, to check that it cannot see your triggers (default $TCDN_OTHER_TOKEN)")
	flags.StringVar((*string)(&o.PID), "pid", string(remote.Nobody), "the caller's `PID`")
	flags.StringVar((*string)(&o.ServerPID), "server-pid", "", "the server's `PID`, if its answers do not have it")
	flags.StringVar((*string)(&o.OtherPID), "other-pid", "", "the other upstream's `PID`, to check a diamond; it must own the same host")
	downstreams := flags.StringArray("downstream", nil, "be a downstream at `[PID@]ADDRESS`; the PIDs are AS64501:0, AS64502:0 and so on by default")
	onward := flags.String("downstream-dialect", "", "the `DIALECT` that the server sends them (default: its own)")
	flags.DurationVar(&o.Patience, "patience", 30*time.Second, "the `TIME` that one trigger may take to finish")
	strict := flags.Bool("strict", false, "exit 2 for a warning too")
	reports.add(cmd, map[string]string{"junit": "JUnit XML"})
	captured.add(cmd)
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
		if d := o.Server.Dialect; !slices.Contains(conformance.Dialects, string(d)) {
			return fmt.Errorf("only %s can be checked, and this is %s", text.And(conformance.Dialects), d)
		}
		for i, written := range *downstreams {
			e, stop, err := playDownstream(i, written, cmp.Or(*onward, string(o.Server.Dialect)))
			if err != nil {
				return err
			}
			defer stop()
			o.Downstreams = append(o.Downstreams, e)
		}
		if o.Capture, err = captured.begin(); err != nil {
			return err
		}
		defer func() { err = cmp.Or(captured.end(o.Capture), err) }()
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

// playDownstream serves the one that a --downstream names, by its place among them.
func playDownstream(i int, written, dialect string) (e *endcdn.Edge, stop func(), err error) {
	if !slices.Contains(remote.Dialects, dialect) {
		return nil, nil, fmt.Errorf("--downstream-dialect %q is not known; the choices are %s", dialect, text.And(remote.Dialects))
	}
	pid, address, named := strings.Cut(written, "@")
	if !named {
		pid, address = fmt.Sprintf("AS%d:0", 64501+i), written
	}
	e = &endcdn.Edge{PID: cdni.PID(pid), Dialect: cdni.Dialect(dialect), KeepsTime: true}
	if err := e.PID.Check(); err != nil {
		return nil, nil, fmt.Errorf("the PID in --downstream %w", err)
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, nil, fmt.Errorf("cannot use the address in --downstream: %w", err)
	}
	return e, endcdn.Serve(listener, e), nil
}
