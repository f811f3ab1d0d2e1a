package main

import (
	"errors"
	"fmt"
	"net"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/lab/capture"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
	"github.com/tcdn/tcdn/internal/lab/mock"
)

type mockFlags struct {
	mock.Options
	listen, origin, flapping string
	json, verbose            bool
	capture                  captureFlag
}

func mockCommand() *cobra.Command {
	var f mockFlags
	cmd := &cobra.Command{
		Use:   "mock [KIND]",
		Short: "Run a downstream CDN to test against, with a cache and faults",
		Long: "Run a downstream CDN on a port. It takes triggers as its kind does, acts on a cache that you can\n" +
			"ask for objects, and prints each request. It keeps everything in memory, until Ctrl-C.\n\n" +
			"KIND is cit-v2 by default. The kinds are:\n  " + strings.ReplaceAll(strings.Join(mock.Kinds(), ", "), ", webhook, ", ",\n  webhook, "),
		Example:   "  tcdn mock\n  tcdn mock cit-v1 --token secret --status 503 --times 2\n  tcdn mock fastly --listen 127.0.0.1:9002 --capture fastly.har",
		Args:      cobra.MaximumNArgs(1),
		ValidArgs: mock.Kinds(),
		RunE:      f.run,
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&f.Kind, "kind", "cit-v2", "the `KIND`, if it is not given as the argument")
	flags.StringVar(&f.listen, "listen", "127.0.0.1:9001", "the `ADDRESS` to listen on; port 0 takes a free one")
	flags.StringVar((*string)(&f.PID), "pid", "AS64501:0", "its `PID`")
	flags.StringVar(&f.Token, "token", "", "require this bearer `TOKEN` (CI/T only)")
	flags.StringSliceVar(&f.Hosts, "host", []string{"www.example.com"}, "the host `NAME`s that a mock vendor serves")
	flags.StringVar(&f.origin, "origin", "", "fill the cache, and read playlists, from the server at this `URL` (default: every object exists)")
	flags.DurationVar(&f.Slow, "slow", 0, "fault: wait this `TIME` before each answer")
	flags.DurationVar(&f.Takes, "takes", 0, "fault: take this `TIME` to carry a trigger out")
	flags.IntVar(&f.Status, "status", 0, "fault: answer every request with this HTTP `STATUS`")
	flags.IntVar(&f.Times, "times", 0, "apply --status to the first `N` requests only")
	flags.IntVar(&f.LoseAnswers, "loses-answers", 0, "fault: take the first `N` triggers, and drop the connection without an answer")
	flags.StringVar(&f.flapping, "flapping", "", "fault: drop connections and take them by turns, for the times `DOWN/UP`, such as 2s/5s")
	flags.StringVar(&f.Refuses, "refuses", "", "fault: refuse each URL that holds this `TEXT`")
	flags.BoolVar(&f.Processed, "reports-processed", false, "fault: never confirm that a trigger is complete (CI/T only)")
	flags.BoolVar(&f.Lies, "lies", false, "fault: report each purge as done, and remove nothing")
	flags.BoolVar(&f.Throttled, "throttled", false, "fault: answer as a vendor does past its rate limit")
	flags.BoolVarP(&f.verbose, "verbose", "v", false, "print the headers and bodies too")
	flags.BoolVar(&f.json, "json", false, "print each exchange as one line of JSON")
	f.capture.add(cmd)
	offer(cmd, "kind", mock.Kinds()...)
	return cmd
}

func (f *mockFlags) check() (err error) {
	if err := f.PID.Check(); err != nil {
		return fmt.Errorf("--pid %w", err)
	}
	if f.Status != 0 && (f.Status < 400 || f.Status > 599) || f.Times != 0 && f.Status == 0 {
		return errors.New("--status must be an HTTP status from 400 to 599")
	}
	if len(f.Hosts) == 0 {
		return errors.New("--host needs a name, such as www.example.com")
	}
	if f.origin != "" {
		if f.Origin, err = url.Parse(f.origin); err != nil || f.Origin.Scheme != "http" && f.Origin.Scheme != "https" || f.Origin.Host == "" {
			return fmt.Errorf("--origin %q is not an http or https URL", f.origin)
		}
	}
	if down, up, _ := strings.Cut(f.flapping, "/"); f.flapping != "" {
		f.Flapping.Down, _ = time.ParseDuration(down) // What is no time is zero.
		f.Flapping.Up, _ = time.ParseDuration(up)
		if f.Flapping.Down <= 0 || f.Flapping.Up <= 0 {
			return fmt.Errorf("--flapping %q must be the time down and the time up, such as 2s/5s", f.flapping)
		}
	}
	return nil
}

func (f *mockFlags) run(cmd *cobra.Command, args []string) (err error) {
	if len(args) > 0 {
		f.Kind = args[0]
	}
	if err := f.check(); err != nil {
		return err
	}
	var m *mock.Mock
	var log *capture.Log
	var printing sync.Mutex
	f.Seen = func(x *capture.Exchange) {
		var p text.Page
		log.Add(x)
		printing.Lock()
		defer printing.Unlock()
		if f.json {
			_, _ = cmd.OutOrStdout().Write(text.JSON(x)) // The mock goes on without its reader.
			return
		}
		m.Describe(&p, x)
		if f.verbose {
			x.Draw(&p, "  ", 4000)
		}
		_ = p.Flush(cmd.OutOrStdout())
	}
	if m, err = mock.New(f.Options); err != nil {
		return err
	}
	listener, err := net.Listen("tcp", f.listen)
	if err != nil {
		return fmt.Errorf("cannot use the address in --listen: %w", err)
	}
	if log, err = f.capture.begin(); err != nil {
		return errors.Join(err, listener.Close())
	}
	var p text.Page
	out := cmd.OutOrStdout()
	m.Introduce(&p, "http://"+listener.Addr().String())
	if f.json {
		out = cmd.ErrOrStderr()
	}
	_ = p.Flush(out) // It serves all the same.
	stop := endcdn.Serve(listener, m)
	<-cmd.Context().Done()
	stop()
	return f.capture.end(log)
}
