package main

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/operator/remote"
)

const defaultServer = "http://127.0.0.1:8007"

// linkFlags are those of every command that asks a server.
type linkFlags struct {
	remote.Link
	dialect string
	pids    []string
}

func (f *linkFlags) addCredentials(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&f.Token, "token", "", "the bearer `TOKEN`; other users can see a command line, so prefer --token-file (default $TCDN_TOKEN)")
	flags.StringVar(&f.TokenFile, "token-file", "", "read the bearer token from this `FILE`")
	flags.StringVar(&f.CA, "ca", "", "trust the authorities in this PEM `FILE`")
	flags.StringVar(&f.Cert, "cert", "", "present the client certificate in this PEM `FILE`")
	flags.StringVar(&f.Key, "key", "", "the PEM `FILE` with that certificate's key")
	flags.BoolVar(&f.AllowHTTP, "allow-http", false, "send the token without TLS, though the server is not on loopback")
}

func (f *linkFlags) addDialect(cmd *cobra.Command, choices ...string) {
	cmd.Flags().StringVar(&f.dialect, "dialect", "", "speak this `DIALECT`: "+strings.Join(choices, ", ")+" (default: ask the server)")
	offer(cmd, "dialect", choices...)
}

func (f *linkFlags) addPath(cmd *cobra.Command) {
	cmd.Flags().StringSliceVar(&f.pids, "pid", nil, "the sender's `PID`, for cdn-path; repeat it for a longer path")
}

func (f *linkFlags) add(cmd *cobra.Command) {
	cmd.Flags().StringVarP(&f.URL, "server", "s", "", "the `URL` that triggers are posted to, or just a tcdn's origin (default $TCDN_SERVER, or "+defaultServer+")")
	f.addCredentials(cmd)
	f.addDialect(cmd, remote.Dialects...)
}

// offer completes a flag's value from a list.
func offer(cmd *cobra.Command, flag string, choices ...string) {
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc(flag, cobra.FixedCompletions(choices, cobra.ShellCompDirectiveNoFileComp)))
}

func (f *linkFlags) path() (path []cdni.PID, err error) {
	for _, pid := range f.pids {
		if err := cdni.PID(pid).Check(); err != nil {
			return nil, fmt.Errorf("--pid %w", err)
		}
		path = append(path, cdni.PID(pid))
	}
	return path, nil
}

// client is for the server at url, which has not been asked anything yet.
func (f *linkFlags) client(url string) (*cdni.Client, error) {
	if f.dialect != "" && !slices.Contains(remote.Dialects, f.dialect) {
		return nil, fmt.Errorf("--dialect %q is not known; the choices are %s", f.dialect, strings.Join(remote.Dialects, ", "))
	}
	link := f.Link
	link.URL, link.Token = url, cmp.Or(link.Token, os.Getenv("TCDN_TOKEN"))
	c, err := link.Client()
	if err == nil {
		c.Dialect = cdni.Dialect(f.dialect)
	}
	return c, err
}

// connect returns the server of the triggers named, if any are. With no server
// given, a trigger's URL says where it is.
func (f *linkFlags) connect(ctx context.Context, triggers ...string) (*remote.Server, error) {
	path, err := f.path()
	if err != nil {
		return nil, err
	}
	url := cmp.Or(f.URL, os.Getenv("TCDN_SERVER"))
	byTrigger := url == "" && len(triggers) > 0 && !slices.ContainsFunc(triggers, func(t string) bool { return !remote.IsURL(t) })
	if byTrigger {
		url = triggers[0]
	}
	c, err := f.client(cmp.Or(url, defaultServer))
	if err != nil {
		return nil, err
	}
	if byTrigger {
		c.Dialect = ""
	} else {
		err = remote.Discover(ctx, c)
	}
	return &remote.Server{Client: c, Path: path}, err
}
