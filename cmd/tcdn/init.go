package main

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/operator/starter"
)

type initFlags struct {
	starter.Answers
	output     string
	yes, force bool
}

func initCommand() *cobra.Command {
	var f initFlags
	cmd := &cobra.Command{
		Use:   "init",
		Short: "Write a first config file, with fresh tokens",
		Long: "Write a config file with comments, and its tokens in files beside it. With no --host, --downstream or --yes,\n" +
			"it asks for what it needs. It replaces no file unless you give --force.\n\n" +
			"The kinds of downstream are:\n  " + strings.NewReplacer(", webhook, ", ",\n  webhook, ", ", cloudflare, ", ",\n  cloudflare, ").Replace(strings.Join(starter.Kinds(), ", ")),
		Example: "  tcdn init\n  tcdn init --host www.example.com --downstream varnish=http://10.0.0.1:6081,http://10.0.0.2:6081 --downstream fastly",
		Args:    cobra.NoArgs,
		RunE:    f.run,
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringSliceVar(&f.Hosts, "host", []string{"www.example.com"}, "the host `NAME`s that the upstream may purge")
	flags.StringArrayVar(&f.Downstreams, "downstream", []string{"cit-v2"}, "a downstream, as `KIND[=URL]`; repeat it for more")
	flags.StringVar(&f.Upstream, "upstream", "studio", "a `NAME` for whoever sends the triggers")
	flags.StringVar(&f.UpstreamPID, "upstream-pid", "AS64496:1", "that sender's `PID`")
	flags.StringVar(&f.PID, "pid", "AS64500:0", "this CDN's own `PID`")
	flags.StringVar(&f.Listen, "listen", "127.0.0.1:8007", "the `ADDRESS` for upstreams")
	flags.StringVar(&f.AdminListen, "admin-listen", "127.0.0.1:8008", "the `ADDRESS` of the console")
	flags.StringVarP(&f.output, "output", "o", "", "the config `FILE` (default tcdn.yaml, or /etc/tcdn/tcdn.yaml with --service)")
	flags.BoolVar(&f.Service, "service", false, "write it for the systemd unit, with the tokens in a file named env beside it")
	flags.BoolVarP(&f.yes, "yes", "y", false, "ask nothing, and take the defaults")
	flags.BoolVar(&f.force, "force", false, "replace the config and its tokens if they exist")
	offer(cmd, "downstream", starter.Kinds()...)
	return cmd
}

func (f *initFlags) run(cmd *cobra.Command, _ []string) error {
	if f.output == "" && f.Service {
		f.output = "/etc/tcdn/tcdn.yaml"
	}
	f.output = cmp.Or(f.output, "tcdn.yaml")
	if err := f.mayWrite(f.output); err != nil {
		return err
	}
	if err := f.gather(cmd); err != nil {
		return fmt.Errorf("nothing was written: %w", err)
	}
	config, secrets, err := starter.Write(f.Answers)
	if err != nil {
		return err
	}
	dir, private := filepath.Dir(f.output), map[string]string{}
	for _, s := range secrets {
		if f.Service {
			private[filepath.Join(dir, "env")] += s.Variable + "=" + s.Value + "\n"
		} else {
			private[filepath.Join(dir, s.File)] = s.Value + "\n"
		}
	}
	if err := f.save(config, private); err != nil {
		return err
	}
	f.report(cmd, config, private)
	return nil
}

// gather completes the answers, and checks them before any file is written.
func (f *initFlags) gather(cmd *cobra.Command) error {
	if !f.yes && !cmd.Flags().Changed("host") && !cmd.Flags().Changed("downstream") {
		v, err := newInterview(cmd.ErrOrStderr())
		if err == nil {
			f.Answers, err = v.run(f.Answers)
		}
		if err != nil {
			return err
		}
	}
	warnings, err := try(f.Answers)
	for _, w := range warnings {
		cmd.PrintErrln("warning: " + w)
	}
	return err
}

func (f *initFlags) mayWrite(path string) error {
	if _, err := os.Lstat(path); err == nil && !f.force {
		return fmt.Errorf("%s exists already; name another folder with --output, or replace it with --force", path)
	}
	return nil
}

func (f *initFlags) save(config string, private map[string]string) (err error) {
	for path := range private {
		err = errors.Join(err, f.mayWrite(path))
	}
	if err == nil {
		err = os.MkdirAll(filepath.Dir(f.output), 0o755)
	}
	if err != nil {
		return err
	}
	for path, content := range private {
		_ = os.Remove(path) // A new file gets the private mode, whatever the old one had.
		err = errors.Join(err, os.WriteFile(path, []byte(content), 0o600))
	}
	return errors.Join(err, os.WriteFile(f.output, []byte(config), 0o644))
}

func (f *initFlags) report(cmd *cobra.Command, config string, private map[string]string) {
	cmd.Printf("Wrote %s, with its secrets in %s.\n", f.output, text.And(slices.Sorted(maps.Keys(private))))
	if strings.Contains(config, starter.Placeholder) {
		cmd.Printf("Put your own values in place of each %s in it. For a secret, write ${file:PATH} or ${VARIABLE}.\n", starter.Placeholder)
	}
	if f.Service {
		cmd.Println("Next: systemctl enable --now tcdn")
	} else {
		cmd.Printf("Next: tcdn serve --config %s\n", f.output)
	}
}
